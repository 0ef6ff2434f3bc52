"""A spectrum's broad kind, from the shape of its reflectance. It needs no library."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..legend import BUILT, DRY, GREEN, SNOW, UNKNOWN, WATER
from .measuring.units import VAPOUR_DIP, vapour_dip

#: Blue, green, red, near infrared and the two short-wave windows, in nm. All avoid water vapour,
#: and are wide enough to hold a band of Landsat or Sentinel-2.
_WINDOWS = ((440, 510), (530, 580), (640, 690), (780, 900), (1550, 1700), (2080, 2260))
#: Reflectance stays below this, even on sunlit slopes of snow.
BRIGHTEST = 1.5
#: A scene of reflectance has something brighter than this.
DIMMEST = 0.015


def _means(wavelengths: Array, spectra: Array, low: float, high: float) -> Array:
    inside = spectra[(wavelengths >= low) & (wavelengths <= high)]
    known = np.isfinite(inside).sum(axis=0)
    return np.where(known, np.nansum(inside, axis=0) / np.maximum(known, 1), np.nan)


def _reflectance_unit(wavelengths: Array, spectra: Array, windows: Array) -> float:
    """Return the value that stands for a reflectance of 1, or NaN if these are not reflectance."""
    brightest = np.nan_to_num(windows).max(axis=0).argmax()
    peak = np.nan_to_num(windows[:, brightest]).max()
    dip = vapour_dip(wavelengths, spectra[:, brightest])
    if dip < VAPOUR_DIP:
        return np.nan
    if DIMMEST < peak < BRIGHTEST:
        return 1.0
    # Times 10,000 with no scale stated. Raw counts look the same, unless the dip can rule them out.
    return 1e4 if np.isfinite(dip) and 4 * DIMMEST < peak / 1e4 < BRIGHTEST else np.nan


def _kind(blue: float, green: float, red: float, nir: float, swir1: float, swir2: float) -> str:
    """Return a spectrum's kind, trying the most distinctive first. NaN fails every comparison."""
    if np.isnan(green + red + nir):
        return UNKNOWN
    visible = max(green, red)
    if nir < 0.1 and visible < 0.2 and (swir1 < 0.015 or (nir < 0.7 * green and not swir1 > nir)):
        return WATER if nir < max(1.2 * green, 0.03) else UNKNOWN
    if min(green, red, nir) > 0.4 and not blue < 0.85 * red:
        return SNOW if swir1 < 0.85 * red else UNKNOWN if np.isnan(swir1) else BUILT
    greenness = (nir - red) / max(nir + red, 1e-9)
    if greenness > 0.5 and nir > 0.08:
        # Leaves hold water, which absorbs in the short-wave. Artificial turf does not.
        return UNKNOWN if swir2 > 0.75 * nir or green < 0.75 * red else GREEN
    if visible < 0.025:
        return UNKNOWN
    # Soil and straw rise steadily from the blue into the short-wave. Red roof tiles rise steeply
    # between the green and the red.
    rising = red > 1.05 * green and greenness > 0.1 and not swir1 < 0.95 * nir
    if rising and red < 1.7 * green and not blue > 0.7 * red:
        return DRY
    return BUILT if greenness < 0.35 else UNKNOWN


def window_means(wavelengths: Array, spectra: Array) -> Array:
    """Return (6, N): blue, green, red, near infrared and the two short-wave windows, or NaN."""
    return np.array([_means(wavelengths, spectra, *window) for window in _WINDOWS])


def water_and_snow(wavelengths: Array, reflectance: Array) -> tuple[Array, Array]:
    """Say which of (bands, N) pixels are plainly all water, and which all snow."""
    _, green, red, nir, swir, _ = window_means(wavelengths, reflectance)
    # Without the short-wave, shadows pass for water unless it is darker still.
    dark = np.where(np.isnan(swir), nir < 0.02, (nir < 0.08) & (swir < 0.03))
    return dark & (nir < 0.8 * green), (np.minimum(red, nir) > 0.4) & (swir < 0.3 * green)


def kinds_of(wavelengths: Array, spectra: Array) -> list[str]:
    """Return the kind of each of (bands, K) spectra of one scene or library, with NaN for gaps."""
    windows = window_means(wavelengths, spectra)
    unit = _reflectance_unit(wavelengths, spectra, windows)
    return [_kind(*means) for means in (windows / unit).T.tolist()]
