"""Spectra in a text table or a workbook: one to a column, one to a row, or one value to a row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...notices import InputError, Warn, no_warning
from ..bands import to_nanometres
from ..tables import (
    WORKBOOK_SUFFIXES,
    Row,
    decimal_mark,
    is_missing,
    is_number,
    read_sheets,
    split_rows,
    to_number,
)
from .library import LibraryFile, Spectrum, measured
from .table_layout import (
    Axis,
    Evidence,
    find_axis,
    is_quantity,
    is_unit,
    names_a_unit,
    naming_rank,
    rectangle,
    role_of,
    summaries,
    weigh,
    without_unit,
)

#: The first titles of a result's `endmembers.csv`. All its other columns are spectra.
_RESULT_TITLES = ["band", "wavelength_nm"]
#: Fields that programs add, and that never name a spectrum: geometry, keys and dates.
_MACHINE_FIELD = re.compile(r"\.geo|geom(etry)?|wkt(_geom)?|system:.*|.*(date|time).*", re.I)


@dataclass(frozen=True)
class _Series:
    """A row or column that runs along the axis: the axis itself, a spectrum, or remarks."""

    #: Its cells beside the samples, such as its name and class.
    fields: list[str]
    samples: list[str]
    lines: list[int]

    @property
    def is_words(self) -> bool:
        """True if it holds only words. A number or a spreadsheet error makes it data."""
        filled = [cell for cell in self.samples if not is_missing(cell)]
        return bool(filled) and all(cell[0].isalpha() for cell in filled)


def _sample_places(rows: list[Row], axis: Axis) -> list[int]:
    """Return the axis's places, and any adjacent rows whose wavelength is missing or mistyped."""
    if axis.across or not is_number(without_unit(rows[axis.places[0]].cells[axis.index])):
        return axis.places

    def is_sample(row: Row) -> bool:
        cell, values = row.cells[axis.index], any(map(is_number, row.cells))
        return values and (is_missing(cell) or cell[0].isdigit())

    first, last = axis.places[0], axis.places[-1]
    while first > 1 and is_sample(rows[first - 1]):
        first -= 1
    while last + 1 < len(rows) and is_sample(rows[last + 1]):
        last += 1
    return list(range(first, last + 1))


def _series(rows: list[Row], axis: Axis) -> list[_Series]:
    """Split the table into rows or columns along its axis, so that later steps treat both alike."""
    places = _sample_places(rows, axis)
    grid: list[Sequence[str]] = [row.cells for row in rows]
    grid = grid if axis.across else list(zip(*grid))
    others = sorted(set(range(len(grid[0]))) - set(places))
    lines = [] if axis.across else [rows[place].line for place in places]
    return [
        _Series(
            [cells[place] for place in others],
            [cells[place] for place in places],
            lines or [rows[index].line] * len(places),
        )
        for index, cells in enumerate(grid)
    ]


def _name_field(titles: list[str], members: list[_Series], across: bool) -> int | None:
    """Return the field that best names the members: words that differ, under a fitting title."""

    def fitness(field: int) -> tuple[bool, bool, bool, int, int]:
        title, cells = titles[field], [member.fields[field] for member in members]
        words = sum(any(map(str.isalpha, c)) and not is_number(c) for c in cells)
        named = 2 * words > len(cells) and not _MACHINE_FIELD.fullmatch(title[:80])
        named = named and not all(map(is_quantity, cells))
        heading = not title or bool(role_of(title)) or names_a_unit(title)
        rank = naming_rank(title)
        # By default the header names the columns, and the first column names the rows.
        usual = not field and (heading or (named and rank > 0)) if across else heading
        varied = len(set(cells)) > 1 or len(cells) == 1
        nearest = -field if across or heading else field - len(titles)
        return (
            named and varied,
            named and rank > 1 and not usual and not varied,
            usual,
            rank,
            nearest,
        )

    return max(range(len(titles)), key=fitness, default=None)


def _title_field(axis: _Series, others: list[_Series], across: bool) -> int | None:
    """Return the field whose cells may be titles such as `wavelength`, `fwhm` or a unit."""
    for place, title in enumerate(axis.fields[: 1 if across else None]):
        cells = {other.fields[place] for other in others}
        is_note = len(others) > 1 and len(cells) == 1 and all(map(is_number, cells))
        if role_of(title) and not is_note:
            return place
    field = _name_field(axis.fields, others, across) if others else None
    if across and field is not None and all(is_number(o.fields[field]) for o in others):
        return None  # the unit in the title of a measured trait does not apply to the spectra
    return field


