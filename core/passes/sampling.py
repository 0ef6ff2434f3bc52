"""The first pass over the scenes: a sample, and what it says about the bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..io.decoder import Decoder
from ..io.scene import Scene
from ..model.materials import NOISY, NOISY_WEIGHT
from ..model.measuring import usable
from ..monitor import Progress, subprogress
from ..notices import InputError, OptionError
from ..options import Options, parse_band_list
from ..runtime import Runner
from ..spectra import noise
from ..unmixing import guidance
from ..unmixing.abundance import thinned
from ..unmixing.problem import Problem
from .drawing import (
    SAMPLE_PIXELS,
    draw_pixels,
    fill_in_bands,
    find_neighbours,
    pixel_count,
    split_positions,
)
from .units import in_same_units

#: Warn once holes in the used bands cost this share of the pixels.
NOTABLE_HOLES = 0.01
#: Reflectance dips below zero here and there. Components and decibels are negative throughout.
NOTABLE_NEGATIVES = 0.25


class NoValidPixels(InputError):
    """The scenes have no pixel to map."""


@dataclass(frozen=True)
class Sample:
    """Valid pixels in the used bands. Times `level`, they are in physical units."""

    scenes: Sequence[Scene]
    wavelengths: Array  #: of all bands
    widths: Array
    reasons: Array  #: for each band, why it is left out, or ""
    level: float
    pixels: Array
    positions: Array
    trusts_all_bands: bool
    #: For each scene, how many pixels its quality layers left out.
    flagged: list[int]

    @cached_property
    def _screening(self) -> noise.Screening:
        """It takes longer than mapping a small tile, so it is done only if it is asked for."""
        return noise.screen(self.pixels)

    @property
    def noise_weights(self) -> Array:
        """For each used band: 1 if it is good, and less if it is noisy."""
        return np.ones(len(self.pixels)) if self.trusts_all_bands else self._screening.noise_weights

    @property
    def inliers(self) -> Array:
        """False for each pixel that is spiked or saturated."""
        return self._screening.inliers

    @cached_property
    def neighbours(self) -> Array:
        """Each pixel's neighbours within the sample, as `find_neighbours` gives them."""
        return find_neighbours(self.positions)

    @property
    def used(self) -> Array:
        """True for each used band."""
        return self.reasons == ""

    @property
    def band_reasons(self) -> Array:
        """For all bands: why each is left out or counts for little, or ""."""
        return np.where(self.on_all_bands(self.noise_weights) < NOISY_WEIGHT, NOISY, self.reasons)

    def weighted(self, spectra: Array) -> Array:
        """Multiply (used bands, N) spectra by the noise weights, in their own precision."""
        return spectra * self.noise_weights.astype(spectra.dtype)[:, None]

    def decoder(self, scene: Scene) -> Decoder:
        """Return what turns a scene's blocks into `pixels` times the noise weights."""
        bands, factor = scene.info.bands, self.noise_weights / self.level
        gain, shift = bands.scale[self.used] * factor, bands.offset[self.used] * factor
        return Decoder(self.used, gain, shift, scene.info.nodata)

    def on_all_bands(self, values: Array) -> Array:
        """Spread rows for the used bands over all bands, with NaN for the others."""
        spread = np.full((len(self.reasons), *values.shape[1:]), np.nan)
        spread[self.used] = values
        return spread

    def problem(self, count: int, options: Options) -> tuple[Problem, float]:
        """Return the sample as a method sees it, and the σ of its guidance."""
        initial, sigma = self.initial_guidance(options.sigma)
        known = self.pixels, self.neighbours, self.noise_weights, self.inliers, initial
        return Problem(*known, count, options), sigma

    def initial_guidance(self, sigma: float | None) -> tuple[Array, float]:
        """Return the sample's 4-neighbour guidance and σ, given σ in physical units or None."""
        distances = guidance.neighbour_distances(self.weighted(self.pixels), self.neighbours)
        scaled = guidance.typical_distance(distances) if sigma is None else sigma / self.level**2
        return guidance.rescale_to_own_range(guidance.mean_similarity(distances, scaled)), scaled


def _declared_reasons(scenes: Sequence[Scene], options: Options) -> Array:
    count, listed = len(scenes[0].info.bands), parse_band_list(options.bad_bands)
    if listed and listed[-1] > count:
        raise OptionError(
            f"The bands to leave out (--bad-bands) include {listed[-1]}, but the scene has only "
            f"{count}. Correct the list."
        )
    reasons = np.full(count, "", object)
    for scene in scenes:
        reasons[scene.info.bands.flagged] = "flagged bad"
        reasons[list(scene.info.bands.ancillary)] = "not a spectral band"
        if scene.info.bands.alpha is not None:
            reasons[scene.info.bands.alpha] = "alpha band"
    reasons[[band - 1 for band in listed]] = "excluded by the user"
    return reasons


