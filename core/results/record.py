"""`run.json`: all that is needed to understand a run, and to repeat it."""

from __future__ import annotations

import math
import os
import shlex
import subprocess  # only to quote a command for Windows  # nosec B404
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..monitor import Monitor
from ..option_spec import flag
from ..options import JOB_OPTIONS, Options
from ..passes.solution import Solution
from ..scenes.scene import Scene
from ..version import FORMAT_VERSION, VERSION
from .findings import Findings


@dataclass(frozen=True)
class Request:
    """A run as it was asked for."""

    job: str
    options: Options
    #: The job's own arguments, by their names on the command line.
    arguments: dict[str, Any]


def command(request: Request, scenes: Sequence[Scene]) -> str:
    """Return the command that repeats the run into a new folder."""
    words = ["rrlbs", request.job, *(scene.info.name for scene in scenes)]
    defaults = Options()
    changed = {
        name: getattr(request.options, name)
        for name in JOB_OPTIONS[request.job]
        if name == "seed" or getattr(request.options, name) != getattr(defaults, name)
    }
    for name, value in (request.arguments | changed | {"output": "repeat"}).items():
        if value is True:
            words.append(flag(name))
        elif value is not None:
            value = os.path.abspath(value) if name == "mask" and os.path.exists(value) else value
            words += (
                [f"{flag(name)}={value}"]
                if str(value).startswith("-")
                else [flag(name), str(value)]
            )
    return quoted(words)


def quoted(words: Sequence[str]) -> str:
    """Return a command as this system's shell takes it."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _json_safe(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become text."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_json_safe(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _relative(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)


def run_record(request: Request, solution: Solution) -> dict[str, Any]:
    """Return what `run.json` says of the request and the fit."""
    survey, fit = solution.survey, solution.fit
    resolved = fit.resolved | {"sigma": solution.sigma * survey.level**2}
    given = {name: getattr(request.options, name) for name in JOB_OPTIONS[request.job]}
    options = request.arguments | {name: resolved.get(name, value) for name, value in given.items()}
    inputs = [
        {
            "path": scene.info.name,
            "width": scene.info.grid.width,
            "height": scene.info.grid.height,
            "bands": len(scene.info.bands),
            "crs": scene.info.grid.crs.to_string() if scene.info.grid.crs else None,
            "nodata": scene.info.nodata,
            "masks": len(scene.info.masks),
        }
        for scene in survey.scenes
    ]
    record = {
        "job": request.job,
        "command": command(request, survey.scenes),
        "inputs": inputs,
        "options": options | {"endmembers": len(solution.names)},
        "seed": request.options.seed,
        "fit": {name: value for name, value in resolved.items() if name not in given}
        | {
            "converged": fit.converged,
            "sample_pixels": len(survey.positions),
            "odd_pixels": int((~survey.ordinary).sum()),
            "start_angles": None
            if fit.start_angles is None
            else fit.start_angles.round(4).tolist(),
        },
        "objective": fit.objective,
    }
    return _json_safe(record)


def stamped(
    record: dict[str, Any],
    findings: Findings,
    monitor: Monitor,
    outputs: Sequence[Path],
    folder: Path,
) -> dict[str, Any]:
    """Return the content of `run.json`, which will lie in `folder`."""
    return {
        "format": FORMAT_VERSION,
        "version": VERSION,
        "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        **record,
        "names": findings.names,
        "kinds": findings.kinds,
        "colours": findings.colours,
        "warnings": monitor.warnings,
        "timings": {stage: round(seconds, 3) for stage, seconds in monitor.timings.items()},
        "outputs": [_relative(path, folder) for path in outputs],
    }
