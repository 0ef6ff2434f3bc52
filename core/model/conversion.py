"""Convert another sensor's bands to a model's.

A model's band is read from the scene where that has it, or has narrow bands around it. The others
are estimated from the observed ones, by how the bands vary together in the model's baseline pixels.
Those pixels also show how much that changes the fractions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..spectra.noise import principal_axes, second_moments
from ..spectra.resample import SAME_NM, band_widths, resampling_matrix
from .model import Model

#: Wide bands are also the same if their centres agree to this share of their width, as between the
#: sensors of one series.
SAME_SHARE = 0.1
#: A band that is this many times as wide as the model's cannot stand in for it.
BROAD = 2.0
#: Past this many components, the baseline pixels hold noise.
SIGNAL_COMPONENTS = 25


@dataclass(frozen=True)
class Conversion:
    """Takes a scene's bands to a model's used bands, both in physical units."""

    #: (model's used bands, all the scene's bands)
    matrix: Array
    #: How many of the model's bands are interpolated, and how many estimated from other bands.
    resampled: int
    estimated: int
    #: The share of the area that the estimate moves, on the model's baseline pixels.
    moved: float

    @property
    def needed(self) -> Array:
        """True for each of the scene's bands that is read."""
        return np.abs(self.matrix).sum(axis=0) > 0


@dataclass(frozen=True)
class _Observations:
    """What a scene shows of a model's spectrum: a row for each observation."""

    of_scene: Array  #: (observations, all the scene's bands)
    of_model: Array  #: (observations, the model's used bands)
    #: True for each of the model's bands that is observed itself, and for each that is copied.
    seen: Array
    copied: Array


def _by_number(model: Model, usable: Array) -> _Observations:
    used = model.materials.used
    seen = usable[used]
    return _Observations(np.eye(len(used))[used][seen], np.eye(len(seen))[seen], seen, seen)


def _by_wavelength(model: Model, wavelengths: Array, widths: Array, usable: Array) -> _Observations:
    materials, known = model.materials, np.isfinite(wavelengths)
    scene_widths = np.full(len(wavelengths), np.nan)
    scene_widths[known] = band_widths(wavelengths[known], widths[known])
    all_widths = band_widths(materials.wavelengths, materials.widths)
    centres, model_widths = materials.wavelengths[materials.used], all_widths[materials.used]

    apart = np.nan_to_num(np.abs(centres[:, None] - wavelengths), nan=np.inf)
    broad = usable & known & (scene_widths > BROAD * model_widths[apart.argmin(axis=0)])
    narrow = usable & known & ~broad
    direct = np.zeros(apart.shape)
    direct[:, known] = resampling_matrix(
        wavelengths[known], widths[known], narrow[known], centres, model_widths
    )
    nearest = np.where(narrow, apart, np.inf).argmin(axis=1)
    close = apart[np.arange(len(centres)), nearest] <= np.fmax(SAME_NM, SAME_SHARE * model_widths)
    copied = close & narrow[nearest] & (BROAD * scene_widths[nearest] >= model_widths)
    direct[copied] = np.eye(len(wavelengths))[nearest[copied]]
    seen = np.isfinite(direct.sum(axis=1))

    responses = resampling_matrix(
        materials.wavelengths,
        materials.widths,
        materials.used,
        wavelengths[broad],
        scene_widths[broad],
    )[:, materials.used]
    covered = np.isfinite(responses).all(axis=1)
    return _Observations(
        of_scene=np.vstack([direct[seen], np.eye(len(wavelengths))[broad][covered]]),
        of_model=np.vstack([np.eye(len(centres))[seen], responses[covered]]),
        seen=seen,
        copied=copied,
    )


def _estimator(observe: Array, pixels: Array) -> Array:
    """Return the least-squares estimator of spectra like `pixels` from `observe` times them.

    The estimate reproduces the observations, so whatever is odd in them stays in the residual.
    """
    moments = second_moments(pixels)
    values = principal_axes(moments)[0]
    noise = values[SIGNAL_COMPONENTS:].sum() / len(values) + 1e-7 * values.mean()
    cross = (moments + noise * np.eye(len(moments))) @ observe.T
    # Each observation is scaled to unit variance, so that the cut-off drops only repeats.
    scale = 1 / np.sqrt(np.einsum("ob,bo->o", observe, cross))
    inverse = np.linalg.pinv(observe @ cross * np.outer(scale, scale), 1e-12, hermitian=True)
    return cross @ (inverse * np.outer(scale, scale))


def _moved(model: Model, observe: Array) -> float:
    """Return the share of the area that estimating bands moves, by two-fold cross-validation."""
    pixels = model.baseline.pixels.astype(float)
    halves = [pixels[:, 0::2], pixels[:, 1::2]] if pixels.shape[1] > 1 else [pixels, pixels]
    estimates = [_estimator(observe, a) @ observe @ b for a, b in zip(halves[::-1], halves)]
    difference = model.fractions(np.hstack(estimates)) - model.fractions(np.hstack(halves))
    return float(np.abs(difference).sum(axis=0).mean() / 2)


def conversion(model: Model, wavelengths: Array, widths: Array, usable: Array) -> Conversion | None:
    """Return the conversion from a scene's `usable` bands, or None if they show too little.

    Unless they are the model's own bands, both sides must have wavelengths.
    """
    if model.materials.has_bands(wavelengths):
        observations = _by_number(model, usable)
    else:
        observations = _by_wavelength(model, wavelengths, widths, usable)
    seen, resampled = observations.seen, int((observations.seen & ~observations.copied).sum())
    if seen.all():
        return Conversion(observations.of_scene[: len(seen)], resampled, 0, 0.0)
    if len(observations.of_model) < 2:
        return None
    observe = observations.of_model / model.gain  # of weighted pixels, whose noise is even
    estimator = _estimator(observe, model.baseline.pixels) / model.gain[:, None]
    matrix = estimator @ observations.of_scene
    return Conversion(matrix, resampled, int((~seen).sum()), _moved(model, observe))
