"""What a spectrum looks like: its broad kind, and its colour in a picture.

Kinds come from rules. The nearest of earthlib's spectra would need no thresholds, but gives a
fitting kind to only 58 of the Berlin library's 75 spectra, and knows no water or snow.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..legend import BUILT, COMPOSITES, DRY, GREEN, SNOW, UNKNOWN, WATER
from .similarity import VAPOUR_DIP, vapour_dip

#: Blue, green, red, near infrared and the two short-wave windows, in nm. All avoid water vapour,
#: and are wide enough to hold a band of Landsat or Sentinel-2.
_WINDOWS = ((440, 510), (530, 580), (640, 690), (780, 900), (1550, 1700), (2080, 2260))
#: Reflectance stays below this, even on sunlit slopes of snow.
BRIGHTEST = 1.5
#: A scene of reflectance has something brighter than this.
DIMMEST = 0.015

#: A band stands for a colour if its centre is within this share of the colour's wavelength.
NEAR = 0.1
#: The shares of the pixels that are shown as black, and as white.
BLACK, WHITE = 0.005, 0.99
#: Reflectance is mostly low, so the darker levels are spread out.
GAMMA = 0.7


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


def composite_bands(wavelengths: Array, good: Array, composite: str) -> list[int] | None:
    """Return the `good` bands that are nearest to a composite's, or None if one is too far.

    >>> composite_bands(np.array([480.0, 560, 655, 865]), np.ones(4, bool), "false colour")
    [3, 2, 1]
    """
    wanted = np.vstack(COMPOSITES[composite])
    apart = np.nan_to_num(np.abs(np.where(good, wavelengths, np.nan) / wanted - 1), nan=np.inf)
    return apart.argmin(axis=1).tolist() if apart.min(axis=1).max() < NEAR else None


def stretch(values: Array) -> tuple[float, float]:
    """Return the values that are shown as black and as white."""
    low, high = np.quantile(values, [BLACK, WHITE]).tolist()
    return low, high if high > low else low + 1


def colour_stretch(pixels: Array) -> tuple[Array, Array]:
    """Return black and white for each band of (3, N) pixels, the longest wavelength first.

    Each band loses its dark level, which is haze, but only as far as haze can explain it: haze
    grows towards the blue, and ever faster. The rest is the colour of the darkest ground, such as
    forest or red sand. The bands share one contrast, which keeps colours true.
    """
    red, green, blue = np.quantile(pixels, BLACK, axis=1).tolist()
    red = min(red, green, blue)
    black = np.array([red, min(green, (red + blue) / 2), blue])
    contrast = np.quantile(pixels - black[:, None], WHITE)
    return black, black + (contrast if contrast > 0 else 1)


def levels(values: Array, low: Array, high: Array) -> Array:
    """Return levels from 1 to 255, which leaves 0 for no-data. NaN stays NaN."""
    return 1 + 254 * ((values - low) / (high - low)).clip(0, 1) ** GAMMA
