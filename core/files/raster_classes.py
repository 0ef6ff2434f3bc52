"""What a raster's codes or bands are called: by the user, or by the raster and its sidecars."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..limits import MAX_KNOWN_ENDMEMBERS
from ..notices import InputError, OptionError
from . import envi
from .xml import read_xml

#: Names that a classification gives to the pixels that it says nothing of.
_NO_CLASS = re.compile(
    r"|unclassified|unclassed|no.?data|unknown|unlabell?ed|masked|background", re.I
)
_NAME_COLUMN = re.compile(r"(class|category|cover).?(name|names)?|name|label|description", re.I)
#: The uses that GDAL gives to the columns of an attribute table.
_NAME_USE, _VALUE_USE = "2", "5"


def _items(text: str) -> list[str]:
    return [
        item.strip() for item in next(csv.reader([" ".join(text.split())], skipinitialspace=True))
    ]


def band_names(raster: Any, given: str | None) -> list[str]:
    """Return the class of each band of fractions."""
    names = _items(given) if given else [(name or "").strip() for name in raster.descriptions]
    if len(names) != raster.count or not all(names):
        raise OptionError(
            f"{raster.name} has {raster.count} band(s), and {sum(map(bool, names))} have a name. "
            "Name each band's class in order (--classes), such as tree,grass,water."
        )
    return names


def _given_codes(text: str) -> dict[int, str]:
    pairs = [re.fullmatch(r"(-?[0-9]{1,7}) ?[=:] ?(.+)", item) for item in _items(text)]
    if not pairs or not all(pairs):
        raise OptionError(
            f"The classes of a raster (--classes) are its codes with their names, such as "
            f"1=tree,2=grass,3=grass, and not {text!r}."
        )
    return {int(pair[1]): pair[2] for pair in pairs if pair}


def _in_attribute_table(table: Any) -> dict[int, str]:
    columns = [(f.findtext("name", ""), f.findtext("usage", "")) for f in table.iter("fielddefn")]
    named = [
        n
        for n, (name, use) in enumerate(columns)
        if use == _NAME_USE or _NAME_COLUMN.fullmatch(name)
    ]
    coded = [
        n for n, (name, use) in enumerate(columns) if use == _VALUE_USE or name.lower() == "value"
    ]
    rows = [[cell.text or "" for cell in row] for row in table.iter("row")]
    return {int(float(row[coded[0]])) if coded else n: row[named[0]] for n, row in enumerate(rows)}


def _in_sidecars(path: Path) -> dict[int, str]:
    """Return the names in GDAL's sidecar, in an ENVI header or in a QGIS style."""
    for sidecar in (Path(f"{path}.aux.xml"), path.with_suffix(".qml")):
        with suppress(InputError, IndexError, ValueError, KeyError, OverflowError):
            root = read_xml(sidecar)
            if categories := list(root.iter("category")):
                return {code: entry.text or "" for code, entry in enumerate(categories)}
            if entries := list(root.iter("paletteentry")):
                return {
                    int(float(entry.attrib["value"])): entry.attrib["label"] for entry in entries
                }
            for table in root.iter("gdalrasterattributetable"):
                return _in_attribute_table(table)
    header = envi.find_header(path)
    return dict(enumerate(envi.items(envi.read_header(header), "class names"))) if header else {}


def class_names(raster: Any, given: str | None, known: Sequence[str]) -> dict[int, str]:
    """Return the class of each code of a class raster. Other codes count as unknown ground.

    Codes but 0 are their own names if the `known` classes are called so too, or there are none.
    """
    if given:
        return _given_codes(given)
    stated = {code: name.strip() for code, name in _in_sidecars(Path(raster.name)).items()}
    names = {code: name for code, name in stated.items() if not _NO_CLASS.fullmatch(name)}
    if names:
        return names
    values = np.empty(0)
    for _, window in raster.block_windows(1):
        values = np.union1d(values, raster.read(1, window=window, masked=True).compressed())
        values = values[np.isfinite(values)]
        if len(values) > MAX_KNOWN_ENDMEMBERS:
            break
    if (values % 1).any():
        raise OptionError(f"{raster.name} has one band of fractions. Name its class (--classes).")
    numbered = {int(code): f"{code:.0f}" for code in values if code}
    if 0 < len(numbered) < MAX_KNOWN_ENDMEMBERS and (
        not known or set(known) & {*numbered.values()}
    ):
        return numbered
    example = ",".join(f"{code:.0f}=NAME" for code in values[:12])
    raise OptionError(f"{raster.name} does not name its classes. Name them (--classes): {example}.")
