"""Apply a model to many scenes side by side. Each is whole or absent, so a run can resume."""

from __future__ import annotations

import hashlib
import json
import os
import pickle  # it only dumps, for a digest  # nosec B403
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting.transfer import adapt
from ..io.delivery import UNPACKED_PREFIX
from ..io.grid import boxes, shared_sizes
from ..io.scene import Scene
from ..mapping import Solution
from ..model.model import Model
from ..model.storage import model_to_text
from ..monitor import Monitor, Progress, subprogress
from ..notices import Cancelled, InputError, OptionError, OutputError, Severity, notices_from_json
from ..options import READING_OPTIONS
from ..outputs import CHANGE_OUTPUTS, MAPS, SCENE_RECORD, SHARED_FILES
from ..runtime import Runner, runner, side_by_side
from ..sample import no_valid_pixels
from ..version import VERSION
from .areas import Totals
from .destinations import Destinations, folder_names
from .mosaic import preview_steps
from .reader import strips_of, totals_for
from .record import Request, command, run_record
from .result import Files, Result, SceneResult
from .scene_task import SceneRecord, SceneTask, finished_record, map_scene
from .shared_files import SharedFiles
from .staging import staged
from .writer import STALE_SIDECARS

_RESUME = "The scenes that were finished are kept, and the same command does the rest."


def _stamp(name: str) -> tuple[Any, ...]:
    with suppress(OSError):
        status = os.stat(name)
        return name, status.st_size, status.st_mtime_ns
    return (name,)


def _fingerprint(scene: Scene, files: Files, request: str) -> str:
    """Return what changes with anything that the scene's files depend on."""
    info = scene.info
    # The members of a zip or tar file are unpacked to a new place each time.
    kept = [name for name in info.files if UNPACKED_PREFIX not in name]
    place = info.grid.crs and info.grid.crs.to_wkt()
    described = [request, sorted(files), list(map(_stamp, kept)), place, info.nodata]
    bands = info.bands.wavelengths.tobytes()
    return hashlib.sha256(repr(described).encode() + bands + pickle.dumps(info.masks)).hexdigest()


def _is_complete(folder: Path) -> bool:
    """Say whether an earlier run there came to its end, with no failures."""
    try:
        return not json.loads((folder / SHARED_FILES["run"]).read_bytes()).get("failed")
    except (OSError, ValueError, AttributeError):
        return False


def _tried(model: Model, scenes: Sequence[Scene], workers: Runner, progress: Progress) -> Model:
    """Try the model until a scene suits it, or raise the first error.

    The model of an early release is returned calibrated on that scene.
    """
    # Each scene's own task gives its warnings.
    quiet = replace(workers, monitor=Monitor(is_cancelled=workers.monitor.is_cancelled))
    errors = []
    for number, scene in enumerate(scenes):
        checking = subprogress(progress, number, number + 1, len(scenes))
        try:
            pixels = adapt(model, scene, quiet, checking).pixels
        except (InputError, OptionError) as error:
            errors.append(error)
            continue
        if pixels.size:
            return model.calibrated_on(pixels)
    raise errors[0] if errors else no_valid_pixels(scenes)


def _tasks(
    request: Request,
    model: Model,
    scenes: Sequence[Scene],
    destinations: Destinations,
    scratch: Path,
) -> list[SceneTask]:
    options, tasks = request.options, []
    asked = [VERSION, model_to_text(model), [getattr(options, name) for name in READING_OPTIONS]]
    digest = hashlib.sha256(repr(asked).encode()).hexdigest()
    for scene, name in zip(scenes, folder_names([scene.info.stem for scene in scenes])):
        files = destinations.in_folder(name, request.lacking)
        fingerprint = _fingerprint(scene, files, digest)
        tasks.append(SceneTask(scene, model, options, files, fingerprint, scratch))
    return tasks


def _clear(destinations: Destinations, tasks: Sequence[SceneTask], inputs: Sequence[Any]) -> None:
    """Check that the results may go there, and remove those that will be stale."""
    finished = {t.folder for t in tasks if finished_record(t.files, t.fingerprint)}
    wanted = (path for t in tasks if t.folder not in finished for path in t.files.values())
    if not destinations.overwrite and (taken := next(filter(Path.exists, wanted), None)):
        raise OutputError(
            f"{taken} exists already, and is from another scene, model or options. "
            "Choose another output, or replace the earlier results with --overwrite.",
            parameter="overwrite",
        )
    earlier = list(filter(Path.exists, replace(destinations, overwrite=True).earlier_results()))
    stale = [path for path in earlier if path.parent not in finished]
    is_done = len(finished) == len(tasks) and _is_complete(destinations.folder)
    # The earlier totals may be replaced if all the scenes that they were of are still in them.
    resumes = finished and not is_done and all(p.parent == destinations.folder for p in stale)
    with staged(inputs, bool(destinations.overwrite or resumes)) as trial:
        for path in destinations.shared(CHANGE_OUTPUTS).values():
            trial.reserve(path)
        for path, end in product(stale, ("", *STALE_SIDECARS)):
            trial.retire(Path(f"{path}{end}"))
        # Without its record a scene is mapped again. Its maps stay until they are replaced.
        for folder in finished if is_done else ():
            trial.retire(folder / SCENE_RECORD)


