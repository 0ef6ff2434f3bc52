"""A scene's bands: their wavelengths, widths and scale, from its file or from the user."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from . import envi
from .band_names import MOST_NAME_LENGTH, are_layer_numbers, band_key
from .multispectral import SENSORS
from .tables import Row, decimal_mark, is_number, split_rows, to_number
from .text import read_text

#: Each unit's spellings, and its nanometres. A negative number is for a frequency, and is the
#: product of a value in that unit and its wavelength in nm.
_UNITS = (
    (r"wave ?numbers?|cm\^?[-−]1|1/cm|per cm", -1e7),
    (r"nanomet\w+|nm", 1.0),
    (r"micromet\w+|microns?|[uμ]m", 1e3),
    (r"[aå]ngstr\w+|å", 0.1),
    (r"millimet\w+|mm", 1e6),
    (r"centimet\w+|cm", 1e7),
    (r"ghz", -299_792_458.0),
    (r"mhz", -299_792_458e3),
    (r"^m$|(?<=[(\[])m(?=[)\]])|met(er|re)s?", 1e9),
    (r"index|band ?numbers?", np.nan),
)
#: With no unit, wavelengths under this are in µm.
MICROMETRES_BELOW = 100

_NUMBER = r"([0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?)"
_UNIT = r"(nanomet(?:er|re)s?|nm|micromet(?:er|re)s?|microns?|[uµμ]m)"
_WITH_UNIT = re.compile(rf"{_NUMBER}\s*{_UNIT}\b", re.IGNORECASE)
#: As GDAL names an ENVI band when the header has no unit: `450.5`, or `name (450.5)`.
_WITHOUT_UNIT = re.compile(r"(?:^|\()([0-9]+\.[0-9]+)\)?$")

#: The titles of the columns of centres and widths, in a file given as `--wavelengths`.
_CENTRE_TITLE, _WIDTH_TITLE = r"wave|cent|lambda|λ|wv?l", r"fwhm|width"


def stated_unit(text: str) -> float | None:
    """Return the entry of `_UNITS` for the unit that a text names, if it names one.

    >>> stated_unit("Wavelength (µm)"), stated_unit("wl_nm"), stated_unit("name")
    (1000.0, 1.0, None)
    """
    plain = unicodedata.normalize("NFKC", text).strip().lower()
    found = (nm for form, nm in _UNITS if re.search(rf"(?<![a-z])({form})(?![a-z])", plain))
    return next(found, None)


def _are_band_numbers(values: Array) -> bool:
    """Say whether values are 1, 2, 3, … or 0, 1, 2, …, and so are not wavelengths."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def to_nanometres(unit: str, centres: Array, widths: Array | None = None) -> tuple[Array, Array]:
    """Return centres and widths in nm. They are NaN where the centres only count the bands."""
    widths = np.full(len(centres), np.nan) if widths is None else widths
    factor, known = stated_unit(unit), centres[np.isfinite(centres)]
    if factor is None:
        small = known.size and np.median(known) < MICROMETRES_BELOW
        factor = np.nan if _are_band_numbers(known) else 1e3 if small else 1.0
    with np.errstate(all="ignore"):
        if factor < 0:
            return -factor / centres, -factor * widths / centres**2
        return centres * factor, widths * factor


@dataclass(frozen=True)
class Bands:
    """One entry for each band. A physical value is the stored one times scale, plus offset."""

    wavelengths: Array  #: nm, NaN where unknown
    widths: Array  #: full width at half maximum in nm, NaN where unknown
    flagged: Array  #: True where the file calls the band bad
    scale: Array
    offset: Array
    #: Stored values that mean no data, in any band.
    nodata: tuple[float, ...] = ()
    #: Index of the band that is transparency and not a measurement.
    alpha: int | None = None
    #: What the file calls each band, if it names them.
    names: tuple[str, ...] = ()
    #: The sensor that they were recognised as, by its name in `multispectral.SENSORS`.
    sensor: str | None = None
    #: Indices of the quality, thermal, index and other such layers. They are flagged too.
    ancillary: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.scale)

    @classmethod
    def of(cls, centres: Any, widths: Any = np.nan, scale: Any = 1, offset: Any = 0) -> Bands:
        """Return good bands at these wavelengths in nm. The rest may be one number for all."""
        columns = [
            np.full(len(centres), column, float) for column in (centres, widths, scale, offset)
        ]
        return cls(
            columns[0].round(7),
            columns[1].round(7),
            np.zeros(len(centres), bool),
            columns[2],
            columns[3],
        )

    @classmethod
    def of_sensor(cls, name: str, numbers: Sequence[str], scale: Any = 1, offset: Any = 0) -> Bands:
        """Return these bands of a sensor in the table."""
        centres, widths, _ = zip(*(SENSORS[name].bands[number] for number in numbers))
        return replace(cls.of(centres, widths, scale, offset), names=tuple(numbers), sensor=name)


