"""The steps that every mapping job shares, once it has its model.

    open the scenes → open a sink → sample → fit, or load a model → map_scenes → new_result → finish

A job's own function calls them in this order, as `jobs/unmix.py` does.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from .io.scene import Scene
from .job import Job
from .mapping import PreparedScene, Stream, map_scene
from .model.materials import Materials
from .model.model import Model
from .monitor import Monitor, Progress, each
from .result.destinations import Destinations
from .result.record import input_record, run_record
from .result.result import Result, SceneResult
from .result.sinks import Sink, open_sink
from .runtime import Runner


def sink_for(
    destinations: Destinations | None,
    scenes: Sequence[Scene],
    other_inputs: Iterable[str | Path],
    monitor: Monitor,
    outputs: Collection[str],
) -> AbstractContextManager[Sink]:
    """Return the sink for the maps of these scenes: in memory if there are no `destinations`."""
    inputs = [*other_inputs, *(file for scene in scenes for file in scene.info.files)]
    return open_sink(destinations, list(map(SceneResult.of, scenes)), inputs, monitor, outputs)


def write_streams(
    stream_of: Callable[[int, Progress], Stream],
    materials: Materials,
    sink: Sink,
    monitor: Monitor,
    is_final: bool = False,
) -> None:
    """Write the maps of each input, by its number, as the second half of the job's progress."""
    with monitor.stage("mapping", 0.5, 0.95) as progress:
        for number, scene_progress in each(range(len(sink.scenes)), progress):
            sink.write(number, materials, stream_of(number, scene_progress), is_final)


def map_scenes(model: Model, scenes: Sequence[PreparedScene], sink: Sink, runner: Runner) -> None:
    """Map each scene into the sink."""

    def stream_of(number: int, progress: Progress) -> Stream:
        return map_scene(model, scenes[number], sink.rasters, runner, progress, sink.in_memory)

    write_streams(stream_of, model.materials, sink, runner.monitor)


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
