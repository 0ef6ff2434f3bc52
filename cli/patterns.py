"""Patterns such as `tiles/*.tif`, which the shells of Windows leave to the program."""

from __future__ import annotations

import glob
import os
import re
from argparse import Namespace

from ..core.notices import InputError
from ..core.options import SPECS

#: The arguments that name one file or folder to read.
_SINGLE = (
    *("input", "result", "reference", "endmembers", "library", "samples", "model"),
    *("plots", "extend"),
    *(name for name, spec in SPECS.items() if spec.kind in ("path", "file")),
)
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


def expand(arguments: Namespace) -> None:
    """Replace each pattern among the inputs by what it matches."""
    if hasattr(arguments, "inputs"):
        arguments.inputs = [path for name in arguments.inputs for path in matches(name)]
    for name in _SINGLE:
        given = getattr(arguments, name, None)
        if given is None or (name, arguments.command) == ("endmembers", "unmix"):
            continue  # there it is their number
        first, *others = matches(str(given))
        if others:
            raise InputError(
                f"{given} matches {len(others) + 1} paths, such as {first} and {others[0]}, but "
                "only one is taken there. Name the one that you mean."
            )
        setattr(arguments, name, type(given)(first))