def wavelengths_in_names(names: Sequence[str]) -> Array:
    """Return the nm in names such as `450.5 Nanometers`, or NaN."""
    wavelengths = np.full(len(names), np.nan)
    for index, name in enumerate(names):
        end = name[-MOST_NAME_LENGTH:]  # the search is quadratic in a run of digits
        with_unit, bare = _WITH_UNIT.findall(end), _WITHOUT_UNIT.search(end)
        if with_unit or bare:
            number, unit = with_unit[-1] if not bare else (bare[1], "")
            wavelengths[index] = to_nanometres(unit, np.array([float(number)]))[0][0]
    return wavelengths


def _first_known(*sources: Array) -> Array:
    return next((values for values in sources if np.isfinite(values).any()), sources[-1])


def _tags(raster: Any, band: int, domain: str | None = None) -> dict[str, str]:
    """Return tags by lower-case key. rasterio refuses those in a legacy code page."""
    with suppress(UnicodeError):
        return {key.lower(): value for key, value in raster.tags(band, ns=domain).items()}
    return {}


def _numbers_in_tags(tags: list[dict[str, str]], *keys: str) -> Array:
    return _first_known(*(np.array([envi.to_number(t.get(key)) for t in tags]) for key in keys))


def bands_from_header(header: envi.Header, count: int, source: str) -> Bands:
    """Return the bands as an ENVI header alone describes them."""
    wavelengths, widths, good, gain, offset = (
        envi.numbers(header, key, count, source)
        for key in ("wavelength", "fwhm", "bbl", "data gain values", "data offset values")
    )
    wavelengths, widths = to_nanometres(header.get("wavelength units", ""), wavelengths, widths)
    factor = envi.to_number(header.get("reflectance scale factor"))
    scale, offset = np.nan_to_num(gain, nan=1), np.nan_to_num(offset)
    to_reflectance, shift = (
        envi.numbers(header, f"data reflectance {kind} values", count, source)
        for kind in ("gain", "offset")
    )
    # Prefer the reflectance gains, as the plain ones give radiance. Zeros mean there are none.
    if np.nan_to_num(to_reflectance).all():
        scale, offset = to_reflectance, np.nan_to_num(shift)
    # If the header has gains too, they already include this factor.
    if 0 < factor < np.inf and (scale == 1).all():
        scale, offset = scale / factor, offset / factor
    ignored = envi.to_number(header.get("data ignore value"))
    nodata = () if np.isnan(ignored) else (ignored,)
    return Bands(wavelengths, widths, good == 0, scale, offset, nodata)


def _vrt_source_names(raster: Any) -> list[str]:
    """Return the file name behind each band of a VRT, if those names identify the bands."""
    sources = (_tags(raster, band, "vrt_sources").get("source_0", "") for band in raster.indexes)
    found = (re.search(r"([^<>/\\:]*)</SourceFilename>", source[:2000]) for source in sources)
    names = [match[1] if match else "" for match in found]
    return names if len({band_key(name) for name in set(names)} - {None}) > 1 else []


def _band_names(
    raster: Any, header: envi.Header, tags: list[dict[str, str]], described: list[str]
) -> tuple[str, ...]:
    """Return the bands' names from the first place that has them."""
    for names in (
        [entries.get("bandname", "") for entries in tags],
        _vrt_source_names(raster)
        if raster.driver == "VRT" and are_layer_numbers(list(filter(None, described)))
        else [],
        [name.strip() for name in header.get("band names", "").strip("{}").split(",")],
        described,
        [entries.get("description") or entries.get("long_name", "") for entries in tags],
    ):
        if len(names) == raster.count and any(names):
            return tuple(names)
    return ()


