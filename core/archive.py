"""Apply a model to many scenes side by side, and commit each scene as soon as it is mapped.

A scene's folder is whole or absent, and its `scene.json` says what it was made from. So the same
command resumes an interrupted run, and a bad scene stops no other.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import pickle  # it only dumps, for a digest  # nosec B403
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .fitting.transfer import adapt, as_applied, check_fit, least_sample
from .io.delivery import UNPACKED_PREFIX
from .io.scene import Scene
from .job import Job
from .mapping import map_scene
from .model.model import Model
from .model.storage import model_to_text
from .monitor import Monitor, Progress, each, no_progress, subprogress
from .notices import (
    Cancelled,
    InputError,
    OptionError,
    OutputError,
    RRLbSError,
    Severity,
    notices_from_json,
    notices_to_json,
)
from .options import READING_OPTIONS, Options
from .outputs import SCENE_RECORD, SHARED_FILES, outputs_of
from .result.areas import Totals
from .result.destinations import Destinations, folder_names
from .result.display import views_of
from .result.record import command, input_record, run_record
from .result.result import Files, Result, SceneResult
from .result.sinks import FileSink, write_scene
from .result.staging import staged
from .result.writer import STALE_SIDECARS
from .runtime import Runner, side_by_side, start_runner
from .sample import no_valid_pixels
from .version import VERSION

#: The content of `scene.json`, or only an "error".
SceneRecord = dict[str, Any]


@dataclass(frozen=True)
class SceneTask:
    """All that a thread or a Dask worker needs to map one scene. It pickles."""

    scene: Scene
    model: Model
    #: Its `workers` are the threads for this scene alone.
    options: Options
    files: Files
    #: A hash of the input, the model and the options, to tell whether saved maps are stale.
    fingerprint: str
    #: A hidden folder on the same disk, which the run removes when it ends.
    scratch: Path
    #: The number of scenes in the archive.
    tiles: int

    @property
    def folder(self) -> Path:
        """Where the scene's files go."""
        return self.files["abundance"].parent

    def finished_record(self) -> SceneRecord | None:
        """Return the scene's record, if an earlier run has written the same files."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self.folder / SCENE_RECORD).read_bytes())
            is_whole = all(path.is_file() for path in self.files.values())
            if is_whole and record["fingerprint"] == self.fingerprint:
                return record
        return None


def _map_into(folder: Path, task: SceneTask, runner: Runner, progress: Progress) -> SceneRecord:
    """Check a scene against the model, map it, and commit its files and its record."""
    info, model, monitor = task.scene.info, task.model, runner.monitor
    adapted = adapt(model, task.scene, runner, subprogress(progress, 0, 0.1), least_sample(info))
    unexplained = check_fit(model, adapted, monitor.warn) if adapted.pixels.size else None
    stream = map_scene(model, adapted.prepared, task.files, runner, subprogress(progress, 0.1, 1))
    with staged(info.files, overwrite=True) as staging:
        files = {key: folder / path.name for key, path in task.files.items()}
        _, totals = write_scene(
            staging, files, info.grid, model.materials, stream, monitor, tiles=task.tiles
        )
        record = {
            "fingerprint": task.fingerprint,
            "input": input_record(adapted.prepared),
            **notices_to_json(monitor.warnings),
            "unexplained_share": unexplained,
            "pixels": totals.pixels.tolist(),
            "area_m2": [
                [None if math.isnan(a) else a for a in row] for row in totals.areas.tolist()
            ],
            "outputs": [*(path.name for path in staging.written), SCENE_RECORD],
        }
        staging.reserve(folder / SCENE_RECORD).write_text(json.dumps(record, indent=1), "utf-8")
    return record


def _map_whole(task: SceneTask, runner: Runner, progress: Progress) -> SceneRecord:
    if task.folder.exists():  # it may hold the user's own files too
        return _map_into(task.folder, task, runner, progress)
    # Renaming a folder is one step, so not even a power cut leaves a part of the scene.
    hidden = task.scratch / os.urandom(6).hex()
    record = _map_into(hidden, task, runner, progress)
    try:
        hidden.rename(task.folder)
    except OSError as error:
        raise OutputError(f"Cannot write {task.folder}: {error.strerror}.") from None
    return record


def run_task(
    task: SceneTask, is_cancelled: Callable[[], bool] = bool, progress: Progress = no_progress
) -> SceneRecord:
    """Return the scene's record. Dask may run a task again, so a finished one does nothing."""
    if record := task.finished_record():
        return record
    monitor = Monitor(is_cancelled=is_cancelled)

    def checked(done: float) -> None:
        monitor.check()
        progress(done)

    try:
        with start_runner(task.options, monitor, task.model.estimator.count) as runner:
            return _map_whole(task, runner, checked)
    except Cancelled:
        raise
    except RRLbSError as error:
        return {"error": str(error)}
    except Exception as error:  # whatever one scene does, the others go on
        return {"error": f"{task.scene.info.name} could not be mapped ({error!r})."}


