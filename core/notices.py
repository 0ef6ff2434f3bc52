"""Warnings and errors. Each message names the cause and the remedy."""


class RRLbSError(Exception):
    """Base of every error that RRLbS raises on purpose."""


class OptionError(RRLbSError, ValueError):
    """An option is malformed or out of range."""


class InputError(RRLbSError):
    """An input cannot be read, or cannot give a result."""


class OutputError(RRLbSError):
    """An output cannot be written."""


class Cancelled(RRLbSError):
    """The user stopped the run."""


class RRLbSWarning(UserWarning):
    """A result deserves doubt, or an input was read in a way that the user should know of."""
