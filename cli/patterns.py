"""Patterns such as `tiles/*.tif`, which the shells of Windows leave to the program."""

from __future__ import annotations

import glob
import os
import re
from argparse import Namespace

from ..core.notices import InputError
from ..core.options import OPTIONS
from .arguments import COMMANDS

#: The kinds of argument that name no file to read.
_VALUES = ("int", "float", "bool", "text", "choice", "count")
#: GDAL's own names and web addresses, in which these characters mean something else.
_NO_PATH = re.compile(r"^(/vsi|<|[A-Za-z]\w+:)|(^|&)url=")


def matches(name: str) -> list[str]:
    """Return the paths that a pattern stands for, in order. Any other name stands for itself."""
    drive, rest = os.path.splitdrive(name)  # the drive may be \\?\C:
    if not re.search(r"[*?]|\[.+\]", rest) or _NO_PATH.search(name) or os.path.lexists(name):
        return [name]
    # Brackets are more often part of a name, as in "flight [2]/*.tif", than a set of characters.
    found = glob.glob(drive + rest.replace("[", "[[]")) or glob.glob(name)
    if not found:
        raise InputError(f"{name} does not exist, and no file matches it. Check the path.")
    return sorted(found, key=lambda path: (path.casefold(), path))


def expand(parsed: Namespace) -> None:
    """Replace each pattern among the inputs by what it matches."""
    job = COMMANDS[parsed.command]
    for argument in (*job.arguments_in("command"), *(OPTIONS[name] for name in job.options)):
        given = getattr(parsed, argument.name)
        if given is None or argument.is_output or argument.kind in _VALUES:
            continue
        if isinstance(given, list):
            setattr(parsed, argument.name, [path for name in given for path in matches(name)])
            continue
        first, *others = matches(str(given))
        if others:
            raise InputError(
                f"{given} matches {len(others) + 1} paths, such as {first} and {others[0]}, but "
                "only one is taken there. Name the one that you mean.",
                parameter=argument.name,
            )
        setattr(parsed, argument.name, type(given)(first))
