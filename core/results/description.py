"""A result's findings as text, which its abundance raster carries when there is no folder.

In QGIS each output has a place of its own, and the tables may be temporary or not made at all.
"""

from __future__ import annotations

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .findings import Findings

_KEPT = ("job", "command", "options", "seed")


def describe(
    findings: Findings, record: dict[str, Any], number: int, files: dict[str, Path]
) -> str:
    """Return the text for the input with this number, whose own results are the `files`."""
    plain = {f.name: np.asarray(getattr(findings, f.name)).tolist() for f in fields(findings)}
    own = {key: record[key] for key in _KEPT} | {"inputs": [record["inputs"][number]]}
    paths = {key: os.path.abspath(path) for key, path in files.items()}
    return json.dumps({"findings": plain, "record": own, "files": paths})


def read_description(text: str) -> tuple[Findings, dict[str, Any], dict[str, Path]]:
    """Undo `describe`."""
    parts = json.loads(text)
    plain = parts["findings"]
    for field in fields(Findings):
        if field.type == "Array":
            plain[field.name] = np.array(plain[field.name])
    files = {key: Path(path) for key, path in parts["files"].items()}
    return Findings(**plain), parts["record"], files
