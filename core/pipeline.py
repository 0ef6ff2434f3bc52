"""The steps that every mapping job shares, once it has its model.

    open the scenes → open a sink → sample → fit, or load a model → map_scenes → new_result → finish

A job's own function calls them in this order, as `jobs/unmix.py` does.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from .io.scene import Scene
from .job import Job
from .mapping import PreparedScene, map_scene
from .model.model import Model
from .monitor import Monitor, each
from .result.destinations import Destinations
from .result.record import input_record, run_record
from .result.result import Result, SceneResult
from .result.sinks import USUAL_OUTPUTS, Sink, open_sink
from .runtime import Runner


def sink_for(
    destinations: Destinations | None,
    scenes: Sequence[Scene],
    other_inputs: Iterable[str | Path],
    monitor: Monitor,
    outputs: Collection[str] = USUAL_OUTPUTS,
) -> AbstractContextManager[Sink]:
    """Return the sink for the maps of these scenes: in memory if there are no `destinations`."""
    inputs = [*other_inputs, *(file for scene in scenes for file in scene.info.files)]
    return open_sink(destinations, list(map(SceneResult.of, scenes)), inputs, monitor, outputs)


def map_scenes(model: Model, scenes: Sequence[PreparedScene], sink: Sink, runner: Runner) -> None:
    """Map each scene into the sink, as the second half of the job's progress."""
    with runner.monitor.stage("mapping", 0.5, 0.95) as progress:
        for number, (scene, scene_progress) in enumerate(each(scenes, progress)):
            stream = map_scene(model, scene, sink.rasters, runner, scene_progress, sink.is_lazy)
            sink.write(number, model.materials, stream)


def new_result(
    job: Job,
    arguments: dict[str, Any],
    model: Model,
    scenes: Sequence[PreparedScene],
    sink: Sink,
    runner: Runner,
) -> Result:
    """Return the result of the mapped scenes, for the sink to finish."""
    record = run_record(job, arguments, model, list(map(input_record, scenes)), runner)
    return Result(model.materials, record, sink.scenes, model=model, basis=job.basis)
