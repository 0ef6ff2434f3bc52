"""Put a library's spectra on a scene's bands, and rank them for an endmember."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Array
from ...notices import InputError
from ...options import Options
from ...spectra.resample import band_widths, resample
from ...spectra.similarity import spectral_angles
from ..band_names import are_layer_numbers, band_keys, plain_name, sensor_of
from ..bands import Bands
from ..multispectral import SENSORS, TYPICAL, Sensor
from .library import Library, Spectrum

#: Up to this many values are a multispectral sensor's bands, and not samples of a curve.
FEW_BANDS = 16

#: The index of a spectrum's value for each band that has one, by the band's index.
_Pairs = dict[int, int]

NO_MATCH = "no good match"
#: A match needs this many shared bands, and this share of the endmember's bands.
LEAST_BANDS = 3
LEAST_SHARE = 0.2
#: A spectrum with this many times fewer samples than the scene is compared at its resolution.
COARSE = 2.5


def _no_wavelengths_error(spectrum: Spectrum, bands: Bands, library: Library) -> InputError:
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
        f"same bands, or {' and '.join(remedies)}.",
        parameter=None if scene else "wavelengths",
        code="no-wavelengths",
    )


def _pair_by_number(spectrum: Spectrum, bands: Bands) -> _Pairs:
    if spectrum.bands is not None:
        fits = spectrum.bands.min() >= 1 and spectrum.bands.max() <= len(bands)
        return {int(n) - 1: index for index, n in enumerate(spectrum.bands)} if fits else {}
    spectral = [band for band in range(len(bands)) if band not in bands.ancillary]
    for chosen in (range(len(bands)), spectral):
        if len(chosen) == len(spectrum.values):
            return {band: index for index, band in enumerate(chosen)}
    return {}


def _pair_by_centre(centres: Array, widths: Array, bands: Bands) -> _Pairs:
    """Pair bands that are each other's nearest, if the centre of one lies within the other."""
    apart = np.nan_to_num(np.abs(bands.wavelengths[:, None] - centres), nan=np.inf)
    reach = np.fmax(bands.widths[:, None], widths) / 2
    return {
        band: int(index)
        for band, index in enumerate(apart.argmin(axis=1))
        if apart[:, index].argmin() == band and apart[band, index] <= reach[band, index]
    }


def _canonical_names(names: Sequence[str], sensor: Sensor | None) -> list[str]:
    """Return one spelling for each name: its number on the sensor, if it has one."""
    return [
        (sensor and key and sensor.number_of(key)) or key or name.strip().casefold()
        for name, key in zip(names, band_keys(names))
    ]


def _pair_equal_names(ours: Sequence[str], theirs: Sequence[str]) -> _Pairs:
    places = {name: index for index, name in enumerate(theirs) if name}
    pairs = {band: places[name] for band, name in enumerate(ours) if name in places}
    distinct = len(set(pairs.values())) == len(pairs) and len(places) == len(theirs)
    return pairs if distinct and len(pairs) > 1 else {}


def _pair_by_name(names: tuple[str, ...], bands: Bands) -> _Pairs:
    """Pair a spectrum's values with the scene's bands by their names."""
    ours, theirs = (SENSORS.get(name or "") for name in (bands.sensor, sensor_of(names)))
    if are_layer_numbers(names):  # such as b1, b2: match them only if the scene has them all
        lettered = all(not plain_name(name).startswith("ba") for name in names)
        pairs = _pair_equal_names(*([*map(plain_name, n)] for n in (bands.names, names)))
        pairs = (
            _pair_equal_names(_canonical_names(bands.names, ours), _canonical_names(names, ours))
            if lettered
            else pairs
        )
        return pairs if len(pairs) == len(names) else {}
    # B4 is red on one sensor, and near infrared on another.
    if not (ours and theirs and ours.bands != theirs.bands):
        sensor = ours or theirs
        pairs = _pair_equal_names([*map(str.casefold, bands.names)], [*map(str.casefold, names)])
        if len(pairs) < len(names):
            pairs = max(
                pairs,
                _pair_equal_names(
                    _canonical_names(bands.names, sensor), _canonical_names(names, sensor)
                ),
                key=len,
            )
        if len(pairs) == len(names) or ours or np.isnan(bands.wavelengths).all():
            return pairs
    else:
        pairs = {}
    table = theirs or TYPICAL
    found = [
        table.bands.get(number, (np.nan, np.nan))[:2] for number in _canonical_names(names, table)
    ]
    centres, widths = np.array(found, float).T
    return max(pairs, _pair_by_centre(centres, widths, bands), key=len)