def _stamp(name: str) -> tuple[Any, ...]:
    with suppress(OSError):
        status = os.stat(name)
        return name, status.st_size, status.st_mtime_ns
    return (name,)


def _is_complete(folder: Path) -> bool:
    """Say whether an earlier run there came to its end, with no failures."""
    try:
        return not json.loads((folder / SHARED_FILES["run"]).read_bytes()).get("failed")
    except (OSError, ValueError, AttributeError):
        return False


def _fingerprint(scene: Scene, files: Files, request: str) -> str:
    info = scene.info
    # The members of a zip or tar file are unpacked to a new place each time.
    kept = [name for name in info.files if UNPACKED_PREFIX not in name]
    place = info.grid.crs and info.grid.crs.to_wkt()
    described = [request, sorted(files), list(map(_stamp, kept)), place, info.nodata]
    bands = info.bands.wavelengths.tobytes()
    return hashlib.sha256(repr(described).encode() + bands + pickle.dumps(info.masks)).hexdigest()


def _tasks(
    model: Model,
    scenes: Sequence[Scene],
    destinations: Destinations,
    options: Options,
    scratch: Path,
) -> list[SceneTask]:
    asked = [VERSION, model_to_text(model), [getattr(options, name) for name in READING_OPTIONS]]
    digest, tasks = hashlib.sha256(repr(asked).encode()).hexdigest(), []
    for scene, name in zip(scenes, folder_names([scene.info.stem for scene in scenes])):
        files = destinations.scene_files(name, model.rasters)
        fingerprint = _fingerprint(scene, files, digest)
        tasks.append(SceneTask(scene, model, options, files, fingerprint, scratch, len(scenes)))
    return tasks


def _first_check(
    model: Model, scenes: Sequence[Scene], runner: Runner, progress: Progress
) -> Model:
    """Check that the model suits at least one scene, or raise the first error.

    The model of an early release is returned calibrated on that scene.
    """
    # Each scene's own task gives its warnings.
    quiet = replace(runner, monitor=Monitor(is_cancelled=runner.monitor.is_cancelled))
    errors = []
    for scene, checking in each(scenes, progress):
        try:
            pixels = adapt(model, scene, quiet, checking).pixels
        except (InputError, OptionError) as error:
            errors.append(error)
            continue
        if pixels.size:
            return model.calibrated_on(pixels)
    raise errors[0] if errors else no_valid_pixels(scenes)


def _clear(destinations: Destinations, tasks: Sequence[SceneTask], inputs: Sequence[Any]) -> None:
    """Check that the results may go there, and remove those that will be stale."""
    finished = {t.folder for t in tasks if t.finished_record()}
    wanted = (path for t in tasks if t.folder not in finished for path in t.files.values())
    if not destinations.overwrite and (taken := next(filter(Path.exists, wanted), None)):
        raise OutputError(
            f"{taken} exists already, and is from another scene, model, options or release. "
            "Choose another output, or replace the earlier results with --overwrite.",
            parameter="overwrite",
        )
    earlier = list(filter(Path.exists, replace(destinations, overwrite=True).earlier_results()))
    stale = [path for path in earlier if path.parent not in finished]
    is_done = len(finished) == len(tasks) and _is_complete(destinations.folder)
    # Resuming replaces the earlier tables without --overwrite, as long as no scene is dropped.
    resumes = finished and not is_done and all(p.parent == destinations.folder for p in stale)
    with staged(inputs, bool(destinations.overwrite or resumes)) as trial:
        for path in destinations.shared_files(outputs_of(False)).values():
            trial.reserve(path)
        for path, end in product(stale, ("", *STALE_SIDECARS)):
            trial.retire(Path(f"{path}{end}"))
        # Without its record a scene is mapped again. Its maps stay until they are replaced.
        for folder in finished if is_done else ():
            trial.retire(folder / SCENE_RECORD)


