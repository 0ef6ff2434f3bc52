"""Blind unmixing: a model of the endmembers that a method finds in a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..io.libraries.library import Library
from ..io.scene import Scene
from ..limits import MAX_WHOLE_SCENE_VALUES
from ..model.model import Diagnostics, Model
from ..monitor import Progress, subprogress
from ..notices import InputError
from ..runtime import Runner
from ..sample import SAMPLE_PIXELS, Sample, pixel_count, take_sample
from ..spectra.dimensionality import distinct_pixels, estimate
from ..unmixing.abundance import (
    Inversion,
    area_inversion,
    endmember_brightness,
    loss_weights,
    thinned,
)
from ..unmixing.ensemble import in_order_of
from ..unmixing.intervals import Margins, linear_margins
from ..unmixing.methods import REGISTRY
from ..unmixing.problem import Factorisation
from .build import linear_model
from .library import names_from_library


def _check_count(count: int, bands: int, pixels: int) -> None:
    for available, what in ((bands, "usable bands"), (pixels, "distinct valid pixels")):
        if count > available:
            raise InputError(
                f"{count} endmembers were asked for, but the scene has only {available} {what}. "
                f"Ask for at most {available}."
            )


def _inversion(
    sample: Sample, fit: Factorisation, blind_to_noise: bool, progress: Progress
) -> Inversion:
    """Give the endmembers the brightness that makes fractions areas, and weigh the bands."""
    endmembers = np.where(fit.endmembers.any(axis=0), fit.endmembers, 1e-9)
    pixels = sample.pixels[:, sample.inliers]
    noise_weights = np.ones_like(sample.noise_weights) if blind_to_noise else sample.noise_weights
    weights = loss_weights(
        pixels, endmembers, noise_weights, fit.loss_power, subprogress(progress, 0, 0.3)
    )
    if fit.resolved.get("brightness") == "fixed":
        return Inversion(endmembers, weights, np.inf)
    if fit.abundance is not None:
        brightness = endmember_brightness(fit.abundance[:, sample.inliers])
        fit.abundance = fit.abundance / brightness[:, None]
        return Inversion(endmembers * brightness, weights)
    return area_inversion(pixels, endmembers, weights, subprogress(progress, 0.3, 1))


def _margins(
    sample: Sample, fit: Factorisation, inversion: Inversion, seed: int, progress: Progress
) -> Margins:
    pixels, alternatives = thinned(sample.pixels[:, sample.inliers]), []
    if fit.alternative_endmembers is not None:
        others = in_order_of(inversion.endmembers, fit.alternative_endmembers)
        alternatives = [area_inversion(pixels, other, inversion.band_weights) for other in others]
    return linear_margins(inversion, pixels, alternatives, seed, progress)


def sample_for_method(scenes: Sequence[Scene], runner: Runner) -> Sample:
    """Return the sample that the chosen method needs. Some methods need every pixel."""
    options = runner.options
    method = REGISTRY[options.method]
    values = pixel_count(scenes) * len(scenes[0].info.bands)
    if method.whole_scene and values > MAX_WHOLE_SCENE_VALUES:
        raise InputError(
            f"{options.method} holds the whole scene in memory, and its limit is "
            f"{MAX_WHOLE_SCENE_VALUES:,} values (pixels × bands). This has {values:,}. "
            "Clip the scene, or use the method rrlbs, which has no such limit."
        )
    with runner.monitor.stage("sampling", 0, 0.2) as progress:
        return take_sample(scenes, runner, progress, None if method.whole_scene else SAMPLE_PIXELS)


def fit_endmembers(
    sample: Sample, count: int | None, runner: Runner, library: Library | None = None
) -> Model:
    """Find the endmembers, brightest first. With no `count`, it is estimated."""
    options, monitor = runner.options, runner.monitor
    method = REGISTRY[options.method]
    with monitor.stage("fitting", 0.2, 0.5) as progress:
        evidence = None
        if count is None:
            evidence = estimate(sample.pixels[:, sample.inliers], sample.noise_weights)
            count = evidence.recommended
        distinct = int(sample.inliers[distinct_pixels(sample.pixels)].sum())
        _check_count(count, len(sample.pixels), distinct)
        problem, sigma = sample.problem(count, options)
        fit = method.fit(problem, subprogress(progress, 0.05, 0.9))
        blind_to_noise = options.method != "rrlbs"
        inversion = _inversion(sample, fit, blind_to_noise, subprogress(progress, 0.9, 0.95))
        order = np.argsort(-(sample.noise_weights @ inversion.endmembers), kind="stable")
        margins = None
        if options.intervals:
            rest = subprogress(progress, 0.95, 1)
            margins = _margins(sample, fit, inversion, options.seed, rest).take(order)

    fit, inversion = fit.take(order), replace(inversion, endmembers=inversion.endmembers[:, order])
    names = [f"endmember {number}" for number in range(1, count + 1)]
    if library:
        spectra = sample.on_all_bands(inversion.endmembers * sample.level)
        spectra[sample.band_reasons != ""] = np.nan
        names = names_from_library(library, names, spectra, sample, runner)
    diagnostics = Diagnostics(resolved=fit.resolved, fit=fit, count=evidence)
    model = linear_model(sample, names, inversion, sigma, margins, diagnostics)
    model = replace(model, materials=replace(model.materials, guidance_name=method.guidance_name))
    if fit.abundance is not None:
        note = (
            f"The method {options.method} solves for all the pixels of its scene together. Its "
            "endmembers were applied by least squares, so the maps differ from that method's."
        )
        model = replace(model, notes=(note,))
    return model
