"""The class of each spectrum or sample, from one of its attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..notices import OptionError
from .spectrum import tidy_name

#: A message lists this many of a field's values.
_EXAMPLES = 3


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # OGR gives a column of whole numbers with gaps as floats
        return "" if value != value else f"{value:.15g}"
    return "" if value is None else tidy_name(str(value))


def _described(field: str, rows: Sequence[Mapping[str, Any]]) -> str:
    values = list(dict.fromkeys(filter(None, (_as_text(row.get(field)) for row in rows))))
    more = ", …" if len(values) > _EXAMPLES else ""
    return f"{field} ({', '.join(value[:24] for value in values[:_EXAMPLES])}{more})"


def classes_of(rows: Sequence[Mapping[str, Any]], wanted: str | None, source: str) -> list[str]:
    """Return each row's class, or "" where it has none.

    `wanted` may list several fields, for a library and samples that name theirs differently.

    >>> classes_of([{"Class": "tree "}, {"Class": 2.0}, {}], "level_2, class", "the samples")
    ['tree', '2', '']
    """
    fields = list(dict.fromkeys(field for row in rows for field in row))
    for name in map(str.strip, [wanted, *wanted.split(",")] if wanted else []):
        alike = [field for field in fields if field.strip().casefold() == name.casefold()]
        if alike:
            return [_as_text(row.get(name if name in alike else alike[0])) for row in rows]
    cause = f"{source} has no field {wanted!r}" if wanted else "No field for the classes is given"
    if not fields:
        raise OptionError(f"{cause}, and {source} has no attributes. Add one that names the class.")
    listed = "; ".join(_described(field, rows) for field in fields[:20])
    raise OptionError(f"{cause}. Set the class field (--classes) to one of: {listed}.")
