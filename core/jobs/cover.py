"""Map the cover of classes, from a library, samples or plots, or with no labels at all."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..dependencies import library_file
from ..fitting.classes import learn_cover
from ..fitting.labels import Labels, layer_for
from ..fitting.standard_classes import StandardLabels
from ..io.libraries.library import Library
from ..io.libraries.read import read_library
from ..io.open import open_scenes
from ..io.plots import Plots, classes_meant, read_plots
from ..io.scene import SceneInfo
from ..io.vectors import Features
from ..legend import STANDARD_CLASSES
from ..mapping import Solution
from ..monitor import Monitor
from ..notices import InputError, OptionError, Warn
from ..options import Options
from ..result.destinations import Destinations
from ..result.produce import produce
from ..result.record import Request
from ..result.result import Result
from ..runtime import Runner
from ..sample import take_sample


def _unlabelled(
    none: Labels,
    plots: Plots | None,
    classes: str | None,
    scene: SceneInfo,
    options: Options,
    warn: Warn,
) -> Labels:
    """Return the standard labels, or `none` where the plots must do alone."""
    if plots is None:
        return StandardLabels.for_scene(scene, classes, warn)
    if all(classes_meant(name, STANDARD_CLASSES) for name in plots.names) and library_file():
        named = zip(plots.names, plots.fractions.T)
        with suppress(InputError, OptionError):  # the scene may not suit them
            found = classes if classes and "=" not in classes else None
            return StandardLabels.for_scene(
                scene, found or ",".join(n for n, c in named if c.any()), warn
            )
    if (
        (classes and "=" not in classes)
        or options.no_endmembers
        or options.guidance_mode != Options.guidance_mode
    ):
        raise OptionError(
            "The class field (--classes) and the options for experiments are for a library or "
            "samples, since plots have a field for each class. Leave them out.",
            parameter="classes",
        )
    return none


def cover(
    inputs: Sequence[Any],
    library: str | Path | Library | None,
    samples: str | Path | Features | None,
    field: str | None,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
    plots: str | Path | Features | None = None,
) -> Result:
    """Map the inputs with a band for each value of `field`, in order of first appearance.

    Classes that only the `plots` have come last. With no library or samples, the standard classes
    are mapped, or those of them that `field` names, unless the plots have classes of their own.
    """
    with open_scenes(inputs, options, monitor) as scenes:
        known = read_library(library, monitor.warn) if library else None
        grids, progress = [scene.info.grid for scene in scenes], monitor.early_progress("reading")
        marked = layer_for(samples, grids, field, True, progress) if samples else None
        surveyed = layer_for(plots, grids, field, False, progress) if plots else None
        info, warn = scenes[0].info, monitor.warn
        labels = Labels.of(known, marked, field, info, warn)
        filled = read_plots(surveyed, labels.class_names, warn) if surveyed else None
        if not labels.given:
            labels = _unlabelled(labels, filled, field, info, options, warn)
        arguments = {
            "library": known and str(known.path),
            "samples": marked and marked.name,
            "classes": field,
            "plots": surveyed and surveyed.name,
        }
        request = Request("cover", replace(options, intervals=True), arguments)
        files = [file for source in (known, marked, surveyed) if source for file in source.files]

        def solve(runner: Runner) -> Solution:
            with monitor.stage("sampling", 0, 0.16) as progress:
                sample = take_sample(scenes, runner, progress, covered=labels.covered)
            return Solution.of(learn_cover(sample, labels, filled, runner), sample)

        return produce(request, scenes, files, solve, destinations, monitor)
