"""Map one scene of an archive, and write its folder. This runs on a thread or on a Dask worker."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..fitting.transfer import adapt, check_fit, least_sample
from ..io.scene import Scene
from ..mapping import Solution, stream
from ..model.model import Model
from ..monitor import Monitor, Progress, no_progress, subprogress
from ..notices import Cancelled, OutputError, RRLbSError, notices_to_json
from ..options import Options
from ..outputs import SCENE_RECORD
from ..runtime import Runner, scene_runner
from .areas import Summary
from .maps import SceneFiles
from .record import input_record
from .result import Files
from .staging import staged

#: The content of `scene.json`, or only an "error".
SceneRecord = dict[str, Any]


@dataclass(frozen=True)
class SceneTask:
    """All that a worker needs. It pickles."""

    scene: Scene
    model: Model
    #: Its `workers` are the threads for this scene alone.
    options: Options
    files: Files
    #: The same for any two runs that would write the same files.
    fingerprint: str
    #: A hidden folder on the same disk, which the run removes when it ends.
    scratch: Path

    @property
    def folder(self) -> Path:
        """Where the scene's files go."""
        return self.files["abundance"].parent


def finished_record(files: Files, fingerprint: str) -> SceneRecord | None:
    """Return the record of a scene whose files are all there already, from the same request."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(files["abundance"].with_name(SCENE_RECORD).read_bytes())
        if record["fingerprint"] == fingerprint and all(path.is_file() for path in files.values()):
            return record
    return None


def _write(task: SceneTask, folder: Path, runner: Runner, progress: Progress) -> SceneRecord:
    info, model, warn = task.scene.info, task.model, runner.monitor.warn
    adapted = adapt(model, task.scene, runner, subprogress(progress, 0, 0.1), least_sample(info))
    unexplained = check_fit(model, adapted, warn) if adapted.pixels.size else None
    solution, summary = Solution(model, [adapted.input], ()), Summary(info.grid, None)
    del adapted

    def strips() -> Any:
        for window, layers in stream(solution, 0, runner, subprogress(progress, 0.1, 0.95)):
            summary.add(window, layers)
            yield window, layers

    with staged(info.files, overwrite=True) as staging:
        paths = {key: folder / path.name for key, path in task.files.items()}
        files, closing = SceneFiles(staging, info.grid, paths, {}), subprogress(progress, 0.95, 1)
        files.write(model.materials, strips(), summary, closing)
        files.finish(str, closing)
        if not summary.pixels.any():
            warn("empty-scene", f"{info.name} has no valid pixel, so its maps are empty.")
        record = {
            "fingerprint": task.fingerprint,
            "input": input_record(solution.inputs[0]),
            **notices_to_json(runner.monitor.warnings),
            "unexplained_share": unexplained,
            "pixels": summary.pixels.tolist(),
            "area_m2": [
                [None if math.isnan(area) else area for area in row]
                for row in summary.areas.tolist()
            ],
            "outputs": [*(path.name for path in staging.written), SCENE_RECORD],
        }
        staging.reserve(folder / SCENE_RECORD).write_text(json.dumps(record, indent=1), "utf-8")
    return record


def _map(task: SceneTask, runner: Runner, progress: Progress) -> SceneRecord:
    if task.folder.exists():  # it may hold the user's own files too
        return _write(task, task.folder, runner, progress)
    # Renaming a folder is one step, so not even a power cut leaves a part of the scene.
    hidden = task.scratch / os.urandom(6).hex()
    record = _write(task, hidden, runner, progress)
    try:
        hidden.rename(task.folder)
    except OSError as error:
        raise OutputError(f"Cannot write {task.folder}: {error.strerror}.") from None
    return record


def map_scene(
    task: SceneTask, is_cancelled: Callable[[], bool] = bool, progress: Progress = no_progress
) -> SceneRecord:
    """Return the scene's record. Dask may run a task again, so a finished one does nothing."""
    if record := finished_record(task.files, task.fingerprint):
        return record
    monitor = Monitor(is_cancelled=is_cancelled)

    def checked(done: float) -> None:
        monitor.check()
        progress(done)

    try:
        with scene_runner(
            replace(task.options, scheduler=None), monitor, task.model.estimator.count
        ) as runner:
            return _map(task, runner, checked)
    except Cancelled:
        raise
    except RRLbSError as error:
        return {"error": str(error)}
    except Exception as error:  # whatever one scene does, the others go on
        return {"error": f"{task.scene.info.name} could not be mapped ({error!r})."}
