"""Map the scenes and write every result. `unmix` and `abundance` differ only in the solution."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..files.text import write_table
from ..model.guidance import rescale
from ..model.problem import Array, Tick, part
from ..monitor import Monitor
from ..passes.mapping import FRACTIONS, INITIAL, LEARNED, RESIDUAL
from ..passes.solution import Solution
from ..passes.streaming import stream, whole_maps
from ..passes.summary import Summary, area_rows
from ..runtime.execution import Runner, runner
from ..scenes.grid import strips
from ..scenes.scene import Scene
from .destinations import Destinations
from .doubts import doubts
from .outcome import Outcome
from .record import Request, run_record
from .reporting import write_report
from .staging import Staging, staged
from .tables import AREA_HEADER, write_tables
from .writer import STALE_SIDECARS, RasterWriter

#: The report shows the maps of this many inputs.
MOST_PREVIEWS = 4


class _SceneFiles:
    """One input's results, reserved before the work starts."""

    def __init__(self, staging: Staging, scene: Scene, paths: dict[str, Path]) -> None:
        self.grid = scene.info.grid
        rasters = {key: path for key, path in paths.items() if key != "areas"}
        self.writers = {
            key: RasterWriter(staging, path, self.grid) for key, path in rasters.items()
        }
        self.areas = staging.reserve(paths["areas"]) if "areas" in paths else None

    def write(self, solution: Solution, number: int, workers: Runner, tick: Tick) -> Summary:
        names = solution.names
        layouts: dict[str, tuple[dict[str, Any], Callable[[Array], Array]]] = {
            "abundance": ({"names": names, "fractions": "area"}, lambda maps: maps[FRACTIONS]),
            "guidance": (
                {"names": [solution.guidance_name, "initial guidance"]},
                lambda maps: maps[[LEARNED, INITIAL]],
            ),
            "residual": ({"names": ["RMS residual"]}, lambda maps: maps[[RESIDUAL]]),
            "dominant": ({"names": ["dominant material"], "classes": names}, _dominant),
        }
        for key, writer in self.writers.items():
            writer.create(**layouts[key][0])
        summary = Summary(self.grid, len(names), number < MOST_PREVIEWS)
        for window, maps in stream(solution, number, workers, part(tick, 0, 0.95)):
            summary.add(window, maps)
            for key, writer in self.writers.items():
                writer.write(window, layouts[key][1](maps))
        # Only now is the whole scene's range known.
        for window in strips(self.grid) if "guidance" in self.writers else ():
            tick(0.95)
            raw = self.writers["guidance"].read(window)
            low, high = summary.low[:, None, None], summary.high[:, None, None]
            self.writers["guidance"].write(window, rescale(raw, low, high))
        for writer in self.writers.values():
            tick(0.95)
            writer.finish()
        if self.areas:
            write_table(self.areas, AREA_HEADER, area_rows(names, [summary]))
        if not summary.pixels.any():
            name = solution.survey.scenes[number].info.name
            workers.monitor.warn(f"{name} has no valid pixel, so its maps are empty.")
        return summary


def _dominant(maps: Array) -> Array:
    return np.where(np.isnan(maps[0]), 0, maps[FRACTIONS].argmax(axis=0) + 1)[None].astype(np.uint8)


def _solve(request: Request, solve: Callable[[Runner], Solution], workers: Runner) -> Solution:
    solution = solve(workers)
    solution.fit.resolved["workers"] = workers.workers
    for message in doubts(solution, blind=request.job == "unmix"):
        workers.monitor.warn(message)
    return solution


def produce(
    request: Request,
    scenes: Sequence[Scene],
    other_inputs: Iterable[str | Path],
    solve: Callable[[Runner], Solution],
    destinations: Destinations | None,
    monitor: Monitor,
) -> Outcome:
    """Check the outputs, call `solve` for the first half of the progress, then map and write."""
    count = len(scenes)
    if destinations is None:
        with runner(request.options, monitor) as workers:
            solution = _solve(request, solve, workers)
            with monitor.stage("mapping", 0.5, 1) as tick:
                ticks = [part(tick, number, number + 1, count) for number in range(count)]
                maps = [whole_maps(solution, n, workers, tick) for n, tick in enumerate(ticks)]
        return Outcome(solution, maps=maps)

    inputs = [*other_inputs, *(file for scene in scenes for file in scene.info.files)]
    inputs += [request.options.mask] if request.options.mask else []
    files, scene_files = destinations.shared(), destinations.by_scene([s.info.stem for s in scenes])
    if "library" in files:
        files = {"header": files["library"].with_suffix(".hdr"), **files}
    with (
        staged(inputs, destinations.overwrite) as staging,
        runner(request.options, monitor) as workers,
    ):
        reserved = [_SceneFiles(staging, *pair) for pair in zip(scenes, scene_files)]
        parts = {key: staging.reserve(path) for key, path in files.items()}
        for path in destinations.earlier_results():
            for end in ("", *STALE_SIDECARS):
                staging.retire(Path(f"{path}{end}"))

        solution = _solve(request, solve, workers)
        with monitor.stage("mapping", 0.5, 0.95) as tick:
            summaries = [
                own.write(solution, number, workers, part(tick, number, number + 1, count))
                for number, own in enumerate(reserved)
            ]
        outcome = Outcome(solution, files, scene_files, area_rows(solution.names, summaries))
        with monitor.stage("writing", 0.95, 1):
            write_tables(parts, outcome)
            shown = summaries[:MOST_PREVIEWS]
            if "report" in parts and not write_report(
                parts["report"], request, outcome, shown, monitor
            ):
                del files["report"]
        if "run" in parts:
            folder = Path(os.path.abspath(files["run"])).parent
            record = run_record(request, solution, monitor, staging.written, folder)
            parts["run"].write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    return outcome
