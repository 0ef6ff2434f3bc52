"""Find the layout of a table of spectra: its titles, and its axis of wavelengths or bands.

`rectangle` trims the table to its cells. `find_axis` then looks for the axis along the header and
down the first columns, weighs the `Evidence` for each, and refuses the table if it is ambiguous.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import takewhile

import numpy as np

from ...arrays import Array
from ...limits import MAX_TABLE_CELLS
from ...notices import InputError
from ..bands import stated_unit
from ..tables import Row, is_number, lone_number, narrow

_UNIT = r"nanomet\w+|micromet\w+|microns?|nm|[uµμ]m"
_NUMBER_WITH_UNIT = re.compile(rf"([0-9][0-9.,]{{0,20}})\s*({_UNIT})", re.I)
_ROLES = {
    "band": re.compile(r"(band|channel)s?([ _-]?(no\.?|nr\.?|number|index|#))?|index|#", re.I),
    "wavelength": re.compile(
        rf"((band|cent(er|re|ral))[ _]?)?wave.?(len|num).*|wellenl.*|w\.length|band.?cent(er|re)"
        rf"|(wl|wvl|lambda|λ)(\W.*|_.*)?|{_UNIT}",
        re.I,
    ),
    "width": re.compile(r"(fwhm|band.?width)(\W.*|_.*)?", re.I),
}
_BAND_NAME = re.compile(
    r"((?!st_|qa_|sd_|std|min_|max_)\w{1,12}[_. ])?(b|band|oa)[ _.]?[0-9]{1,4}a?"
    r"([_ ](mean|median|reflectance|radiance))?"
    r"|(coastal([ _]?(aerosol|blue))?|aerosol|blue|green([ _]?(i|1))?|yellow|red|pan|cirrus"
    r"|red[ _-]?edge[ _]?[0-9]{0,3}|re[1-4]|(nir|swir)[ _-]?[0-9]{0,2}|near[ _-]?infrared"
    r"|(narrow|broad)[ _]?nir|nir[ _]?(narrow|broad)|water[ _]?vapou?r)([_ ](mean|median))?",
    re.I,
)
#: Titles of identifiers, of classes and of names. The later ones name spectra better.
_NAMING = (
    re.compile(
        r"(.*[ _.:])?(id|no|nr|number|code)\.?|(f|object|uu|sample|plot|point)id|id[_.].*"
        r"|sample|plot|point|spectr(um|a)|system:index",
        re.I,
    ),
    re.compile(r"(.*[ _.])?(class(.?name)?|material|label|species|(land.?)?cover|type)", re.I),
    re.compile(r"((spectr\w+|sample|file|common)[ _.]?)?names?", re.I),
)
_QUANTITY = re.compile(r"(refl\w*\.?|values?|mean|average|y)(\s*[(\[].*|\s*%)?", re.I)
_SPREAD = r"sd|std|st(d|andard)?[ _.]?(dev(iation)?|err(or)?)|var(iance)?|min(imum)?|max(imum)?"
_SUMMARY = re.compile(rf"({_SPREAD}|(grand |sub)?totals?|sum|count)[.:]?", re.I)
_SPREAD_OF = re.compile(rf"(.+)[ _.-]\(?(?:{_SPREAD})\)?|(?:{_SPREAD})[ _.-](.+)", re.I)
_AVERAGE = re.compile(r"(mean|average|avg|median)[.:]?", re.I)

#: A title with a number in it: X350, Wave_350, scan_visnir.350_ref, Band 3 (450.5 nm), SAMPLE_1.
_NUMBERED = re.compile(r"(.*?)([0-9]+(?:\.[0-9]+)?)([^0-9]*)")
#: It takes this many ordered numbers in the range of wavelengths to rule out chance.
_LEAST_WAVELENGTHS = 5
#: It takes this many if the first column numbers the rows.
_LEAST_AFTER_ROW_NUMBERS = 20
#: Smoothness decides only if steps along one axis are this many times smaller.
_SMOOTHNESS_RATIO = 3
#: Only this many rows and columns are examined for titles and smoothness.
_MOST_EXAMINED = 200


class Evidence(IntEnum):
    """How strongly some cells look like an axis. One must lead by two to be chosen outright."""

    NUMBERS = -1
    ORDERED = 1
    BAND_NUMBERS = 3
    FEW_WAVELENGTHS = 4
    BAND_NAMES = 5
    WAVELENGTHS = 6


@dataclass(frozen=True)
class Axis:
    """The cells of one row or column that stand for the samples of the spectra."""

    places: list[int]
    #: The numbers in those cells as text, or the band names.
    cells: list[str]
    evidence: Evidence
    #: Which row or column it is.
    index: int = 0
    across: bool = False
    #: True if a title says that the spectra run this way.
    stated: bool = False


def role_of(title: str) -> str | None:
    """Return "band", "wavelength" or "width" for a title that describes the samples."""
    return next((role for role, form in _ROLES.items() if form.fullmatch(title)), None)


def names_a_unit(title: str) -> bool:
    """Say whether a title has a unit of wavelength in it."""
    return not np.isnan(stated_unit(title) or np.nan)


def is_unit(cell: str) -> bool:
    """Say whether a cell is a unit of wavelength and nothing else."""
    return len(cell.split()) == 1 and not cell[0].isdigit() and names_a_unit(cell)


def without_unit(cell: str) -> str:
    """Return the number in a cell such as `450 nm`, and any other cell as it is."""
    found = _NUMBER_WITH_UNIT.fullmatch(narrow(cell))
    return found[1] if found else cell


def _is_band_name(title: str) -> bool:
    """Say whether a title names a band, and not an index or another trait.

    >>> [_is_band_name(title) for title in ("B8A", "SR_B4", "swir16", "band_1", "NDVI", "B2_sd")]
    [True, True, True, True, False, False]
    """
    return bool(_BAND_NAME.fullmatch(title))


def naming_rank(title: str) -> int:
    """Return 3 for the title of names, 2 for classes, 1 for identifiers, and otherwise 0."""
    ranks = (rank for rank, form in enumerate(_NAMING, 1) if form.fullmatch(title[:80]))
    return max(ranks, default=0)


def is_quantity(title: str) -> bool:
    """Say whether a title is a quantity, such as `Reflectance`, and not a material's name."""
    return bool(_QUANTITY.fullmatch(title))


