"""Harmonized Landsat Sentinel-2, version 2: a file for each band, and Fmask."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from ...notices import InputError
from ..bands import Bands
from ..cf.scene import with_checked_scale
from ..cubes import Flag, FlagCoverage, Stack
from ..multispectral import SENSORS, SENTINEL2_GROUND
from ..raster import layer_of
from ..scene import FileScene
from .file import SceneFile

_STEM = r"(HLS\.([LS]30)\.T\w{5}\.\d{7}(?:T\d{6})?\.v2\.\d)\."
#: A subset from LP DAAC's tools has `.subset` after the band.
_END = r"(?:\.subset)?\.tiff?"
MAIN = _STEM + r"B\d[\dA]" + _END
#: The bits of Fmask. Bit 2 is the rim of a cloud or of its shadow.
_FLAGS = {"cloud": (1, 2), "cloud shadow": (3,)}
NODATA, FMASK_FILL = -9999, 255


def _named(file: SceneFile) -> re.Match[str] | None:
    return file.is_named(_STEM + r"(B\d[\dA]|Fmask|[SV][ZA]A)" + _END)


def recognises(file: SceneFile) -> bool:
    """Recognise HLS by the name of any of its layers."""
    return bool(_named(file))


def read(file: SceneFile) -> FileScene:
    """Build the scene from those of its bands that were downloaded."""
    named: Any = _named(file)
    stem, name = re.escape(named[1]), f"hls-{named[2].lower()}"
    sensor = SENSORS[name]
    numbers = SENTINEL2_GROUND if name == "hls-s30" else sensor.bands
    paths = {n: path for n in numbers for path in file.beside(rf"{stem}\.B{n[1:]:0>2}{_END}")}
    if len(paths) < 2:
        raise InputError(
            f"{named[1]} has fewer than two bands in its folder. Download the others.",
            code="file-missing",
        )
    info = layer_of(next(iter(paths.values())))[1]
    quality = file.beside(rf"{stem}\.Fmask{_END}")[:1]
    layers = [layer_of(path, info.grid)[0] for path in quality]
    scene = FileScene(
        info,
        Stack(tuple(layer_of(path, info.grid, 1)[0] for path in paths.values())),
        FlagCoverage((Flag("fill", layers[0], (FMASK_FILL,)),)) if layers else None,
    )
    bands = replace(Bands.of_sensor(name, list(paths), *sensor.scaling or ()), nodata=(NODATA,))
    scene = scene.but(
        stem=named[1],
        bands=bands,
        files=tuple(map(str, (*paths.values(), *quality))),
        product=sensor.title,
        flags=tuple(
            Flag(label, layer, bits=bits) for layer in layers for label, bits in _FLAGS.items()
        ),
    )
    return with_checked_scale(scene, named[1]) if info.dtype.startswith("float") else scene
