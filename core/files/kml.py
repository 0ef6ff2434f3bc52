"""KML and KMZ, as Google Earth saves them: the placemarks of all folders, as one layer."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from .coordinates import Record, Shape
from .text import read_bytes
from .xml import parse_xml

SUFFIXES = (".kml", ".kmz")
FOLDER_FIELD = "folder"
#: Deeper folders are not looked into.
MOST_DEPTH = 50


def _document(path: Path) -> bytes:
    if path.suffix.lower() == ".kml":
        return read_bytes(path, MAX_SIDECAR_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            member = next(m for m in archive.infolist() if m.filename.lower().endswith(".kml"))
            if member.file_size > MAX_SIDECAR_BYTES:
                raise ValueError(f"it unpacks to over {MAX_SIDECAR_BYTES // 2**20} MB")
            return archive.read(member)
    except (
        StopIteration,
        ValueError,
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = str(error) or "it holds no KML"
        raise InputError(f"{path} cannot be read ({cause}). Save it again as KML.") from None


def _positions(element: Any) -> list[list[float]]:
    text = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "")
    return [[float(x), float(y)] for x, y, *_ in (item.split(",") for item in text.split())]


def _shape(placemark: Any) -> Shape | None:
    parts: list[Shape] = []
    try:
        parts += (
            {"type": "Point", "coordinates": _positions(e)[0]} for e in placemark.iter("point")
        )
        parts += (
            {"type": "LineString", "coordinates": _positions(e)}
            for e in placemark.iter("linestring")
        )
        for polygon in placemark.iter("polygon"):
            parts.append(
                {
                    "type": "Polygon",
                    "coordinates": list(map(_positions, polygon.iter("linearring"))),
                }
            )
    except (ValueError, IndexError):
        return None
    if len({part["type"] for part in parts}) == 1 and len(parts) > 1:
        return {
            "type": "Multi" + parts[0]["type"],
            "coordinates": [p["coordinates"] for p in parts],
        }
    return parts[-1] if parts else None  # a point beside a polygon only carries its label


def _placemarks(parent: Any, folder: str, depth: int = 0) -> Iterator[tuple[Shape | None, Record]]:
    for child in parent:
        if child.tag == "placemark":
            row = {"name": child.findtext("name", "").strip(), FOLDER_FIELD: folder}
            row["description"] = child.findtext("description", "").strip()
            row |= {e.get("name", ""): e.findtext("value", "") for e in child.iter("data")}
            row |= {e.get("name", ""): e.text or "" for e in child.iter("simpledata")}
            yield _shape(child), row
        elif child.tag in ("folder", "document") and depth < MOST_DEPTH:
            yield from _placemarks(child, child.findtext("name", folder).strip(), depth + 1)


def read_placemarks(path: Path) -> list[tuple[Shape | None, Record]]:
    """Return each placemark's geometry in degrees, with its name, its folder and its data."""
    return list(_placemarks(parse_xml(_document(path), path), ""))