def _require_bands(reasons: Array, name: str) -> None:
    if (reasons == "").sum() < 2:
        why = ", ".join(f"{(reasons == r).sum()} {r}" for r in sorted(set(reasons) - {""}))
        raise InputError(
            f"{name} has fewer than two usable bands ({why}). Unmixing needs pixels that differ "
            "from each other in several bands: check the scene, the mask and the band list."
        )


def _title(scenes: Sequence[Scene]) -> str:
    return scenes[0].info.name if len(scenes) == 1 else "The set of inputs"


def no_valid_pixels(scenes: Sequence[Scene]) -> NoValidPixels:
    """Return the error for scenes that have nothing to map."""
    return NoValidPixels(
        f"{_title(scenes)} has no valid pixel: each is no-data, fill, flagged or masked in some "
        f"band. Check the no-data value, and that the mask or extent overlaps the scene."
    )


def _about_flags(scene: Scene, count: int, options: Options) -> str:
    labels = ", ".join(dict.fromkeys(flag.label for flag in scene.info.flags))
    by_product = len(scene.info.flags) > bool(options.quality)
    return (
        f"{count:,} pixels of {scene.info.stem} ({count / pixel_count([scene]):.1%}) are "
        f"flagged as "
        f"{labels}, and were left out." + " To map them, use --keep-flagged." * by_product
    )


def _first_known(choices: list[Array]) -> Array:
    return next((values for values in choices if np.isfinite(values).any()), choices[0])


def take_sample(
    scenes: Sequence[Scene],
    runner: Runner,
    progress: Progress,
    size: int | None = SAMPLE_PIXELS,
    covered: Array | None = None,
    by_transects: bool = False,
) -> Sample:
    """Draw about `size` pixels, or all for None.

    `covered` marks the bands that known endmembers have values for. A sample `by_transects`
    spares most of a pass over one scene, and has no neighbours.
    """
    options, warn = runner.options, runner.monitor.warn
    name = _title(scenes)
    reasons = _declared_reasons(scenes, options)
    if covered is not None:
        reasons[~covered & (reasons == "")] = "not in the library"
    _require_bands(reasons, name)

    drawing = subprogress(progress, 0, 0.8)
    drawn = draw_pixels(scenes, reasons == "", size, runner, drawing, by_transects)
    flagged = [drawn.flagged[number] for number in range(len(scenes))]
    for scene, count in zip(scenes, flagged):
        if count:
            warn(_about_flags(scene, count, options))
    if not len(drawn.positions):
        raise no_valid_pixels(scenes)
    found, whole = usable.judge(drawn.values, keep_constant=covered is not None)
    reasons = np.where(reasons == "", found, reasons)
    _require_bands(reasons, name)
    holed = 1 - whole.mean()
    whole &= ~fill_in_bands(drawn, scenes, reasons == "")
    if not whole.any():
        raise no_valid_pixels(scenes)
    pixels = np.compress(reasons == "", drawn.values if whole.all() else drawn.values[whole], 1).T
    positions, fills = drawn.positions[whole], drawn.fills
    del drawn
    scenes = in_same_units(scenes, pixels, split_positions(positions)[0], warn)
    some = thinned(pixels, 1000)
    level = float(np.quantile(np.abs(some), 0.99)) or float(np.abs(pixels).max()) or 1.0
    pixels /= level

    for scene in scenes:
        for message in scene.info.warnings:
            warn(message)
    for number, value in sorted(fills - {(n, s.info.fill) for n, s in enumerate(scenes)}):
        warn(
            f"{scenes[number].info.stem} has pixels with {value:g} in every band, and does not "
            "declare that as no-data. They were taken for fill and left out."
        )
    if holed > NOTABLE_HOLES:
        warn(
            f"{holed:.0%} of the pixels lack a value in some used band, and were left "
            "out. If that is unexpected, check that the no-data value is not a real value too."
        )
    if (some < 0).mean() > NOTABLE_NEGATIVES:
        warn(
            f"{(some < 0).mean():.0%} of the values are negative. Unmixing needs reflectance or "
            "radiance, not components or decibels. Check the scene's offset."
        )
    return Sample(
        scenes,
        _first_known([scene.info.bands.wavelengths for scene in scenes]),
        _first_known([scene.info.bands.widths for scene in scenes]),
        reasons,
        level,
        pixels,
        positions,
        options.trust_all_bands,
        flagged,
    )
