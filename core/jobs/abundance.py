"""Map scenes with known endmembers, from a library or an earlier run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..fitting.build import linear_model
from ..fitting.library import library_in_sample_units
from ..io.libraries.library import Library
from ..io.libraries.matching import on_bands
from ..io.libraries.read import read_library
from ..io.open import open_scenes
from ..io.scene import Scene
from ..legend import colours_in
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..mapping import Solution
from ..model.model import Diagnostics
from ..monitor import Monitor, subprogress
from ..notices import InputError
from ..options import MIN_ENDMEMBERS, Options
from ..result.destinations import Destinations
from ..result.produce import produce
from ..result.reader import with_result_details
from ..result.record import Request
from ..result.result import Result
from ..runtime import Runner
from ..sample import take_sample
from ..spectra.similarity import BRIGHTNESS_RANGE
from ..unmixing.abundance import Inversion, loss_weights, restrained, thinned
from ..unmixing.intervals import linear_margins


def _distinct(library: Library, spectra: Array, monitor: Monitor) -> tuple[list[str], Array]:
    """Leave out exact repeats, which would split one material's share, and empty spectra."""
    names = [spectrum.name for spectrum in library.spectra]
    kept: dict[bytes, int] = {}
    for index, name in enumerate(names):
        key = spectra[:, index].tobytes()
        if np.isnan(spectra[:, index]).all():
            monitor.warn(
                "empty-spectrum",
                f"{name} has no value at any of the scene's bands, and was left out.",
            )
        elif key in kept:
            monitor.warn(
                "repeated-spectrum", f"{name} repeats {names[kept[key]]} exactly, and was left out."
            )
        else:
            kept[key] = index
    if not MIN_ENDMEMBERS <= len(kept) <= MAX_KNOWN_ENDMEMBERS:
        raise InputError(
            f"{library.path.name} has {len(kept)} distinct spectra, and mapping takes from "
            f"{MIN_ENDMEMBERS} to {MAX_KNOWN_ENDMEMBERS}. Pass one spectrum for each material, "
            f"or map classes with cover."
        )
    return [names[index] for index in kept.values()], spectra[:, list(kept.values())]


def _check_brightness(free: Inversion, pixels: Array, monitor: Monitor) -> None:
    ratio = float(np.median(free.amounts(thinned(pixels, 500)).sum(axis=0))) or 1.0
    if max(ratio, 1 / ratio) > BRIGHTNESS_RANGE:
        monitor.warn(
            "brightness-mismatch",
            f"The scene is {ratio:.2g} times as bright as the library, which fixed brightness "
            "cannot allow for. Bring them to one scale, or use variable brightness.",
        )


def _solve(
    scenes: Sequence[Scene], library: Library, names: list[str], spectra: Array, runner: Runner
) -> Solution:
    options, monitor = runner.options, runner.monitor
    with monitor.stage("sampling", 0, 0.3) as progress:
        sample = take_sample(scenes, runner, progress, covered=np.isfinite(spectra.sum(axis=1)))
    if len(names) > len(sample.pixels):
        raise InputError(
            f"The library has {len(names)} spectra, but shares only {len(sample.pixels)} usable "
            f"bands with the scene. Keep at most {len(sample.pixels)} spectra, or map classes "
            f"with cover."
        )
    with monitor.stage("fitting", 0.3, 0.5) as progress:
        endmembers = library_in_sample_units(spectra, library.path.name, sample, monitor.warn)
        pixels = sample.pixels[:, sample.inliers]
        weights = loss_weights(
            pixels,
            endmembers,
            sample.noise_weights,
            options.loss_power,
            subprogress(progress, 0, 0.6),
        )
        free = Inversion(endmembers, weights)
        if options.brightness == "fixed":
            _check_brightness(free, pixels, monitor)
            inversion = replace(free, brightness_weight=np.inf)
        else:
            inversion = restrained(pixels, free, subprogress(progress, 0.7, 1))
        _, sigma = sample.initial_guidance(options.sigma)
        margins = (
            linear_margins(inversion, pixels, [], options.seed, progress)
            if options.intervals
            else None
        )
    model = linear_model(sample, names, inversion, sigma, margins, Diagnostics())
    colours = colours_in(*zip(*((one.name, one.attributes) for one in library.spectra)))
    return Solution.of(model.with_colours(colours), sample)


def abundance(
    inputs: Sequence[Any],
    library: str | Path | Library,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map the inputs with the library's spectra as endmembers, in the library's order."""
    with open_scenes(inputs, options, monitor) as scenes:
        known, bands = (
            with_result_details(read_library(library, monitor.warn)),
            scenes[0].info.bands,
        )
        if known.mean_spectra:
            monitor.warn(
                "mean-spectra",
                "These spectra are from a cover or merged result, where each is the mean of "
                "several. As endmembers they can give maps that differ greatly from that "
                "result's. To map as it did, use apply with the result as the model.",
            )
        names, spectra = _distinct(known, on_bands(known, bands), monitor)
        shade = [name for name, values in zip(names, spectra.T) if not np.nan_to_num(values).any()]
        if shade and options.brightness != "fixed":
            monitor.warn(
                "shade-endmember",
                f"{shade[0]} is all zeros, so it is shade, and brightness was fixed for it.",
            )
            options = replace(options, brightness="fixed")
        request = Request("abundance", options, {"library": str(known.path)}, len(names))
        return produce(
            request,
            scenes,
            known.files,
            lambda runner: _solve(scenes, known, names, spectra, runner),
            destinations,
            monitor,
        )