def _run(tasks: Sequence[SceneTask], workers: Runner, progress: Progress) -> list[SceneRecord]:
    records = [finished_record(task.files, task.fingerprint) or {} for task in tasks]
    rest = [number for number, record in enumerate(records) if not record]
    threads = 1 if workers.options.scheduler else max(workers.workers // max(len(rest), 1), 1)
    todo = [replace(tasks[n], options=replace(tasks[n].options, workers=threads)) for n in rest]
    try:
        with closing(side_by_side(map_scene, todo, workers, progress)) as finishing:
            for place, future in finishing:
                cause = future.exception()  # on Dask, a scene that kills each worker that tries it
                name = todo[place].scene.info.name
                records[rest[place]] = (
                    {"error": f"{name} failed on its worker ({cause!r})."}
                    if cause
                    else future.result()
                )
    except Cancelled:
        raise Cancelled(f"Cancelled. {_RESUME}") from None
    return records


def _totals(result: Result, records: Sequence[SceneRecord], progress: Progress) -> Totals:
    """Add the scenes up from their records. Those that overlap or are shown are read again."""
    grids = [scene.grid for scene in result.scenes]
    steps = preview_steps(grids) if "report" in result.files else [None] * len(grids)
    totals, outlines = totals_for(result, steps), boxes(grids)
    for number, (scene, record) in enumerate(zip(result.scenes, records)):
        overlaps = not totals.are_dates and shared_sizes(outlines[number], outlines[:number]).any()
        if steps[number] or overlaps:
            maps = strips_of(scene, MAPS, subprogress(progress, number, number + 1, len(grids)))
            deque(totals.counting(number, maps), 0)
        else:
            summary = totals.summaries[number]
            summary.pixels, summary.areas = (
                np.array(record[k], float) for k in ("pixels", "area_m2")
            )
    return totals


def _result(
    request: Request,
    model: Model,
    done: Sequence[tuple[SceneTask, SceneRecord]],
    workers: int,
    monitor: Monitor,
) -> Result:
    shares = [record["unexplained_share"] for _, record in done]
    if all(share is None for share in shares):
        raise no_valid_pixels([task.scene for task, _ in done])
    solution = Solution.applying(model, [], [share for share in shares if share is not None])
    for message in (
        *(one for _, record in done for one in notices_from_json(record, Severity.WARNING)),
        *solution.warnings,
    ):
        monitor.warn(*message)
    scenes = [
        SceneResult(
            stem=task.folder.name,
            grid=task.scene.info.grid,
            files=task.files,
            has_model_bands=model.materials.has_bands(task.scene.info.bands.wavelengths),
        )
        for task, _ in done
    ]
    entries = {"inputs": [record["input"] for _, record in done]}
    return Result(
        model.materials,
        run_record(request, solution, workers) | entries,
        scenes,
        model=solution.model,
    )


def produce_archive(
    request: Request,
    model: Model,
    scenes: Sequence[Scene],
    failed: dict[str, str],
    model_files: Sequence[Path],
    destinations: Destinations,
    monitor: Monitor,
) -> Result:
    """Map each scene into a folder of its own. `failed` has the errors of those that did not open.

    The record's "failed" lists those, and the scenes that could not be mapped.
    """
    destinations = replace(destinations, folder=Path(os.path.abspath(destinations.folder)))
    inputs: list[Any] = [*model_files, *(file for scene in scenes for file in scene.info.files)]
    with staged(inputs, overwrite=True) as staging, runner(request.options, monitor) as workers:
        scratch = staging.scratch_file(destinations.folder).parent
        # Before anything is removed, so that a wrong model costs no earlier result.
        model = _tried(model, scenes, workers, monitor.early_progress("checking"))
        tasks = _tasks(request, model, scenes, destinations, scratch)
        _clear(destinations, tasks, inputs)
        with monitor.stage("mapping", 0, 0.9) as progress:
            outcomes = list(zip(tasks, _run(tasks, workers, progress)))
        failed = failed | {
            t.scene.info.name: record["error"] for t, record in outcomes if "error" in record
        }
        done = [(task, record) for task, record in outcomes if "error" not in record]
        if not done:
            raise InputError(next(iter(failed.values())))
        result = _result(request, model, done, workers.workers, monitor)
        for name, error in failed.items():
            monitor.warn("scene-failed", f"{Path(name).name} was not mapped. {error}")
        given = dict.fromkeys([*(scene.info.name for scene in scenes), *failed])
        result.record |= {"command": command(request, list(given)), "failed": failed}

        grids, rasters = zip(*((scene.grid, scene.files) for scene in result.scenes))
        shared = SharedFiles(staging, destinations, grids, rasters, request.lacking)
        result.files = shared.paths
        with monitor.stage("adding up", 0.9, 0.95) as progress:
            totals = _totals(result, [record for _, record in done], progress)
        written = [task.folder / name for task, record in done for name in record["outputs"]]
        shared.write(result, totals, rasters[0].__getitem__, monitor, written)
    return result


def raise_failures(result: Result) -> None:
    """Fail after the work, if some of an archive's scenes did."""
    if failed := result.record.get("failed"):
        raise InputError(
            f"{len(failed):,} of the {len(failed) + len(result.scenes):,} scenes could not be "
            f"mapped, such as {next(iter(failed))}. The others are in {result.folder}, whose "
            f"{SHARED_FILES['run']} lists the causes. Mend those, and the same command does the "
            "rest."
        )