def summaries(names: Sequence[str]) -> list[bool]:
    """Say which names are of statistics of the other spectra.

    >>> summaries(["oak", "oak_sd", "tar", "Mean", "Total"]), summaries(["mean", "sd"])
    ([False, True, False, True, True], [False, True])
    """
    stems = {re.sub(r"[ _.-]\(?mean\)?$|^mean[ _.-]", "", name.lower()) for name in names}

    def is_spread(name: str) -> bool:
        found = _SPREAD_OF.fullmatch(name[:200].lower())
        return bool(_SUMMARY.fullmatch(name) or (found and (found[1] or found[2]) in stems))

    spreads = list(map(is_spread, names))
    either = [spread or bool(_AVERAGE.fullmatch(name)) for name, spread in zip(names, spreads)]
    if either.count(False) > 1:
        return either
    return [False] * len(names) if all(spreads) else spreads


def _is_numeric(row: Row) -> bool:
    return any(is_number(without_unit(cell)) for cell in row.cells)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _lacks_corner(rows: list[Row]) -> bool:
    """Say whether the header has no cell over the rows' names, as R's `write.table` leaves it."""
    return len(rows) > 1 and all(
        len(row.cells) == len(rows[0].cells) + 1
        and (row.cells[0] == str(number) or row.cells[0][:1].isalpha())
        for number, row in enumerate(rows[1:], 1)
    )


