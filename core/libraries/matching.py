"""Put a library's spectra on a scene's bands."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..arrays import Array
from ..files.band_names import band_keys, only_count, plain, sensor_of
from ..files.bands import Bands
from ..files.sensors import SENSORS, TYPICAL, Sensor
from ..model.resample import band_widths, resample
from ..notices import InputError
from .spectrum import Library, Spectrum

#: Up to this many values are a multispectral sensor's bands, and not samples of a curve.
FEW_BANDS = 16

#: The index of a spectrum's value for each band that has one, by the band's index.
Pairs = dict[int, int]


def _mismatch(spectrum: Spectrum, bands: Bands, library: Library) -> InputError:
    """Return the error that names the side which lacks wavelengths."""
    scene, known = np.isfinite(bands.wavelengths).any(), np.isfinite(spectrum.wavelengths).any()
    lacking = "The library has" if scene else "The scene has" if known else "Scene and library have"
    remedies = [
        *([] if scene else ["give the scene's sensor (--sensor) or wavelengths (--wavelengths)"]),
        *([] if known else ["add wavelengths to the library"]),
    ]
    names = ", ".join(filter(None, bands.names[:FEW_BANDS]))
    by_name = f", or by name ({names})" if names and spectrum.band_names else ""
    return InputError(
        f"{lacking} no wavelengths, and the {len(spectrum.values)} values of {library.path.name} "
        f"do not match the scene's {len(bands)} bands by number{by_name}. Use a library with the "
        f"same bands, or {' and '.join(remedies)}."
    )


def _by_number(spectrum: Spectrum, bands: Bands) -> Pairs:
    if spectrum.bands is not None:
        fits = spectrum.bands.min() >= 1 and spectrum.bands.max() <= len(bands)
        return {int(n) - 1: index for index, n in enumerate(spectrum.bands)} if fits else {}
    spectral = [band for band in range(len(bands)) if band not in bands.ancillary]
    for chosen in (range(len(bands)), spectral):
        if len(chosen) == len(spectrum.values):
            return {band: index for index, band in enumerate(chosen)}
    return {}


def _by_centre(centres: Array, widths: Array, bands: Bands) -> Pairs:
    """Pair bands that are each other's nearest, if the centre of one lies within the other."""
    apart = np.nan_to_num(np.abs(bands.wavelengths[:, None] - centres), nan=np.inf)
    reach = np.fmax(bands.widths[:, None], widths) / 2
    return {
        band: int(index)
        for band, index in enumerate(apart.argmin(axis=1))
        if apart[:, index].argmin() == band and apart[band, index] <= reach[band, index]
    }


def _numbers(names: Sequence[str], sensor: Sensor | None) -> list[str]:
    """Return one spelling for each name: its number on the sensor, if it has one."""
    return [
        (sensor and key and sensor.number_of(key)) or key or name.strip().casefold()
        for name, key in zip(names, band_keys(names))
    ]


def _same(ours: Sequence[str], theirs: Sequence[str]) -> Pairs:
    places = {name: index for index, name in enumerate(theirs) if name}
    pairs = {band: places[name] for band, name in enumerate(ours) if name in places}
    distinct = len(set(pairs.values())) == len(pairs) and len(places) == len(theirs)
    return pairs if distinct and len(pairs) > 1 else {}


def _by_name(names: tuple[str, ...], bands: Bands) -> Pairs:
    """Pair a spectrum's named values with the bands, where the names tell which is which."""
    ours, theirs = (SENSORS.get(name or "") for name in (bands.sensor, sensor_of(names)))
    if only_count(names):  # then they are names only if the scene has them all
        lettered = all(not plain(name).startswith("ba") for name in names)
        pairs = _same(*([*map(plain, n)] for n in (bands.names, names)))
        pairs = _same(_numbers(bands.names, ours), _numbers(names, ours)) if lettered else pairs
        return pairs if len(pairs) == len(names) else {}
    # B4 is red on one sensor, and near infrared on another.
    if not (ours and theirs and ours.bands != theirs.bands):
        sensor = ours or theirs
        pairs = _same([*map(str.casefold, bands.names)], [*map(str.casefold, names)])
        if len(pairs) < len(names):
            pairs = max(
                pairs, _same(_numbers(bands.names, sensor), _numbers(names, sensor)), key=len
            )
        if len(pairs) == len(names) or ours or np.isnan(bands.wavelengths).all():
            return pairs
    else:
        pairs = {}
    table = theirs or TYPICAL
    found = [table.bands.get(number, (np.nan, np.nan))[:2] for number in _numbers(names, table)]
    centres, widths = np.array(found, float).T
    return max(pairs, _by_centre(centres, widths, bands), key=len)


def on_bands(library: Library, bands: Bands) -> Array:
    """Return (bands, spectra), NaN where a spectrum does not reach.

    Bands are matched by wavelength where both sides have them, or else by name, or by number.
    """
    wavelengths, known = bands.wavelengths, np.isfinite(bands.wavelengths)
    widths = band_widths(wavelengths[known], bands.widths[known]) if known.any() else bands.widths
    spectra = np.full((len(bands), len(library.spectra)), np.nan)
    by_name = cache(lambda names: _by_name(names, bands) if names else {})
    for index, spectrum in enumerate(library.spectra):
        placed = np.isfinite(spectrum.wavelengths)
        if known.any() and placed.any():
            samples = spectrum.wavelengths[placed], spectrum.values[placed], spectrum.widths[placed]
            spectra[known, index] = resample(*samples, wavelengths[known], widths)
            # Tables of one sensor's band centres differ by some nm, with gaps between the bands.
            few = bands.names and max(known.sum(), placed.sum()) <= FEW_BANDS
            pairs = _by_centre(spectrum.wavelengths, spectrum.widths, bands) if few else {}
        elif not (pairs := by_name(spectrum.band_names) or _by_number(spectrum, bands)):
            raise _mismatch(spectrum, bands, library)
        spectra[list(pairs), index] = spectrum.values[list(pairs.values())]
    if np.isnan(spectra).all():
        theirs = np.concatenate([spectrum.wavelengths for spectrum in library.spectra])
        if not (known.any() and np.isfinite(theirs).any()):
            raise InputError(
                f"{library.path.name} has no values in the scene's bands. Fill them in."
            )
        raise InputError(
            f"{library.path.name} ({np.nanmin(theirs):g} to {np.nanmax(theirs):g} nm) has no "
            f"values at the scene's wavelengths ({np.nanmin(wavelengths):g} to "
            f"{np.nanmax(wavelengths):g} nm). Check its units, or use a library that covers them."
        )
    return spectra