def read_bands(raster: Any, header: envi.Header, source: str) -> Bands:
    """Return the bands of an open rasterio dataset, and of the ENVI header beside it."""
    listed = bands_from_header(header, raster.count, source)
    general, names = _tags(raster, 0), [""] * raster.count
    tags = [_tags(raster, band) for band in raster.indexes]
    imagery = [_tags(raster, band, "IMAGERY") for band in raster.indexes]
    with suppress(UnicodeError):
        names = [
            description or general.get(f"band_{n}", "")
            for n, description in enumerate(raster.descriptions, 1)
        ]

    keys = ("wavelength_units", "wavelength_unit")
    stated = next((t[key] for t in (*tags, general) for key in keys if key in t), "")
    stated = stated or header.get("wavelength units", "")
    tagged = to_nanometres(
        stated, _numbers_in_tags(tags, "wavelength"), _numbers_in_tags(tags, "fwhm", "bandwidth")
    )
    wavelengths = _first_known(
        tagged[0],
        listed.wavelengths,
        _numbers_in_tags(imagery, "central_wavelength_um") * 1e3,
        wavelengths_in_names(names),
    )
    widths = _first_known(tagged[1], listed.widths, _numbers_in_tags(imagery, "fwhm_um") * 1e3)
    # GDAL repeats a header's list in several places, whatever its unit.
    if np.isnan(stated_unit(stated) or 1) or _are_band_numbers(wavelengths / 1e3):
        wavelengths = widths = np.full(raster.count, np.nan)

    scale, offset = np.array(raster.scales, float), np.array(raster.offsets, float)
    header_scales = (listed.scale != 1).any() or listed.offset.any()
    if header_scales and ((scale == 1).all() or "data reflectance gain values" in header):
        scale, offset = listed.scale, listed.offset
    declared = {float(value) for value in raster.nodatavals if value is not None}
    kinds = [kind.name for kind in raster.colorinterp]
    return Bands(
        np.where(wavelengths > 0, wavelengths.round(7), np.nan),
        widths.round(7),
        listed.flagged | (_numbers_in_tags(tags, "bbl") == 0),
        scale,
        offset,
        tuple(sorted(v for v in declared | set(listed.nodata) if not np.isnan(v))),
        kinds.index("alpha") if "alpha" in kinds else None,
        _band_names(raster, header, tags, names),
    )


def _numeric_columns(text: str, source: str) -> tuple[list[str], Array]:
    """Return the labels, and the (columns, rows) of numbers under them."""
    lines = [line.strip() for line in text.split("\n")]
    # With one number to a line, a comma is its decimal mark.
    single = sum(map(is_number, lines)) > len(list(filter(None, lines))) / 2
    rows = (
        [Row(n, [line]) for n, line in enumerate(lines, 1) if line]
        if single
        else split_rows(text, source)
    )
    numeric = [row for row in rows if any(map(is_number, row.cells)) and row.cells[0][:1] != "#"]
    if not numeric:
        raise InputError(
            f"{source} holds no wavelengths. List a band's centre on each line.",
            code="no-wavelengths",
        )
    mark, width = decimal_mark(numeric, source), min(len(row.cells) for row in numeric)
    labels = [row.cells for row in rows if row.line < numeric[0].line][-2:]
    # A row of units may follow the labels. A title is shorter than both.
    labels = [cells for cells in labels if len(cells) >= len(labels[-1]) > 1] or labels[-1:]
    kept = [p for p in range(width) if any(is_number(row.cells[p]) for row in numeric)]
    table = np.array([[to_number(r.cells[p], mark, r.line, source) for r in numeric] for p in kept])
    named = [" ".join(cells[p] for cells in labels if p < len(cells)).strip() for p in kept]
    return (named, table) if len(numeric) > 2 or len(kept) < 4 else ([""] * len(numeric), table.T)


def read_wavelengths(path: Path, count: int, scene: str) -> tuple[Array, Array]:
    """Return `count` centres and widths in nm, from a list, a table or an ENVI header."""
    text, source = read_text(path, MAX_SIDECAR_BYTES), str(path)
    if text.lstrip().upper().startswith("ENVI"):
        header = envi.parse_header(text, source)
        listed = bands_from_header(header, len(envi.items(header, "wavelength")), source)
        centres, widths = listed.wavelengths, listed.widths
    else:
        labels, table = _numeric_columns(text, source)
        free = [p for p, column in enumerate(table) if not _are_band_numbers(column)]

        def labelled(pattern: str) -> list[int]:
            return [p for p in free if re.search(pattern, labels[p], re.IGNORECASE)]

        centre = [
            *(p for p in labelled(_CENTRE_TITLE) if p not in labelled(_WIDTH_TITLE)),
            *free,
            0,
        ][0]
        unlabelled = [p for p in free if p > centre and not labels[p]]
        width = [*(table[p] for p in (*labelled(_WIDTH_TITLE), *unlabelled)), None][0]
        centres, widths = to_nanometres(labels[centre], table[centre], width)
    return checked_wavelengths(centres, widths, count, path.name, scene)


def checked_wavelengths(
    centres: Array, widths: Array, count: int, source: str, scene: str
) -> tuple[Array, Array]:
    """Return centres and widths in nm, if `source` gives a positive centre for each band."""
    if len(centres) != count:
        raise InputError(
            f"{source} lists {len(centres)} wavelengths, but {scene} has {count} bands. Give "
            "--wavelengths a line for each band, the bad ones included.",
            parameter="wavelengths",
            code="band-mismatch",
        )
    if not (np.isfinite(centres) & (centres > 0)).all():
        raise InputError(
            f"{source} lacks a positive wavelength for some band. Correct it.",
            parameter="wavelengths",
            code="no-wavelengths",
        )
    return centres.round(7), widths.round(7)
