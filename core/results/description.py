"""A result's findings as text, which its abundance raster carries when there is no folder.

In QGIS each output has a place of its own, and the tables may be temporary or not made at all.
"""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from .findings import Findings

Files = dict[str, Path]


@dataclass(frozen=True)
class Description:
    """What a run found, what it was asked, and where its files are."""

    findings: Findings
    #: The job, command, inputs, options, seed and what was merged, as `run.json` has them.
    record: dict[str, Any]
    stems: Sequence[str]
    #: The shared files, and each input's own.
    files: Files
    scene_files: Sequence[Files]


def request_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a run's record that a `Description` keeps."""
    kept = {key: record[key] for key in ("job", "command", "inputs", "options", "seed")}
    return kept | ({"merged": record["merged"]} if "merged" in record else {})


def as_text(whole: Description, number: int) -> str:
    """Return the text for the raster of the input with this number."""
    found = {f.name: np.asarray(getattr(whole.findings, f.name)).tolist() for f in fields(Findings)}
    files = [
        {key: os.path.abspath(path) for key, path in own.items()}
        for own in (whole.files, *whole.scene_files)
    ]
    parts = {"findings": found, "record": request_of(whole.record), "stems": whole.stems}
    return json.dumps(parts | {"files": files, "number": number})


def from_text(text: str, raster: Path) -> Description:
    """Undo `as_text`. Files that have been moved along with the `raster` are found there."""
    parts = json.loads(text)
    found, then = parts["findings"], parts["files"][1 + parts["number"]]["abundance"]
    for field in fields(Findings):
        if field.type == "Array":
            found[field.name] = np.array(found[field.name])

    def located(path: str) -> Path:
        if path == then:
            return raster
        try:
            along = raster.parent / os.path.relpath(path, os.path.dirname(then))
        except ValueError:  # on another drive
            return Path(path)
        return Path(os.path.normpath(along) if along.exists() else path)

    files = [{key: located(path) for key, path in own.items()} for own in parts["files"]]
    return Description(Findings(**found), parts["record"], parts["stems"], files[0], files[1:])