def rectangle(rows: list[Row], source: str) -> list[Row]:
    """Drop titles, remarks and empty columns, and make the rows equally long."""
    rows = [row for row in rows if _is_numeric(row) or _filled(row) > 1]
    rows = [
        r for r in rows if not r.cells[0].startswith("#") or len(r.cells) == len(rows[-1].cells)
    ]
    while rows and not _is_numeric(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError(
            f"{source} holds no table of numbers. A library needs wavelengths or bands, and a "
            "column or row for each spectrum."
        )
    filled, start = list(map(_filled, rows)), 0
    usual = int(np.median(filled))
    while start + 1 < len(rows) and filled[start] < min(usual, filled[start + 1]) - 1:
        if is_number(rows[start + 1].cells[0]) and filled[start] > 1:
            break  # a header that is too short for the data, and not a title
        start += 1
    rows = rows[start:]
    if _lacks_corner(rows):
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])

    words = list(takewhile(lambda row: not _is_numeric(row), rows))
    titled = (row for row in words if any(map(role_of, row.cells)))
    header, body = next(titled, words[-1] if words else rows[0]), rows[max(len(words), 1) :]
    kept = sorted({p for row in (header, *body) for p, cell in enumerate(row.cells) if cell})
    if len(kept) * len(rows) > MAX_TABLE_CELLS:
        raise InputError(
            f"{source} has {len(rows):,} rows and {len(kept):,} columns, and the limit is "
            f"{MAX_TABLE_CELLS:,} cells. Keep only the spectra that you need.",
            code="too-large",
        )
    culprit = next((row for row in body if any(row.cells[len(header.cells) :])), None)
    if culprit and any(len(row.cells) > kept[-1] for row in words[:1]):
        culprit = None  # a row of notes that ends early, under a whole header
    short = [row for row in body if len(row.cells) <= kept[-1] and is_number(row.cells[0])]
    short = short or [row for row in body if len(row.cells) <= kept[-1]]
    if not culprit and short and short[0] is rows[-1] and _filled(short[0]) > 2:
        culprit = short[0]
    if culprit:
        raise InputError(
            f"In {source}, line {culprit.line} has {len(culprit.cells)} cells, but line "
            f"{header.line} has {len(header.cells)}. Check that the file is whole, and that "
            "commas do not serve both as separators and as decimal marks."
        )
    return [Row(r.line, [r.cells[p] if p < len(r.cells) else "" for p in kept]) for r in rows]


def _values(cells: Sequence[str]) -> Array:
    return np.array([lone_number(without_unit(cell)) for cell in cells], float)


def _in_range(values: Array) -> bool:
    """Say whether numbers have the size of wavelengths in nm or in µm."""
    low, high = values.min(), values.max()
    return bool(
        (low >= 180 and high <= 30_000) or (low >= 0.2 and high < 30 and (values % 1).any())
    )


def weigh(values: Array) -> Evidence:
    """Judge numbers by their order, size and range.

    >>> weigh(np.arange(400, 900, 50)).name, weigh(np.arange(7001, 7009)).name
    ('WAVELENGTHS', 'ORDERED')
    """
    values = values[np.isfinite(values)]
    signs = np.sign(np.diff(values))
    if not signs.size or abs(signs.mean()) <= 0.9:
        return Evidence.NUMBERS
    if values[0] in (0, 1) and (np.diff(values) == 1).all():
        return Evidence.BAND_NUMBERS
    if not _in_range(values) or values.max() < 1.1 * values.min():
        return Evidence.ORDERED
    # A rising reflectance can pass for µm, but it starts in the ultraviolet and ends below 1.
    if len(values) < _LEAST_WAVELENGTHS or (values.min() < 0.34 and values.max() < 1):
        return Evidence.FEW_WAVELENGTHS
    return Evidence.WAVELENGTHS


def _numbers_in(cells: Sequence[str]) -> Axis | None:
    numeric = [place for place, cell in enumerate(cells) if is_number(without_unit(cell))]
    if not numeric or 2 * len(numeric) <= numeric[-1] - numeric[0]:
        return None
    places = list(range(numeric[0], numeric[-1] + 1))  # a typo among them is refused later
    found = [without_unit(cells[place]) for place in places]
    return Axis(places, found, weigh(_values(found)))


