"""Warnings and errors. Each message names the cause and the remedy.

The text is for people. Code that ranks a notice, or links it to a parameter, reads its other
fields and never its wording.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NamedTuple, Protocol


class Severity(IntEnum):
    """How much a notice matters."""

    #: A step was taken that puts nothing in doubt, such as a change of units.
    INFO = 0
    #: An input was left out, or may have been misread.
    WARNING = 1
    #: The model is weak, so some of its maps are in doubt.
    MAJOR = 2
    #: All the maps are in doubt.
    CRITICAL = 3
    #: There is no result.
    ERROR = 4


class Notice(NamedTuple):
    """A warning or an error."""

    #: Names the kind of notice, and stays the same when the text is reworded.
    code: str
    text: str
    severity: Severity = Severity.WARNING
    #: The argument or option that the user should look at, by its name in the job's declaration.
    parameter: str | None = None

    def after(self, prefix: str) -> Notice:
        """Return the notice with `prefix` in front of its text."""
        return self._replace(text=prefix + self.text)


class Warn(Protocol):
    """Gives a warning. To pass on a `Notice`, call `warn(*notice)`."""

    def __call__(
        self, code: str, text: str, severity: Severity = ..., parameter: str | None = ...
    ) -> None: ...


def no_warning(
    code: str, text: str, severity: Severity = Severity.WARNING, parameter: str | None = None
) -> None:
    """Ignore a warning."""


def most_severe_first(notices: Iterable[Notice]) -> list[Notice]:
    """Return the notices by severity. Those of one severity keep their order."""
    return sorted(notices, key=lambda notice: -notice.severity)


def notices_to_json(notices: Iterable[Notice]) -> dict[str, list[Any]]:
    """Return the JSON entries: the texts as "warnings", and their other fields as "notices"."""
    notices = list(notices)
    return {
        "warnings": [notice.text for notice in notices],
        "notices": [
            {"code": code, "severity": severity.name.lower(), "parameter": parameter}
            for code, _, severity, parameter in notices
        ],
    }


def notices_from_json(entries: dict[str, Any], severity: Severity) -> list[Notice]:
    """Undo `notices_to_json`. Releases up to 0.3.0 stored only texts, which get `severity`."""
    if "notices" not in entries:
        return [Notice("unknown", str(text), severity) for text in entries["warnings"]]
    return [
        Notice(str(item["code"]), str(text), Severity[item["severity"].upper()], item["parameter"])
        for text, item in zip(entries["warnings"], entries["notices"])
    ]


class RRLbSError(Exception):
    """Base of every error that RRLbS raises on purpose. `code` and `parameter` are a `Notice`'s."""

    #: An error has its class's code, unless it is given a more precise one.
    code = "failed"

    def __init__(self, *args: Any, parameter: str | None = None, code: str | None = None) -> None:
        super().__init__(*args)
        self.parameter, self.code = parameter, code or self.code

    @property
    def notice(self) -> Notice:
        """The error as a notice."""
        return Notice(self.code, str(self), Severity.ERROR, self.parameter)


class OptionError(RRLbSError, ValueError):
    """An option is malformed or out of range."""

    code = "bad-option"


class InputError(RRLbSError):
    """An input cannot be read, or cannot give a result."""

    code = "bad-input"


class OutputError(RRLbSError):
    """An output cannot be written."""

    code = "bad-output"


class Cancelled(RRLbSError):
    """The user stopped the run. `state` says what became of the results."""

    code = "cancelled"

    def __init__(self, *args: Any, state: str = "No result is left half written.") -> None:
        super().__init__(*args or [f"Cancelled. {state}"])
        self.state = state


class RRLbSWarning(UserWarning):
    """A result deserves doubt, or an input was read in a way that the user should know of."""

    #: The warning's code, severity and parameter.
    notice: Notice | None = None


@contextmanager
def fault_of(parameter: str) -> Iterator[None]:
    """Link an error to the argument whose file is being read, unless it names another."""
    try:
        yield
    except (InputError, OptionError) as error:
        error.parameter = error.parameter or parameter
        raise
