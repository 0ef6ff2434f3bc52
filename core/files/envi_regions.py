"""ENVI's regions of interest: as XML, or exported as text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..limits import MAX_LIBRARY_BYTES
from ..notices import InputError
from .coordinates import Record, Shape
from .text import read_text
from .xml import read_xml

NAME_FIELD = "name"
#: What stands for the CRS of coordinates that are columns and rows of the scene.
PIXELS = "pixels"
Regions = tuple[list[tuple[Shape, Record]], str]


def is_regions(path: Path) -> bool:
    """Tell them from other files by their first line."""
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(400).lower()
        return b"<regionsofinterest" in start or b"envi output of rois" in start
    return False


def _attributes(name: str, rgb: str) -> Record:
    levels = [min(int(level), 255) for level in re.findall(r"[0-9]{1,3}", rgb)]
    colour = "#" + "".join(f"{level:02X}" for level in levels) if len(levels) == 3 else ""
    return {NAME_FIELD: name.strip(), "colour": colour}


def _pairs(text: str | None) -> list[list[float]]:
    return np.array((text or "").replace(",", " ").split(), float).reshape(-1, 2).tolist()


def _shapes(definition: Any) -> Iterator[Shape]:
    for element in definition:
        lists = [_pairs(part.text) for part in element.iter("coordinates")]
        if element.tag == "polygon":
            yield {"type": "Polygon", "coordinates": lists}
        elif element.tag in ("linestring", "polyline"):
            yield {"type": "MultiLineString", "coordinates": lists}
        else:
            yield from ({"type": "Point", "coordinates": xy} for pairs in lists for xy in pairs)


def _from_xml(path: Path) -> Regions:
    found, systems = [], set()
    for region in read_xml(path).iter("region"):
        row = _attributes(region.get("name", ""), region.get("color", ""))
        for definition in region.iter("geometrydef"):
            stated = (definition.findtext("coordsysstr") or "none").strip()
            systems.add(PIXELS if stated.lower() == "none" else stated)
            found += [(shape, row) for shape in _shapes(definition)]
        if region.find("pixeldef") is not None or region.find("thresholddef") is not None:
            raise ValueError(
                f"{row[NAME_FIELD]} is made of pixels or a threshold, and not of shapes"
            )
    if len(systems) > 1:
        raise ValueError("its regions are in several coordinate systems")
    return found, systems.pop() if systems else PIXELS


def _from_text(path: Path) -> Regions:
    """The header lists each region's name and size. Their pixels follow in turn, counted from 1."""
    text = read_text(path, MAX_LIBRARY_BYTES)
    names, colours, sizes = (
        re.findall(rf"^; *ROI {key}: *(.*)$", text, re.M) for key in ("name", "rgb value", "npts")
    )
    lines = [line.split() for line in re.sub(r"(?m)^;.*$", "", text).replace(",", " ").split("\n")]
    rows = iter(filter(None, lines))
    first = 1 if re.search(r"^; *ID\b", text, re.M) else 0
    found = []
    for name, colour, size in zip(names, colours, sizes):
        cells = [row[first : first + 2] for _, row in zip(range(int(size)), rows)]
        if len(cells) < int(size):
            raise ValueError("it is cut short")
        centres = [[float(x) - 0.5, float(y) - 0.5] for x, y in cells]
        found.append(({"type": "MultiPoint", "coordinates": centres}, _attributes(name, colour)))
    return found, PIXELS


def read_regions(path: Path) -> Regions:
    """Return each shape with its region's name and colour, and their CRS."""
    try:
        return _from_xml(path) if path.suffix.lower() == ".xml" else _from_text(path)
    except ValueError as error:
        raise InputError(
            f"The regions in {path} cannot be read ({str(error)[:120]}). Export them from ENVI as "
            "a shapefile or a classification image."
        ) from None