def _numbered_titles(cells: Sequence[str]) -> Axis | None:
    """Return the largest family of titles that differ only in a wavelength or a band number."""
    families: dict[tuple[str, str], dict[int, str]] = {}
    for place, cell in enumerate(cells):
        if cell[:1].isalpha() and (found := _NUMBERED.fullmatch(cell[:60])):
            families.setdefault((re.sub("[0-9]+", "", found[1]), found[3]), {})[place] = found[2]
    axes = []
    for (before, after), family in families.items():
        values = _values(list(family.values()))
        evidence = weigh(np.sort(values))
        if evidence == Evidence.BAND_NUMBERS and len(values) > 2 and values.min() == 1:
            evidence = Evidence.ORDERED  # spectra are numbered like this as often as bands are
        elif evidence < Evidence.FEW_WAVELENGTHS:
            continue
        if not re.search("mir|abs", before + after, re.I):  # wavenumbers, and not reflectance
            axes.append(Axis(list(family), list(family.values()), evidence))
    return max(axes, key=lambda axis: (axis.evidence, len(axis.places)), default=None)


def _band_names(cells: Sequence[str]) -> Axis | None:
    places = [place for place, cell in enumerate(cells) if _is_band_name(cell)]
    names = [cells[place] for place in places]
    return Axis(places, names, Evidence.BAND_NAMES) if len(set(names)) == len(names) > 1 else None


def _axis_in(cells: Sequence[str]) -> Axis | None:
    """Return the cells of a row or column that look most like an axis."""
    numbers, titles, names = _numbers_in(cells), _numbered_titles(cells), _band_names(cells)
    if titles and titles.evidence == Evidence.ORDERED:
        titles, names = None, names or titles
    return max(filter(None, (numbers, titles, names)), key=lambda a: len(a.places), default=None)


def _axis_across(rows: list[Row]) -> Axis | None:
    """Return the axis in the header, or else in a row under some notes."""
    for index, row in enumerate(rows[:-1][:_MOST_EXAMINED]):
        if index and is_number(without_unit(row.cells[0])):
            break
        axis = _axis_in(row.cells)
        if axis and axis.places[1:] and (not index or axis.evidence >= Evidence.FEW_WAVELENGTHS):
            # Under a band's title, the first column holds values and cannot be the axis.
            titled = not axis.places[0] and not is_number(without_unit(row.cells[0]))
            stated = titled or bool(naming_rank(row.cells[0]))
            return replace(axis, index=index, across=True, stated=stated)
        if sum(map(is_number, row.cells)) > 1:
            break  # values, which may well rise
    return None


def _nearly_rises(axis: Axis) -> bool:
    """Say whether these are a few bands, perhaps with one out of order, as B8A before B8."""
    values = _values(axis.cells)
    if not 3 < len(values) < _LEAST_AFTER_ROW_NUMBERS or axis.evidence == Evidence.BAND_NUMBERS:
        return axis.evidence == Evidence.BAND_NUMBERS
    return _in_range(values) and values.min() >= 0.34 and (np.diff(values) <= 0).sum() <= 1


def _untitled_axis(columns: list[Sequence[str]], source: str) -> Axis | None:
    """Return the column of wavelengths among columns that are all numbers."""
    found = enumerate(map(_numbers_in, columns[:3]))
    axes = [replace(axis, index=index) for index, axis in found if axis]
    if axes[0].evidence == Evidence.NUMBERS and axes[1:] and _nearly_rises(axes[1]):
        return replace(axes[1], stated=len(columns) <= 3)  # a signature, with its values first
    best = max(axes, key=lambda axis: axis.evidence)
    counted = (
        axes[0].evidence == Evidence.BAND_NUMBERS and len(best.places) < _LEAST_AFTER_ROW_NUMBERS
    )
    lead = best.evidence - axes[0].evidence
    if counted or best.evidence < Evidence.FEW_WAVELENGTHS or not lead:
        return axes[0]
    # Wavelengths usually come first, so keep the first column if its values could be them.
    first = _values(axes[0].cells)
    if np.nanmin(first) >= 0.34 and _in_range(first[np.isfinite(first)]):
        return axes[0]
    if sum(axis.evidence == best.evidence for axis in axes) > 1:
        raise InputError(
            f"In {source} several columns could be the wavelengths. Add a first line that titles "
            "each column, with 'wavelength' over the right one.",
            code="ambiguous-input",
        )
    return best


