"""Spectral libraries in memory: spectra, their names and classes, and gaps stored as zeros."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_LIBRARY_BYTES
from ...notices import OptionError, Warn
from ..decoder import runs
from ..ogr import field_names
from ..text import from_text_cell, read_bytes, read_text

#: What libraries hold in place of a value: ENVI's and EMIT's -9999, the USGS's -1.23e34.
DELETED_BELOW = -9000.0

#: A message lists this many of a field's values.
_EXAMPLES = 3

#: A gap is at least this many zeros in a row. A single one may be a rounded dark value.
SHORTEST_RUN = 2


@dataclass(frozen=True)
class Spectrum:
    """One value for each sample. NaN stands for whatever is unknown."""

    name: str
    values: Array
    wavelengths: Array  #: nm
    widths: Array  #: nm
    #: Band numbers from 1, if the file gives them.
    bands: Array | None = None
    #: Whatever else the file says of it, such as its class.
    attributes: dict[str, str] = field(default_factory=dict)
    #: What the file calls each sample, such as B8A or nir, if it names them.
    band_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Library:
    """Spectra with distinct names, and the files that they came from."""

    path: Path
    spectra: list[Spectrum]
    files: list[Path]
    #: True if each spectrum is the mean of a class, as in a result's endmembers.
    mean_spectra: bool = False


@dataclass
class LibraryFile:
    """A library file, which is read once however many formats look at it."""

    path: Path
    warn: Warn

    @property
    def suffix(self) -> str:
        """The file's extension, in lower case."""
        return self.path.suffix.lower()

    @cached_property
    def data(self) -> bytes:
        """The file's bytes."""
        return read_bytes(self.path, MAX_LIBRARY_BYTES)

    @cached_property
    def text(self) -> str:
        """The file's decoded text. A file that is not text is refused."""
        return read_text(self.path, MAX_LIBRARY_BYTES, self.warn)


def measured(values: Array) -> Array:
    """Return the values as floats, with NaN for the deleted ones."""
    return np.where(np.isfinite(values) & (values > DELETED_BELOW), values, np.nan).astype(float)


def tidy_name(name: str) -> str:
    """Return a name on one line, with no control characters."""
    plain = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)
    return from_text_cell(" ".join(unicodedata.normalize("NFC", plain).split()))


def unique_names(names: Iterable[str]) -> list[str]:
    """Number the repeats.

    >>> unique_names(["soil", "soil", "leaf"])
    ['soil', 'soil (2)', 'leaf']
    """
    taken: dict[str, None] = {}
    counts: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            counts[name] = counts.get(name, 1) + 1
            candidate = f"{name} ({counts[name]})"
        taken[candidate] = None
    return list(taken)


def sampled(name: str, wavelengths: Array, values: Array, **attributes: str) -> Spectrum:
    """Return a spectrum at these wavelengths in nm, whose widths are not known."""
    return Spectrum(name, measured(values), wavelengths, wavelengths * np.nan, None, attributes)


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # OGR gives a column of whole numbers with gaps as floats
        return "" if value != value else f"{value:.15g}"
    return "" if value is None else tidy_name(str(value))


def _field_with_examples(field: str, rows: Sequence[Mapping[str, Any]]) -> str:
    values = list(dict.fromkeys(filter(None, (_as_text(row.get(field)) for row in rows))))
    more = ", …" if len(values) > _EXAMPLES else ""
    return f"{field} ({', '.join(value[:24] for value in values[:_EXAMPLES])}{more})"


def classes_of(rows: Sequence[Mapping[str, Any]], wanted: str | None, source: str) -> list[str]:
    """Return each row's class, or "" where it has none.

    `wanted` may list several fields, for a library and samples that name theirs differently.

    >>> classes_of([{"Class": "tree "}, {"Class": 2.0}, {}], "level_2, class", "the samples")
    ['tree', '2', '']
    """
    fields = field_names(rows)
    for name in map(str.strip, [wanted, *wanted.split(",")] if wanted else []):
        alike = [field for field in fields if field.strip().casefold() == name.casefold()]
        if alike:
            return [_as_text(row.get(name if name in alike else alike[0])) for row in rows]
    cause = f"{source} has no field {wanted!r}" if wanted else "No field for the classes is given"
    if not fields:
        raise OptionError(
            f"{cause}, and {source} has no attributes. Add one that names the class.",
            parameter="classes",
        )
    listed = "; ".join(_field_with_examples(field, rows) for field in fields[:20])
    raise OptionError(
        f"{cause}. Set the class field (--classes) to one of: {listed}.", parameter="classes"
    )


def _blank(spectra: list[Spectrum]) -> Array:
    return np.abs(np.nan_to_num([spectrum.values for spectrum in spectra])).sum(axis=0) == 0


def _long_runs(blank: Array) -> list[slice]:
    return [slice(start, stop) for start, stop in runs(blank) if stop - start >= SHORTEST_RUN]


def _is_blank_too(run: Array, wavelengths: Array, blank: Array) -> bool:
    """Say whether spectra at other wavelengths have no value over most of a run."""
    inside = blank[(wavelengths >= run.min()) & (wavelengths <= run.max())]
    return 2 * inside.sum() >= inside.size


def zeros_as_gaps(spectra: list[Spectrum], warn: Warn) -> list[Spectrum]:
    """Return the spectra with NaN for the runs of zeros that all of them share.

    Two kinds are left alone: a spectrum of only zeros, which is shade, and one with band numbers,
    which was made for its scene.
    """
    groups: dict[bytes, list[int]] = {}
    for index, spectrum in enumerate(spectra):
        if spectrum.bands is None and np.nan_to_num(spectrum.values).any():
            groups.setdefault(spectrum.wavelengths.tobytes(), []).append(index)
    grids: list[tuple[Array, Array]] = [
        (spectra[group[0]].wavelengths, _blank([spectra[index] for index in group]))
        for group in groups.values()
    ]
    spectra, count = list(spectra), 0
    for group, (wavelengths, blank) in zip(groups.values(), grids):
        gaps = np.zeros(len(blank), bool)
        for run in _long_runs(blank):
            if any((spectra[index].values[run] == 0).any() for index in group):
                gaps[run] = all(_is_blank_too(wavelengths[run], *grid) for grid in grids)
        count = max(count, gaps.sum())
        for index in group if gaps.any() else ():
            values = np.where(gaps, np.nan, spectra[index].values)
            spectra[index] = replace(spectra[index], values=values)
    if count:
        warn(
            "zeros-as-gaps",
            f"Every spectrum of the library is zero at {count} samples, which were read as gaps.",
        )
    return spectra
