"""What a file says about its bands, gathered from every convention in docs/formats.md."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.problem import Array
from . import envi

_NUMBER = r"([0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?)"
_UNIT = r"(nanomet(?:er|re)s?|nm|micromet(?:er|re)s?|microns?|[uµμ]m)"
_WITH_UNIT = re.compile(rf"{_NUMBER}\s*{_UNIT}\b", re.IGNORECASE)
#: As GDAL names an ENVI band when the header has no unit: `450.5`, or `name (450.5)`.
_BARE = re.compile(r"(?:^|\()([0-9]+\.[0-9]+)\)?$")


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

    def __len__(self) -> int:
        return len(self.scale)


def nanometres_per_unit(unit: str, wavelengths: Array) -> float:
    """Return the factor to nm, NaN if the unit is no length. With no unit, under 100 is µm."""
    unit = unit.strip().lower()
    if unit.startswith(("nano", "nm")):
        return 1.0
    if unit.startswith(("micro", "um", "µm", "μm")):
        return 1e3
    if unit.startswith(("milli", "mm")):
        return 1e6
    if unit in ("m", "meters", "metres"):
        return 1e9
    if unit.startswith(("index", "wavenumber", "ghz", "mhz")):
        return np.nan
    known = wavelengths[np.isfinite(wavelengths)]
    return 1e3 if known.size and np.median(known) < 100 else 1.0


def _from_names(names: list[str]) -> Array:
    wavelengths = np.full(len(names), np.nan)
    for index, name in enumerate(names):
        with_unit, bare = _WITH_UNIT.findall(name), _BARE.search(name)
        if with_unit or bare:
            number, unit = with_unit[-1] if not bare else (bare[1], "")
            wavelengths[index] = float(number) * nanometres_per_unit(
                unit, np.array([float(number)])
            )
    return wavelengths


def _first_known(*sources: Array) -> Array:
    return next((values for values in sources if np.isfinite(values).any()), sources[-1])


def _lower_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _tagged(tags: list[dict[str, str]], *keys: str) -> Array:
    return _first_known(*(np.array([envi.to_number(t.get(key)) for t in tags]) for key in keys))


def from_header(header: envi.Header, count: int, source: str) -> Bands:
    """Return the bands as an ENVI header alone describes them."""
    wavelengths, widths, good, gain, offset = (
        envi.numbers(header, key, count, source)
        for key in ("wavelength", "fwhm", "bbl", "data gain values", "data offset values")
    )
    unit = nanometres_per_unit(header.get("wavelength units", ""), wavelengths)
    factor = envi.to_number(header.get("reflectance scale factor"))
    scale, offset = np.nan_to_num(gain, nan=1), np.nan_to_num(offset)
    # A gain that is there already is the same statement again, not a second factor.
    if 0 < factor < np.inf and (scale == 1).all():
        scale, offset = scale / factor, offset / factor
    ignored = envi.to_number(header.get("data ignore value"))
    nodata = () if np.isnan(ignored) else (ignored,)
    return Bands(wavelengths * unit, widths * unit, good == 0, scale, offset, nodata)


def read_bands(raster: Any, header: envi.Header, source: str) -> Bands:
    """Return the bands of an open rasterio dataset, and of the ENVI header beside it."""
    listed = from_header(header, raster.count, source)
    general = _lower_keys(raster.tags())
    tags = [_lower_keys(raster.tags(band)) for band in raster.indexes]
    imagery = [_lower_keys(raster.tags(band, ns="IMAGERY")) for band in raster.indexes]

    tagged = _tagged(tags, "wavelength", "netcdf_dim_wavelength", "netcdf_dim_wavelengths")
    keys = ("wavelength_units", "wavelength_unit", "wavelength#units", "wavelengths#units")
    stated = next((t[key] for t in (*tags, general) for key in keys if key in t), "")
    unit = nanometres_per_unit(stated, tagged)
    names = [name or general.get(f"band_{n}", "") for n, name in enumerate(raster.descriptions, 1)]
    wavelengths = _first_known(
        tagged * unit,
        listed.wavelengths,
        _tagged(imagery, "central_wavelength_um") * 1e3,
        _from_names(names),
    )
    widths = _first_known(
        _tagged(tags, "fwhm") * unit, listed.widths, _tagged(imagery, "fwhm_um") * 1e3
    )

    scale, offset = np.array(raster.scales, float), np.array(raster.offsets, float)
    if (scale == 1).all() and ((listed.scale != 1).any() or listed.offset.any()):
        scale, offset = listed.scale, listed.offset
    declared = {float(value) for value in raster.nodatavals if value is not None}
    kinds = [kind.name for kind in raster.colorinterp]
    return Bands(
        np.where(wavelengths > 0, wavelengths.round(7), np.nan),
        widths.round(7),
        listed.flagged | (_tagged(tags, "bbl") == 0),
        scale,
        offset,
        tuple(sorted(v for v in declared | set(listed.nodata) if not np.isnan(v))),
        kinds.index("alpha") if "alpha" in kinds else None,
    )