def _axis_down(rows: list[Row], source: str) -> Axis | None:
    """Return the axis under a title that announces it, or else in the first column."""
    columns: list[Sequence[str]] = list(zip(*(row.cells for row in rows)))
    if is_number(without_unit(columns[0][0])):
        return _untitled_axis(columns, source)
    tried = set()
    for row in rows[:_MOST_EXAMINED]:
        for index, title in enumerate(row.cells):
            if index in tried or not title[:1].isalpha() or title.lower() == "index":
                continue
            if role_of(title) in ("band", "wavelength") or title.lower() == "band name":
                tried.add(index)
                axis = _axis_in(columns[index])
                if axis and (not index or len(set(axis.cells)) > 1):
                    return replace(axis, index=index, stated=True)
    axis = _axis_in(columns[0])
    if axis is None or not is_number(without_unit(columns[0][axis.places[0]])):
        # Titles such as plot_1 or P350 down the side are names, unless they are all there is.
        whole = axis and 2 * len(axis.places) >= len(rows) and axis.evidence > Evidence.ORDERED
        return axis if whole else None
    title = columns[0][axis.places[0] - 1]
    return replace(axis, stated=names_a_unit(title) and axis.evidence >= Evidence.ORDERED)


def _smoother_axis(rows: list[Row], across: Axis, down: Axis) -> Axis | None:
    """Return the axis along which the values change far less, as those of spectra do."""
    lines = [place for place in down.places if place != across.index][:_MOST_EXAMINED]
    places = [place for place in across.places if place != down.index][:_MOST_EXAMINED]
    if min(len(lines), len(places)) < 2:
        return None
    values = np.array([_values([rows[line].cells[p] for p in places]) for line in lines])
    steps = [np.abs(np.diff(values, axis=direction)) for direction in (1, 0)]
    sizes = [step[np.isfinite(step)].mean() if np.isfinite(step).any() else 0 for step in steps]
    for axis, size, other in zip((across, down), sizes, sizes[::-1]):
        if len(axis.places) >= _LEAST_WAVELENGTHS and _SMOOTHNESS_RATIO * size < other:
            return axis
    return None


def _likelier_axis(rows: list[Row], across: Axis, down: Axis, source: str) -> Axis:
    untitled = is_number(without_unit(rows[0].cells[0]))
    worse, better = sorted((across, down), key=lambda axis: axis.evidence)
    if across.stated or down.stated:
        stated = down if down.stated else across
        # A title is overruled if the other axis has more evidence and is smoother too.
        doubted = stated is worse and better.evidence > max(worse.evidence, Evidence.ORDERED)
        doubted = doubted and not (down.stated and down.evidence >= Evidence.FEW_WAVELENGTHS)
        return better if doubted and _smoother_axis(rows, across, down) is better else stated
    if better.evidence - worse.evidence > 1:
        return better
    if smoother := _smoother_axis(rows, across, down):
        return smoother
    if untitled:
        return down
    raise InputError(
        f"In {source} both line {rows[across.index].line} and the first column look like bands, "
        "so either could be the wavelengths. Write 'wavelength' in the first cell of that "
        "line if they run down, or 'name' if they run across.",
        code="ambiguous-input",
    )


def _is_trait(rows: list[Row], down: Axis) -> bool:
    """Say whether the first column is a measured trait or a sample id, and so no axis."""
    if down.stated or down.evidence > Evidence.BAND_NUMBERS:
        return False
    values = _values(down.cells)
    values = values[np.isfinite(values)]
    if down.evidence == Evidence.NUMBERS and len(values) > 1:
        return not _in_range(values)
    return bool(naming_rank(rows[0].cells[0])) and any(c[:1].isalpha() for c in rows[-1].cells[:2])


def find_axis(rows: list[Row], source: str) -> Axis:
    """Return the table's wavelengths or bands, judged by its titles, numbers and values."""
    with np.errstate(all="ignore"):
        across, down = _axis_across(rows), _axis_down(rows, source)
        if across and down:
            return _likelier_axis(rows, across, down, source)
        if axis := across or (down if down and not _is_trait(rows, down) else None):
            return axis
    raise InputError(
        f"No row or column of {source} holds wavelengths or bands. Title each column of values "
        "with its wavelength or band (such as 665 or B4), or add a column titled 'wavelength'.",
        code="no-wavelengths",
    )
