"""The description of a result that is stored as a tag in a copy of its abundance raster.

It is JSON with the materials and the paths of the other files, so a copy outside the result's
folder can stand for the result. Release 0.2.0 scattered those files, or did not write them all.
"""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.materials import Materials
from ..notices import InputError
from .result import Files, Result


class Index(NamedTuple):
    """The contents that a stored result lists. Some of the files may no longer exist."""

    materials: Materials
    record: dict[str, Any]
    files: Files
    #: The stem and the files of each input.
    scenes: list[tuple[str, Files]]


def request_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a run's record that says what was asked."""
    kept = {key: record[key] for key in ("job", "command", "inputs", "options", "seed")}
    kept |= {key: record[key] for key in ("merged", "are_dates", "failed") if key in record}
    # Releases before 0.3.0 do not say so, but only cover has classes.
    into = record.get("merged", {}).get("into", ())
    averaged = "classes" in record["options"] or len(set(into)) < len(into)
    return kept | {"mean_spectra": record.get("mean_spectra", averaged)}


def checksum(path: Path) -> int:
    """Return the CRC-32 of a file."""
    total = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            total = zlib.crc32(block, total)
    return total


def as_text(result: Result, number: int, checksums: Sequence[int] = ()) -> str:
    """Return the text for the raster of the input with this number, or for the tiles' mosaic.

    A mosaic stands for its tiles only while their abundances have these `checksums`.
    """
    names = (entry.name for entry in fields(Materials))
    materials = {name: np.asarray(getattr(result.materials, name)).tolist() for name in names}
    files = [
        {key: os.path.abspath(path) for key, path in group.items()}
        for group in (result.files, *(scene.files for scene in result.scenes))
    ]
    parts: dict[str, Any] = {"findings": materials, "stems": result.stems}
    parts["record"] = request_of(result.record)
    if result.mosaics:
        parts["mosaic"] = os.path.abspath(result.mosaics["abundance"])
        parts["checksums"] = list(checksums)
    return json.dumps(parts | {"files": files, "number": number})


def from_text(text: str, raster: Path) -> Index:
    """Undo `as_text`. Files that have been moved along with the `raster` are found there."""
    parts = json.loads(text)
    materials = parts["findings"]
    then = parts.get("mosaic") or parts["files"][1 + parts["number"]]["abundance"]
    for field in fields(Materials):
        if field.type == "Array":
            materials[field.name] = np.array(materials[field.name])

    def located(path: str) -> Path:
        if path == then:
            return raster
        try:
            along = raster.parent / os.path.relpath(path, os.path.dirname(then))
        except ValueError:  # on another drive
            return Path(path)
        return Path(os.path.normpath(along) if along.exists() else path)

    shared, *each = (
        {key: located(path) for key, path in group.items()} for group in parts["files"]
    )
    for files, expected in zip(each, parts.get("checksums", ())):
        if files["abundance"].exists() and checksum(files["abundance"]) != expected:
            raise InputError(
                f"{raster} is a mosaic of tiles, and {files['abundance']} has been replaced since. "
                "Give the result's folder for the new maps, or run it again."
            )
    return Index(
        Materials(**materials), request_of(parts["record"]), shared, list(zip(parts["stems"], each))
    )
