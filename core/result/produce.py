"""Map the scenes and write every result. The mapping jobs differ only in how they get a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from rasterio.windows import Window

from ..io.scene import ArrayScene, Scene
from ..mapping import Layers, Solution, change_layers, stream, whole_maps
from ..monitor import Monitor, Progress, subprogress
from ..runtime import Runner, runner
from .corrected_areas import with_plots
from .destinations import Destinations
from .folder import ResultFolder
from .reader import areas_of
from .record import Request, run_record
from .result import Result, SceneResult
from .staging import staged


def _unmapped(request: Request, solution: Solution, workers: Runner) -> Result:
    """Pass on the model's warnings, and return the result without its maps."""
    model = solution.model
    for notice in solution.warnings:
        workers.monitor.warn(*notice)
    scenes = [
        SceneResult(
            stem=scene.info.stem,
            grid=scene.info.grid,
            array=scene.array if isinstance(scene, ArrayScene) else None,
            has_model_bands=model.materials.has_bands(scene.info.bands.wavelengths),
        )
        for scene in (item.scene for item in solution.inputs)
    ]
    record = run_record(request, solution, workers.workers)
    return Result(model.materials, record, scenes, model=model)


def produce(
    request: Request,
    scenes: Sequence[Scene],
    other_inputs: Iterable[str | Path],
    solve: Callable[[Runner], Solution],
    destinations: Destinations | None,
    monitor: Monitor,
) -> Result:
    """Check the outputs, call `solve` for the first half of the progress, then map and write."""
    count, options = len(scenes), request.options
    if destinations is None:
        with runner(options, monitor, request.materials) as workers:
            solution = solve(workers)
            result = _unmapped(request, solution, workers)
            with monitor.stage("mapping", 0.5, 1) as progress:
                for number, scene in enumerate(result.scenes):
                    scene_progress = subprogress(progress, number, number + 1, count)
                    scene.maps = whole_maps(solution, number, workers, scene_progress)
                    if since_first := solution.inputs[number].since_first:
                        pair = result.scenes[0].maps["abundance"], scene.maps["abundance"]
                        scene.maps |= change_layers(*pair, since_first.thresholds)
                if solution.model.diagnostics.plots:
                    result.areas = with_plots(result, areas_of(result, progress), monitor.warn)
        return result

    inputs = [*other_inputs, *(file for scene in scenes for file in scene.info.files)]
    with (
        staged(inputs, destinations.overwrite) as staging,
        runner(options, monitor, request.materials) as workers,
    ):
        grids = [(scene.info.stem, scene.info.grid) for scene in scenes]
        folder = ResultFolder(staging, destinations, grids, request.lacking)
        solution = solve(workers)

        def strips(number: int, progress: Progress) -> Iterator[tuple[Window, Layers]]:
            since_first = solution.inputs[number].since_first
            for window, layers in stream(solution, number, workers, progress):
                if since_first:
                    before = folder.abundance(0, window)
                    layers |= change_layers(before, layers["abundance"], since_first.thresholds)
                yield window, layers

        return folder.fill(_unmapped(request, solution, workers), strips, monitor)