def _roles(series: list[_Series], titles: list[str], axis: Axis) -> list[str | None]:
    """Return what each series is, or None for a spectrum."""
    roles = list(map(role_of, titles))
    for index, one in enumerate(series):
        if index == axis.index:
            named = axis.evidence == Evidence.BAND_NAMES
            roles[index] = "names" if named else None if axis.across else roles[index]
            roles[index] = roles[index] or ("band" if role_of(titles[index]) == "band" else "axis")
        elif axis.across:
            roles[index] = "notes" if index < axis.index or one.is_words else roles[index]
        elif one.is_words:
            roles[index] = "notes"
        elif index < axis.index and not roles[index]:
            whole = all(map(str.isdigit, one.samples))
            counts = whole and (np.diff([float(c) for c in one.samples if c.isascii()]) == 1).all()
            roles[index] = "notes" if counts or (whole and naming_rank(titles[index])) else None
    if not any(titles) and not axis.across and axis.index == 1 and roles == [None, "axis", None]:
        roles[2] = "notes"  # value, wavelength and deviation, as signatures are exported
    return roles


def _positions(axes: dict[str, Array], unit: str) -> tuple[Array, Array]:
    """Return the wavelengths and the band numbers, each NaN if the table has none."""
    unknown = np.full(len(next(iter(axes.values()))), np.nan)
    wavelengths, bands = axes.get("wavelength", unknown), axes.get("band", unknown)
    if "wavelength" in axes:
        return wavelengths, bands
    if "axis" in axes:
        numbers = axes["axis"]
        counts = np.array_equal(np.sort(numbers), 1 + np.arange(len(numbers)))
        return (unknown, numbers) if counts and not unit else (numbers, bands)
    in_nm = weigh(bands) == Evidence.WAVELENGTHS and np.nanmin(bands) > 300
    if in_nm or not np.array_equal(bands, bands.round()):
        return bands, unknown  # "band" over a column of wavelengths
    return unknown, bands


def _check_axis(wavelengths: Array, bands: Array, lines: list[int], source: str) -> None:
    wrong = np.flatnonzero(~(np.isfinite(wavelengths) & (wavelengths > 0)))
    if wrong.size and not np.isfinite(bands).all():
        raise InputError(
            f"In {source}, line {lines[wrong[0]]}, a wavelength is missing or not positive. Give "
            "every value a wavelength or a band number, or delete the line.",
            code="no-wavelengths",
        )


def _split_long_format(
    spectrum: Spectrum, keys: dict[str, list[str]], source: str
) -> list[Spectrum]:
    """Split a column that holds several spectra, one under another, by the `keys` beside it."""
    positions = spectrum.wavelengths if spectrum.bands is None else spectrum.bands
    if spectrum.band_names or 2 * len(np.unique(positions)) > len(positions):
        return [spectrum]
    groups: dict[tuple[str, ...], list[int]] = {}
    for place, key in enumerate(zip(*keys.values())):
        groups.setdefault(key, []).append(place)
    if not groups or any(
        not 1 < len(np.unique(positions[places])) > len(places) / 2 for places in groups.values()
    ):
        raise InputError(
            f"{source} repeats its wavelengths, and no column tells its spectra apart. Add a "
            "column titled 'name', or give each spectrum a column of its own.",
            code="ambiguous-input",
        )
    members = [_Series(list(key), [], []) for key in groups]
    field = _name_field(list(keys), members, across=True) or 0
    return [
        Spectrum(
            key[field] if is_quantity(spectrum.name) else f"{key[field]} {spectrum.name}",
            spectrum.values[places],
            spectrum.wavelengths[places],
            spectrum.widths[places],
            None if spectrum.bands is None else spectrum.bands[places],
            dict(zip(keys, key)),
        )
        for key, places in groups.items()
    ]


def _without_summaries(spectra: list[Spectrum], source: str, warn: Warn) -> list[Spectrum]:
    dropped = summaries([spectrum.name for spectrum in spectra])
    if any(dropped):
        names = ", ".join([repr(s.name) for s, drop in zip(spectra, dropped) if drop][:5])
        warn(
            "statistics-left-out",
            f"Statistics in {source} were left out: {names}. Rename any that is a material.",
        )
    return [spectrum for spectrum, drop in zip(spectra, dropped) if not drop]