def on_bands(library: Library, bands: Bands) -> Array:
    """Return (bands, spectra), NaN where a spectrum does not reach.

    Bands are matched by wavelength where both sides have them, or else by name, or by number.
    """
    wavelengths, known = bands.wavelengths, np.isfinite(bands.wavelengths)
    widths = band_widths(wavelengths[known], bands.widths[known]) if known.any() else bands.widths
    spectra = np.full((len(bands), len(library.spectra)), np.nan)
    by_name = cache(lambda names: _pair_by_name(names, bands) if names else {})
    for index, spectrum in enumerate(library.spectra):
        placed = np.isfinite(spectrum.wavelengths)
        if known.any() and placed.any():
            samples = spectrum.wavelengths[placed], spectrum.values[placed], spectrum.widths[placed]
            spectra[known, index] = resample(*samples, wavelengths[known], widths)
            # Tables of one sensor's band centres differ by some nm, with gaps between the bands.
            few = bands.names and max(known.sum(), placed.sum()) <= FEW_BANDS
            pairs = _pair_by_centre(spectrum.wavelengths, spectrum.widths, bands) if few else {}
        elif not (pairs := by_name(spectrum.band_names) or _pair_by_number(spectrum, bands)):
            raise _no_wavelengths_error(spectrum, bands, library)
        spectra[list(pairs), index] = spectrum.values[list(pairs.values())]
    if np.isnan(spectra).all():
        theirs = np.concatenate([spectrum.wavelengths for spectrum in library.spectra])
        if not (known.any() and np.isfinite(theirs).any()):
            raise InputError(
                f"{library.path.name} has no values in the scene's bands. Fill them in.",
                code="band-mismatch",
            )
        raise InputError(
            f"{library.path.name} ({np.nanmin(theirs):g} to {np.nanmax(theirs):g} nm) has no "
            f"values at the scene's wavelengths ({np.nanmin(wavelengths):g} to "
            f"{np.nanmax(wavelengths):g} nm). Check its units, or use a library that covers them.",
            code="band-mismatch",
        )
    return spectra


@dataclass(frozen=True)
class Match:
    """A library spectrum's place in an endmember's ranking."""

    endmember: str
    rank: int
    name: str
    angle: float
    shared_bands: int
    good: bool


def _angle(first: Array, second: Array) -> float:
    return float(spectral_angles(first[:, None], second[:, None])[0, 0])


def _coarse_angle(spectrum: Spectrum, endmember: Array, nm: Array) -> tuple[float, int] | None:
    """If a library spectrum is much coarser, return the angle at its resolution, and its samples.

    With no widths stated, its values may be point samples or band means, so both are tried.
    """
    known = np.isfinite(endmember + nm)
    within = np.isfinite(spectrum.values + spectrum.wavelengths)
    if known.sum() < 2 or within.sum() < LEAST_BANDS:
        return None
    centres, values, stated = (
        v[within] for v in (spectrum.wavelengths, spectrum.values, spectrum.widths)
    )
    spanned = (nm[known] >= centres.min()) & (nm[known] <= centres.max())
    inside = (centres >= nm[known].min()) & (centres <= nm[known].max())
    if spanned.mean() < LEAST_SHARE or COARSE * inside.sum() > spanned.sum():
        return None
    placed, found = np.isfinite(nm), []
    for widths in (np.nan_to_num(stated), band_widths(centres, stated)):
        ours = resample(nm[placed], endmember[placed], nm[placed] * np.nan, centres, widths)
        shared = np.isfinite(ours)
        if shared.sum() >= LEAST_BANDS:
            found.append((_angle(ours[shared], values[shared]), int(shared.sum())))
    return min(found, default=None)


def rank(
    name: str, endmember: Array, nm: Array, library: Library, spectra: Array, options: Options
) -> list[Match]:
    """Return the endmember's best matches among (bands, N) `spectra`, over the shared bands."""
    known = np.isfinite(endmember)
    shared = np.isfinite(spectra) & known[:, None]
    ours, theirs = np.where(shared, endmember[:, None], 0), np.where(shared, spectra, 0)
    lengths = np.linalg.norm(ours, axis=0) * np.linalg.norm(theirs, axis=0)
    angles = np.arccos(np.clip((ours * theirs).sum(axis=0) / np.maximum(lengths, 1e-300), -1, 1))
    counts = shared.sum(axis=0)
    comparable = counts >= max(LEAST_BANDS, LEAST_SHARE * known.sum())
    for index, spectrum in enumerate(library.spectra):
        if coarse := _coarse_angle(spectrum, endmember, nm):
            (angles[index], counts[index]), comparable[index] = coarse, True
    enough = np.flatnonzero(comparable)
    nearest = enough[np.argsort(angles[enough], kind="stable")][: options.matches]
    return [
        Match(
            name,
            place,
            library.spectra[index].name,
            float(angles[index]),
            int(counts[index]),
            bool(angles[index] <= options.max_angle),
        )
        for place, index in enumerate(nearest, 1)
    ]


def verdict(matches: Sequence[Match]) -> str:
    """Return the best match's name, or say that there is none."""
    return matches[0].name if matches and matches[0].good else NO_MATCH
