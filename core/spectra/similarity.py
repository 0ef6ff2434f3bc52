"""How alike two sets of spectra are, in shape and in units. Both are (bands, N)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, thinned

#: Light, haze and season change a surface's brightness by less than this factor.
BRIGHTNESS_RANGE = 2.0
#: In radians. Another landscape's pixels are within 0.2 of a scene's nearest, and radiance is
#: over 0.4 from reflectance.
OTHER_QUANTITY = 0.3
#: Darkest values that differ by this share of a bright value may hide an offset. Those of real
#: landscapes mostly differ by less.
SUSPECT_OFFSET = 0.12
#: Radiance falls below this share of its surroundings where water vapour absorbs, at 940 nm.
VAPOUR_DIP = 0.6


def spectral_angles(first: Array, second: Array) -> Array:
    """Return the angle in radians between each column of `first` and each of `second`.

    >>> spectral_angles(np.eye(2), np.array([[3.0], [0.0]])).round(4).tolist()
    [[0.0], [1.5708]]
    """
    first, second = first.astype(float), second.astype(float)
    lengths = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
    return np.arccos(np.clip(first.T @ second / np.maximum(lengths, 1e-300), -1, 1))


def match(reference: Array, found: Array) -> tuple[Array, Array]:
    """Return, for each reference spectrum, its partner's index and angle, at least total angle."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and unmixing does without

    angles = spectral_angles(reference, found)
    rows, order = linear_sum_assignment(angles)
    return order, angles[rows, order]


def to_peak_fractions(abundance: Array, peaks: Array) -> Array:
    """Convert area fractions to those of endmembers that are each scaled to a peak of 1."""
    scaled = abundance * peaks.reshape(-1, *[1] * (abundance.ndim - 1))
    return scaled / np.maximum(scaled.sum(axis=0), 1e-300)


def fractions(amounts: Array) -> Array:
    """Normalise each column to a sum of 1. A pixel that nothing explains is shared evenly."""
    total = amounts.sum(axis=0)
    return np.where(total > 0, amounts / np.where(total > 0, total, 1), 1 / len(amounts))


class Likeness(NamedTuple):
    """How spectra compare with known ones.

    Each is compared with the known spectrum of the nearest shape, so that a difference in land
    cover does not pass for one in units.
    """

    #: The median ratio of their brightness, and the median angle between them.
    ratio: float
    angle: float

    @property
    def factor(self) -> float:
        """The power of ten that best undoes the ratio."""
        return 10.0 ** -round(np.log10(self.ratio))

    @property
    def converts(self) -> bool:
        """Whether that factor brings them to the known ones' brightness."""
        return 1 / BRIGHTNESS_RANGE <= self.ratio * self.factor <= BRIGHTNESS_RANGE


def likeness(spectra: Array, known: Array) -> Likeness:
    """Compare spectra with known ones."""
    spectra, known = thinned(spectra, 500), thinned(known, 500)
    lengths, known_lengths = (
        np.sqrt(np.einsum("ln,ln->n", v, v, dtype=float)) + 1e-30 for v in (spectra, known)
    )
    cosines = (spectra / lengths).astype(np.float32).T @ (known / known_lengths).astype(np.float32)
    nearest = cosines.argmax(axis=1)
    ratio = np.median((lengths - 1e-30) / known_lengths[nearest])
    angle = np.arccos(np.median(cosines[np.arange(len(nearest)), nearest]).clip(-1, 1))
    return Likeness(float(ratio) or 1.0, float(angle))


def darkest(spectra: Array) -> float:
    """Return the value that the darkest spectra reach in some band."""
    return float(np.quantile(spectra.min(axis=0), 0.01))


def brightest(spectra: Array) -> float:
    """Return the 99th percentile of the absolute values."""
    return float(np.quantile(np.abs(thinned(spectra, 1000)), 0.99))


def vapour_dip(wavelengths: Array, spectra: Array) -> float:
    """Return the mean value at 940 nm as a share of that at 870 nm, or NaN if either is missing."""
    windows = [
        (wavelengths >= low) & (wavelengths <= high) for low, high in ((930, 955), (850, 890))
    ]
    parts = [spectra[window][np.isfinite(spectra[window])] for window in windows]
    if not all(part.size for part in parts) or not parts[1].mean() > 0:
        return np.nan
    return float(parts[0].mean() / parts[1].mean())


def hides_offset(pixels: Array, library: Array) -> bool:
    """Say whether a scene's pixels match a library's spectra much better without an offset."""
    pixels, library, floor = thinned(pixels, 2000), thinned(library, 300), darkest(pixels)
    if floor < SUSPECT_OFFSET * brightest(pixels):
        return False
    # A little of the darkest value is real.
    as_given, less = (
        spectral_angles(library, pixels - share * floor).min(axis=1) for share in (0, 0.95)
    )
    return bool(less.mean() < 0.6 * as_given.mean() and as_given.mean() > 0.05)
