"""Bring a library spectrum to a sensor's bands."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

#: Bands whose centres agree this well, in nm, are the same band.
SAME_BAND = 0.06
#: A sensor's calibration drifts by less than this many nm between dates.
SAME_NM = 1.0
#: A step between samples this many times the usual one nearby is a gap, not coarse sampling.
GAP_FACTOR = 3.0
#: So is any step above this share of the wavelength, such as those between Landsat's bands.
GAP_SHARE = 0.15
#: A band that stands alone is taken to be no wider than this share of its wavelength. Those of
#: Landsat, Sentinel-2 and PACE have 2% to 13%, and one that is too wide takes in water vapour.
ISOLATED_WIDTH = 0.05
#: Bands adjoin, however coarse they are, where successive steps agree to this share.
EVEN_STEPS = 0.1
#: Where the Gaussian response is evaluated, in full widths at half maximum.
_OFFSETS = np.linspace(-1.5, 1.5, 61)
_RESPONSE = np.exp(-4 * np.log(2) * _OFFSETS**2)


def band_widths(wavelengths: Array, widths: Array) -> Array:
    """Return the widths. An unstated one is the spacing, but is limited for an isolated band."""
    order = np.argsort(wavelengths)
    steps = np.diff(np.pad(wavelengths[order].astype(float), 2, constant_values=np.nan))
    even = np.abs(np.diff(steps)) <= EVEN_STEPS * steps[1:]
    adjoining = np.fmin(
        np.where(even[:-2] | even[1:-1], steps[1:-2], np.nan),
        np.where(even[1:-1] | even[2:], steps[2:-1], np.nan),
    )
    limits = np.fmax(adjoining, ISOLATED_WIDTH * wavelengths[order])
    spacing = np.empty(len(order))
    spacing[order] = np.fmin(np.fmin(steps[1:-2], steps[2:-1]), limits)
    return np.where(widths > 0, widths, np.nan_to_num(spacing))


def _covered_steps(wavelengths: Array, values: Array) -> Array:
    """Say, for each step between sorted samples, whether interpolating across it is fair."""
    steps = np.diff(wavelengths)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, mode="reflect"), 9)
    usual = np.sort(nearby, axis=1)[:, 6]  # not the median: overlapping detectors give tiny steps
    known = np.isfinite(values)
    small = (steps <= GAP_FACTOR * usual) & (steps <= GAP_SHARE * wavelengths[1:])
    return small & known[:-1] & known[1:]


def resample(
    wavelengths: Array, values: Array, source_widths: Array, centres: Array, widths: Array
) -> Array:
    """Return the spectrum as bands with these centres and widths would see it.

    A band whose centre lies outside the samples, or in a gap, is NaN: nothing is extrapolated.
    A spectrum that has the sensor's bands already is taken as it is.
    """
    if len(wavelengths) == len(centres) and (np.abs(wavelengths - centres) <= SAME_BAND).all():
        return values.astype(float)
    wavelengths, first = np.unique(wavelengths, return_index=True)
    values, source_widths = values[first], source_widths[first]
    distances = np.abs(wavelengths[:, None] - centres)
    nearest, same = distances.argmin(axis=0), distances.min(axis=0) <= SAME_BAND
    coinciding = np.where(same, values[nearest], np.nan)
    if same.sum() >= 0.9 * len(wavelengths) or len(wavelengths) < 2:
        return coinciding

    # The library's own response has blurred the spectrum already.
    blur = np.sqrt(np.maximum(widths**2 - np.nan_to_num(source_widths[nearest]) ** 2, 0))
    points = centres[:, None] + blur[:, None] * _OFFSETS
    covered = np.concatenate([[False], _covered_steps(wavelengths, values), [False]])
    inside = covered[np.searchsorted(wavelengths, points)]
    weights = inside * _RESPONSE
    seen = np.interp(points, wavelengths, np.nan_to_num(values))
    means = np.where(inside, seen * weights, 0).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-30)
    return np.where(inside[:, len(_OFFSETS) // 2], means, coinciding)


def resampling_matrix(
    wavelengths: Array, source_widths: Array, usable: Array, centres: Array, widths: Array
) -> Array:
    """Return the (centres, wavelengths) matrix that does `resample` on the `usable` samples.

    The row of a band that cannot be resampled has NaN.
    """
    matrix, blank = np.zeros((len(centres), len(wavelengths))), np.where(usable, 0, np.nan)
    if len(centres):
        matrix += resample(wavelengths, blank, source_widths, centres, widths)[:, None]
        for sample in np.flatnonzero(usable):
            unit = blank + (np.arange(len(blank)) == sample)
            matrix[:, sample] = resample(wavelengths, unit, source_widths, centres, widths)
    return matrix
