"""Map scenes with the model of an earlier result. Nothing is fitted."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..fitting.transfer import adapt, check_fit
from ..io.open import Failures, open_scenes
from ..io.scene import Scene, Source
from ..mapping import Solution
from ..model.model import Model
from ..monitor import Monitor, subprogress
from ..options import Options
from ..result.archive import produce_archive
from ..result.destinations import Destinations
from ..result.produce import produce
from ..result.record import Request
from ..result.result import Result
from ..result.saved_model import given_model
from ..runtime import Runner
from ..sample import no_valid_pixels


def _adapt_all(model: Model, scenes: Sequence[Scene], runner: Runner) -> Solution:
    inputs, unexplained = [], []
    with runner.monitor.stage("checking", 0, 0.5) as progress:
        for number, scene in enumerate(scenes):
            scene_progress = subprogress(progress, number, number + 1, len(scenes))
            adapted = adapt(model, scene, runner, scene_progress)
            inputs.append(adapted.input)
            if adapted.pixels.size:
                model = model.calibrated_on(adapted.pixels)
                unexplained.append(check_fit(model, adapted, runner.monitor.warn))
    if not unexplained:
        raise no_valid_pixels(scenes)
    return Solution.applying(model, inputs, unexplained)


def apply(
    inputs: Sequence[Any],
    source: str | Path | Model,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map each input by itself with the model of a result, a model file, or a model.

    Several files are an archive, in which a bad scene stops no other: see `raise_failures`.
    """
    model, title, files = given_model(source, monitor.warn)
    options = replace(options, intervals=model.margins is not None)
    request = Request("apply", options, {"model": title}, model.estimator.count)
    sources = [item.data if isinstance(item, Source) else item for item in inputs]
    are_files = all(isinstance(data, (str, os.PathLike)) for data in sources)
    failed: Failures | None = {} if are_files and destinations and not destinations.copies else None
    with open_scenes(inputs, options, monitor, same_bands=False, failed=failed) as scenes:
        if failed and not scenes:
            raise next(iter(failed.values()))
        if destinations is None or failed is None or len(scenes) + len(failed) == 1:
            solve = partial(_adapt_all, model, scenes)
            return produce(request, scenes, files, solve, destinations, monitor)
        errors = {name: str(error) for name, error in failed.items()}
        return produce_archive(request, model, scenes, errors, files, destinations, monitor)
