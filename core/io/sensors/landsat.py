"""Landsat 4 to 9: a file for each band, of surface reflectance or of level 1."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...limits import MAX_SIDECAR_BYTES
from ...notices import InputError, Notice
from ..bands import Bands
from ..cubes import Flag, FlagCoverage, Stack
from ..envi import to_number
from ..multispectral import SENSORS
from ..raster import layer_of
from ..scene import FileScene
from ..text import read_text
from .file import SceneFile

#: A scene of level 1 or 2, or a tile of the U.S. analysis-ready data.
_STEM = (
    r"(L[COTE]0([45789])_(L1(?:TP|GT|GS)|L2S[PR]|CU|AK|HI)_\d{6}_\d{8}_\d{8}_\d\d"
    r"(?:_(?:T[12]|RT))?)_"
)
MAIN = _STEM + r"(SR_)?B\d\.tiff?"
_PARTS = r"((S[RT]_)?(B\d\d?|QA(_[A-Z]+)?)|B6_VCID_[12])\.tiff?|MTL\.(txt|xml|json)"
#: The bits of QA_PIXEL. Bit 1 is the rim of a cloud.
_FLAGS, _FILL_BIT = {"cloud": (1, 3), "cirrus": (2,), "cloud shadow": (4,)}, 0


def _named(file: SceneFile) -> re.Match[str] | None:
    return file.is_named(f"{_STEM}({_PARTS})")


def recognises(file: SceneFile) -> bool:
    """Recognise Landsat by the name of a layer or of the metadata."""
    return bool(_named(file))


def _mtl_number(text: str, key: str, source: Path, usual: float = np.nan) -> float:
    found = re.search(rf"\b{key}\s*=\s*(\S+)\s", text)
    value = to_number(found[1]) if found else usual
    if not np.isfinite(value):
        raise InputError(f"{source} has no valid {key}. Download it again.", code="file-unreadable")
    return value


def _rescaling(metadata: Path, level: int, numbers: list[str], usual: Any) -> tuple[Any, Any]:
    """Return the bands' scales and offsets to reflectance, from the MTL file."""
    text, sun = read_text(metadata, MAX_SIDECAR_BYTES), 1.0
    if level == 2:  # level 1 has the same keys, in a group of its own
        text = [*text.split("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"), ""][1]
    else:
        usual, sun = (
            (np.nan, np.nan),
            np.sin(np.radians(_mtl_number(text, "SUN_ELEVATION", metadata))),
        )
        if sun < 0.01:
            raise InputError(f"{metadata} is of a scene taken at night. Use one taken by day.")
    scale, offset = (
        np.array(
            [_mtl_number(text, f"REFLECTANCE_{key}_BAND_{n[1:]}", metadata, value) for n in numbers]
        )
        for key, value in zip(("MULT", "ADD"), usual)
    )
    return scale / sun, offset / sun


def read(file: SceneFile) -> FileScene:
    """Build the scene from those of its bands that were downloaded."""
    named: Any = _named(file)
    stem, name, level = named[1], f"landsat-{named[2]}", 1 if named[3][:2].upper() == "L1" else 2
    prefix, scaling = "SR_" if level == 2 else "", SENSORS[name].scaling or (1, 0)
    paths = {
        n: path for n in SENSORS[name].bands for path in file.beside(rf"{stem}_{prefix}{n}\.tiff?")
    }
    if len(paths) < 2:
        raise InputError(
            f"{stem} has fewer than two reflective bands, such as {prefix}B4, in its folder. "
            "Download the others.",
            code="file-missing",
        )
    info, metadata = layer_of(paths[min(paths)])[1], file.beside(rf"{stem}_MTL\.txt")
    if metadata:
        scaling = _rescaling(metadata[0], level, list(paths), scaling)
    elif level == 1:
        raise InputError(
            f"{stem} is Landsat level 1, whose numbers mean nothing without {stem}_MTL.txt. Put "
            "that file beside the bands, or download level 2, which is surface reflectance.",
            code="file-missing",
        )
    quality = file.beside(rf"{stem}_QA_PIXEL\.tiff?")[:1]
    layers = [layer_of(path, info.grid)[0] for path in quality]
    note = Notice(
        "top-of-atmosphere",
        f"{stem} is level 1, so it was read as reflectance at the top of the atmosphere. Haze is "
        "part of its spectra: to match a library, use level 2.",
    )
    return FileScene(
        info,
        Stack(tuple(layer_of(path, info.grid, 1)[0] for path in paths.values())),
        FlagCoverage((Flag("fill", layers[0], bits=(_FILL_BIT,)),)) if layers else None,
    ).but(
        stem=stem,
        bands=replace(Bands.of_sensor(name, list(paths), *scaling), nodata=(0,)),
        files=tuple(map(str, (*paths.values(), *metadata, *quality))),
        product=f"Landsat {named[2]} {'Collection 2 level 2' if level == 2 else 'level 1'}",
        warnings=(note,) if level == 1 else (),
        flags=tuple(
            Flag(label, layer, bits=bits) for layer in layers for label, bits in _FLAGS.items()
        ),
    )