def _run(tasks: Sequence[SceneTask], runner: Runner, progress: Progress) -> list[SceneRecord]:
    """Run the tasks that are not finished yet, and return every task's record."""
    records = [task.finished_record() or {} for task in tasks]
    rest = [number for number, record in enumerate(records) if not record]
    threads = 1 if runner.options.scheduler else max(runner.workers // max(len(rest), 1), 1)
    options = replace(runner.options, workers=threads, scheduler=None)
    todo = [replace(tasks[number], options=options) for number in rest]
    try:
        with closing(side_by_side(run_task, todo, runner, progress)) as finishing:
            for place, future in finishing:
                if cause := future.exception():  # on Dask, a scene that kills each worker
                    name = todo[place].scene.info.name
                    records[rest[place]] = {"error": f"{name} failed on its worker ({cause!r})."}
                else:
                    records[rest[place]] = future.result()
    except Cancelled:
        raise Cancelled(
            state="The scenes that were finished are kept, and the same command does the rest."
        ) from None
    return records


def map_archive(
    job: Job,
    arguments: dict[str, Any],
    model: Model,
    scenes: Sequence[Scene],
    failed: dict[str, str],
    model_files: Sequence[Path],
    destinations: Destinations,
    runner: Runner,
) -> Result:
    """Map each scene into a folder of its own. `failed` has the errors of those that did not open.

    If any scene fails, the result of the others is written, and then an error is raised.
    """
    monitor = runner.monitor
    destinations = replace(destinations, folder=Path(os.path.abspath(destinations.folder)))
    inputs: list[Any] = [*model_files, *(file for scene in scenes for file in scene.info.files)]
    was_shown = destinations.was_shown()
    with staged(inputs, overwrite=True) as staging:
        scratch = staging.scratch_file(destinations.folder).parent
        # Before anything is removed, so that a wrong model costs no earlier result.
        model = _first_check(model, scenes, runner, monitor.early_progress("checking"))
        tasks = _tasks(model, scenes, destinations, runner.options, scratch)
        _clear(destinations, tasks, inputs)
        with monitor.stage("mapping", 0, 0.95) as progress:
            outcomes = list(zip(tasks, _run(tasks, runner, progress)))

        done = [(task, record) for task, record in outcomes if "error" not in record]
        failed = failed | {t.scene.info.name: r["error"] for t, r in outcomes if "error" in r}
        if not done:
            raise InputError(next(iter(failed.values())))
        shares = [r["unexplained_share"] for _, r in done if r["unexplained_share"] is not None]
        if not shares:
            raise no_valid_pixels([task.scene for task, _ in done])
        for _, record in done:
            monitor.pass_on(notices_from_json(record, Severity.WARNING))
        model = as_applied(model, shares, monitor)
        for name, error in failed.items():
            monitor.warn("scene-failed", f"{Path(name).name} was not mapped. {error}")

        record = run_record(job, arguments, model, [r["input"] for _, r in done], runner)
        given = list(dict.fromkeys([*(scene.info.name for scene in scenes), *failed]))
        record |= {"command": command(job, given, arguments, runner.options), "failed": failed}
        mapped = [replace(SceneResult.of(task.scene), stem=task.folder.name) for task, _ in done]
        sink = FileSink(staging, destinations, mapped, monitor, outputs_of(bool(model.margins)))
        for number, (task, entry) in enumerate(done):
            totals = Totals(np.array(entry["pixels"]), np.array(entry["area_m2"], float))
            sink.adopt(number, task.files, totals, (task.folder / n for n in entry["outputs"]))
        result = sink.finish(
            Result(model.materials, record, sink.scenes, model=model, basis=job.basis)
        )
    if was_shown:
        views_of(result, no_progress)
    if failed:
        raise InputError(
            f"{len(failed):,} of the {len(failed) + len(done):,} scenes could not be mapped, such "
            f"as {next(iter(failed))}. The others are in {result.folder}, whose "
            f"{SHARED_FILES['run']} lists the causes. Mend those, and the same command does the "
            "rest.",
            code="scenes-failed",
        )
    return result