def _spectra_in(
    rows: list[Row], source: str, default_name: str, warn: Warn = no_warning
) -> list[Spectrum]:
    """Return the spectra in rows of cells. Those with no name take `default_name`."""
    rows = rectangle(rows, source)
    is_result = rows[0].cells[:2] == _RESULT_TITLES
    axis = find_axis([Row(r.line, r.cells[:2]) for r in rows] if is_result else rows, source)
    series = _series(rows, axis)
    head, others = series[axis.index], series[: axis.index] + series[axis.index + 1 :]
    field = _title_field(head, others, axis.across)
    titles = ["" if field is None else one.fields[field] for one in series]
    roles = _roles(series, titles, axis)

    below = head.fields[(field or 0) + 1 :][:1] if not axis.across else []
    beside = [title for title, role in zip(titles, roles) if role == "wavelength"]
    units = [head.samples[0], *beside, titles[axis.index], *filter(is_unit, below)]
    if "wavelength" in roles and not axis.across:
        units += filter(is_unit, series[roles.index("wavelength")].fields)
    unit = next(filter(names_a_unit, units), "")
    if len(axis.cells) == len(head.samples):
        series[axis.index] = replace(head, samples=axis.cells)
    numeric = {i: one for i, one in enumerate(series) if roles[i] not in ("notes", "names")}
    for index in (i for i in numeric if roles[i]):
        numeric[index] = replace(series[index], samples=[*map(without_unit, series[index].samples)])
    cells = [Row(n, [cell]) for one in numeric.values() for n, cell in zip(one.lines, one.samples)]
    mark = decimal_mark(cells, source)
    numbers = {
        index: np.array([to_number(c, mark, n, source) for n, c in zip(one.lines, one.samples)])
        for index, one in numeric.items()
    }
    axes = {role: numbers[i] for i in reversed(numbers) if (role := roles[i])}
    unknown = np.full(len(head.samples), np.nan)
    wavelengths, bands = _positions(axes or {"wavelength": unknown}, unit)
    if "names" not in roles:
        _check_axis(wavelengths, bands, head.lines, source)
    centres, widths = to_nanometres(unit, wavelengths, axes.get("width", unknown))

    members = {index: series[index] for index in numbers if roles[index] is None}
    naming = _name_field(head.fields, list(members.values()), axis.across) if members else None
    # A corner such as "Reflectance (%)" means percent, unless the cells have their own % signs.
    signed = any(row.cells[0].endswith("%") for row in cells)
    divisor = 100 if re.search("%|percent", titles[axis.index], re.I) and not signed else 1
    described = [p for p, title in enumerate(head.fields) if title and not role_of(title)]
    spectra = [
        Spectrum(
            ("" if naming is None else one.fields[naming]) or default_name,
            measured(numbers[index]) / divisor,
            centres,
            widths,
            bands if np.isfinite(bands).all() else None,
            {head.fields[p]: one.fields[p] for p in described},
            tuple(axis.cells) if "names" in roles else (),
        )
        for index, one in members.items()
    ]
    if is_result:
        return spectra
    if axis.across:  # the word "Total" stands in the first column, whichever holds the names
        spectra = [
            replace(s, name=one.fields[0]) if s.name == default_name and one.fields else s
            for s, one in zip(spectra, members.values())
        ]
        return _without_summaries(spectra, source, warn)
    keys = {
        title: one.samples
        for title, one, role in zip(titles, series, roles)
        if role == "notes" and len(set(one.samples)) < len(one.samples)
    }
    spectra = _without_summaries(spectra, source, warn)
    return [part for spectrum in spectra for part in _split_long_format(spectrum, keys, source)]


def parse_table(
    text: str, source: str, default_name: str, warn: Warn = no_warning
) -> list[Spectrum]:
    """Return the spectra in a table's text. Those with no name take `default_name`."""
    return _spectra_in(split_rows(text, source), source, default_name, warn)


def numeric_part(text: str, path: Path) -> list[Spectrum]:
    """Read the columns of numbers under a text header, keeping line numbers for messages."""
    lines = text.split("\n")
    numeric = re.compile(r"\s*[0-9.][0-9.,eE+-]*([\s;,]+[-+]?[0-9.nN][\w.,+-]*)+\s*")
    first = next(
        (n for n, line in enumerate(lines) if numeric.fullmatch(line[:200].rstrip("-+"))), 0
    )
    return parse_table("\n" * first + "\n".join(lines[first:]), str(path), path.stem)


def is_delimited(file: LibraryFile) -> bool:
    """Accept any file, as the fallback for those that no other format recognises."""
    return True


def read_delimited(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each column or row."""
    spectra = parse_table(file.text, str(file.path), file.path.stem, file.warn)
    # In a folder of such files, every spectrum would be called "Reflectance".
    if len(spectra) == 1 and spectra[0].bands is None and is_quantity(spectra[0].name):
        return [replace(spectra[0], name=file.path.stem)]
    return spectra


def is_workbook(file: LibraryFile) -> bool:
    """Recognise a workbook by its extension."""
    return file.suffix in WORKBOOK_SUFFIXES


def read_workbook(file: LibraryFile) -> list[Spectrum]:
    """Return the spectra of every sheet that is a table of them."""
    sheets, spectra = read_sheets(file.data, file.path), []
    for title, rows in sheets.items():
        try:
            found = _spectra_in(rows, f"sheet {title} of {file.path}", title, file.warn)
        except InputError as error:
            if len(sheets) == 1:
                raise
            file.warn("sheet-left-out", f"A sheet was left out of the library. {error}")
        else:
            spectra += [
                replace(spectrum, attributes={"sheet": title} | spectrum.attributes)
                for spectrum in found
            ]
    return spectra
