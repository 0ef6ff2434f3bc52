"""`run.json`: all that is needed to understand a run, and to repeat it."""

from __future__ import annotations

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

import numpy as np

from ..job import Job, flag
from ..mapping import PreparedScene
from ..model.model import Model
from ..monitor import Monitor
from ..notices import notices_to_json
from ..options import OPTIONS, Options
from ..runtime import Runner
from ..survey.estimation import accuracy_of, misplaced_share
from ..version import FORMAT_VERSION, VERSION
from .result import Result

_PLAIN = re.compile(r"[\w.:\\/=+-]+")


def command(job: Job, inputs: Sequence[str], arguments: dict[str, Any], options: Options) -> str:
    """Return the command that repeats the run into a new folder."""
    words = ["rrlbs", job.name, *inputs]
    defaults = Options()
    changed = {
        name: getattr(options, name)
        for name in job.options
        if name == "seed" or getattr(options, name) != getattr(defaults, name)
    }
    for name, value in (arguments | changed | {"output": "repeat"}).items():
        if value is True:
            words.append(flag(name))
        elif value is not None:
            is_file = name in OPTIONS and OPTIONS[name].kind in ("raster", "file")
            value = os.path.abspath(value) if is_file and os.path.exists(value) else value
            if str(value).startswith("-"):  # it would be taken for a flag
                words.append(f"{flag(name)}={value}")
            else:
                words += [flag(name), str(value)]
    return quoted(words)


def _json_safe(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become text."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_json_safe(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def input_record(item: PreparedScene) -> dict[str, Any]:
    """Say what a scene was recognised as, and what was applied to it."""
    info, flagged = item.scene.info, item.flagged
    scale, offset = (
        values.tolist() if np.ptp(values) else values[0].item()
        for values in (info.bands.scale, info.bands.offset)
    )
    labels = list(dict.fromkeys(flag.label for flag in info.flags))
    steps = [
        f"{word} {value:g}" if isinstance(value, float) else f"{word} by band"
        for word, value in (("scale", scale), ("offset", offset))
    ]
    left_out = (
        f"{flagged:,} pixels flagged as {', '.join(labels)} left out" if labels else "no flags"
    )
    return _json_safe(
        {
            "path": info.name,
            "date": info.date,
            "width": info.grid.width,
            "height": info.grid.height,
            "bands": len(info.bands),
            "crs": info.grid.crs.to_string() if info.grid.crs else None,
            "nodata": info.nodata,
            "masks": len(info.masks),
            "product": info.product,
            "scale": scale,
            "offset": offset,
            "flags": labels,
            "flagged_pixels": flagged,
            "unit_factor": item.factor,
            "read_as": "; ".join([info.product, *steps, left_out]),
            **item.record,
        }
    )


def run_record(
    job: Job, arguments: dict[str, Any], model: Model, inputs: list[dict[str, Any]], runner: Runner
) -> dict[str, Any]:
    """Return what `run.json` says of the request and the fit.

    `arguments` are the job's own, and `inputs` has each scene's `input_record`.
    """
    fit, resolved = model.diagnostics.fit, model.diagnostics.resolved | {"workers": runner.workers}
    options = {name: resolved.get(name, getattr(runner.options, name)) for name in job.options}
    angles = None if fit is None or fit.start_angles is None else fit.start_angles.round(4).tolist()
    record = {
        "job": job.name,
        "command": command(job, [entry["path"] for entry in inputs], arguments, runner.options),
        "inputs": inputs,
        "options": arguments | options | {"endmembers": len(model.materials.names)},
        "seed": runner.options.seed,
        "mean_spectra": model.has_mean_spectra,
        "fit": {name: value for name, value in resolved.items() if name not in options}
        | {"converged": fit.converged if fit else None, "start_angles": angles},
        "objective": fit.objective if fit else [],
    }
    if model.diagnostics.credit:
        record["credit"] = model.diagnostics.credit
    if plots := model.diagnostics.plots:
        figures = ("bias", "mae", "rmse", "r2")
        record["cross_validation"] = {
            "plots": len(plots.weights),
            "misplaced": misplaced_share(plots),
            **{key: [getattr(row, key) for row in accuracy_of(plots)] for key in figures},
        }
    return _json_safe(record)


def stamped(result: Result, monitor: Monitor, outputs: list[str]) -> dict[str, Any]:
    """Return the complete content of `run.json`."""
    materials = result.materials
    return {
        "format": FORMAT_VERSION,
        "version": VERSION,
        "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        **result.record,
        "names": materials.names,
        "kinds": materials.kinds,
        "colours": materials.colours,
        **notices_to_json(monitor.warnings),
        "timings": {stage: round(seconds, 3) for stage, seconds in monitor.timings.items()},
        "outputs": outputs,
    }


def _in_quotes(text: str) -> str:
    """Double each quote, since cmd.exe would take one after a backslash for the end."""
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""')
    return f'"{doubled}"'


def _for_cmd(word: str, could_name_a_variable: bool) -> str:
    if "%" in word and could_name_a_variable:
        # cmd.exe expands %NAME% even within quotes, but no variable has quotes in its name.
        return "%".join(piece and _in_quotes(piece) for piece in word.split("%"))
    return word if _PLAIN.fullmatch(word) else _in_quotes(word)


def quoted(words: Sequence[str], platform: str = sys.platform) -> str:
    """Return a command quoted for this system's shell, which on Windows is cmd.exe.

    >>> print(quoted(["rrlbs", "count", "R&D.tif"], "win32"))
    rrlbs count "R&D.tif"
    """
    if platform != "win32":
        return shlex.join(words)
    has_pair = "".join(words).count("%") > 1
    return " ".join(_for_cmd(word, has_pair) for word in words)
