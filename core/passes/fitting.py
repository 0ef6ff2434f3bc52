"""From scenes to endmembers: survey them, and run a method on the sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..limits import MAX_WHOLE_SCENE_VALUES
from ..model.mapping.abundance import Inversion, endmember_brightness, loss_weights, restrained
from ..model.measuring.count import distinct_pixels, estimate
from ..model.methods import REGISTRY
from ..model.problem import Fit, Problem, Tick, part
from ..runtime.execution import Runner
from ..scenes.scene import Scene
from .sampling import pixel_count
from .solution import Solution
from .survey import Survey, survey


def _check_count(count: int, bands: int, pixels: int) -> None:
    for available, what in ((bands, "usable bands"), (pixels, "distinct valid pixels")):
        if count > available:
            raise InputError(
                f"{count} endmembers were asked for, but the scene has only {available} {what}. "
                f"Ask for at most {available}."
            )


def _inversion(sample: Survey, fit: Fit, blind_to_noise: bool, tick: Tick) -> Inversion:
    """Give the endmembers the brightness that makes fractions areas, and weigh the bands."""
    endmembers = np.where(fit.endmembers.any(axis=0), fit.endmembers, 1e-9)
    pixels = sample.pixels[:, sample.ordinary]
    trust = np.ones_like(sample.trust) if blind_to_noise else sample.trust
    weights = loss_weights(pixels, endmembers, trust, fit.loss_power, part(tick, 0, 0.3))
    if fit.resolved.get("brightness") == "fixed":
        return Inversion(endmembers, weights, np.inf)
    if fit.abundance is not None:
        brightness = endmember_brightness(fit.abundance[:, sample.ordinary])
        fit.abundance = fit.abundance / brightness[:, None]
        return Inversion(endmembers * brightness, weights)
    amounts = Inversion(endmembers, weights).amounts(pixels, part(tick, 0.3, 0.9))
    free = Inversion(endmembers * endmember_brightness(amounts), weights)
    return restrained(pixels, free, part(tick, 0.9, 1))


def solve(scenes: Sequence[Scene], count: int | None, runner: Runner) -> Solution:
    """Return the endmembers, brightest first. With no `count`, it is estimated."""
    options, monitor = runner.options, runner.monitor
    method = REGISTRY[options.method]
    values = pixel_count(scenes) * len(scenes[0].info.bands)
    if method.whole_scene and values > MAX_WHOLE_SCENE_VALUES:
        raise InputError(
            f"{options.method} holds the whole scene in memory, and its limit is "
            f"{MAX_WHOLE_SCENE_VALUES:,} values (pixels × bands). This has {values:,}. "
            "Clip the scene, or use the method rrlbs, which has no such limit."
        )
    with monitor.stage("sampling", 0, 0.2) as tick:
        sample = survey(scenes, runner, tick, everything=method.whole_scene)
    with monitor.stage("fitting", 0.2, 0.5) as tick:
        evidence = None
        if count is None:
            evidence = estimate(sample.pixels[:, sample.ordinary], sample.trust)
            count = evidence.recommended
        distinct = int(sample.ordinary[distinct_pixels(sample.pixels)].sum())
        _check_count(count, len(sample.pixels), distinct)
        guidance, sigma = sample.initial_guidance(options.sigma)
        problem = Problem(
            sample.pixels,
            sample.neighbours,
            sample.trust,
            sample.ordinary,
            guidance,
            count,
            options,
        )
        fit = method.fit(problem, part(tick, 0.05, 0.9))
        inversion = _inversion(sample, fit, options.method != "rrlbs", part(tick, 0.9, 1))

    order = np.argsort(-(sample.trust @ inversion.endmembers), kind="stable")
    fit.abundance = None if fit.abundance is None else fit.abundance[order]
    fit.start_angles = None if fit.start_angles is None else fit.start_angles[:, order]
    inversion = replace(inversion, endmembers=inversion.endmembers[:, order])
    names = [f"endmember {number}" for number in range(1, count + 1)]
    return Solution(sample, names, inversion, sigma, fit, method.guidance_name, evidence)
