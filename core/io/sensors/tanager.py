"""Planet Tanager reflectance and radiance in HDF-EOS5, orthorectified or basic."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..cf.axes import numbers
from ..cf.scene import product_cube, scene_from_cube
from ..containers.variables import Container
from ..cubes import Flag, FlagCoverage
from ..grid import Grid, north_up
from ..scene import FileScene
from .file import SceneFile

MAIN = r".*_(sr|radiance)(_hdf5)?\.h5"
_CUBE = r"HDFEOS/(GRIDS|SWATHS)/HYP/Data Fields/(surface_reflectance|toa_radiance)"
_FLAGS = {"beta_cloud_mask": "cloud", "beta_cirrus_mask": "cirrus", "nodata_pixels": "fill"}
_STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"


def recognises(file: SceneFile) -> bool:
    """Recognise Tanager by the path of its cube in the file."""
    return bool(file.arrays(_CUBE))


def _grid(container: Container, group: str, shape: tuple[int, ...]) -> Grid:
    text = " ".join(container.variables[_STRUCTURE].texts)

    def stated(key: str) -> Any:
        found = re.search(rf"{key}=\(?([^)\s]*)", text)
        return np.array([*numbers(found and found[1]), np.nan, np.nan][:2])

    first, last = stated("UpperLeftPointMtrs"), stated("LowerRightMtrs")
    zone = stated("ZoneCode")[0]
    epsg = container.groups.get(group, {}).get(
        "epsg_code", 32600 + zone if zone > 0 else 32700 - zone
    )
    return north_up(shape, first, (last - first) / [shape[1], -shape[0]], epsg, container.file)


def read(file: SceneFile) -> FileScene:
    """Build the scene from the cube, its cloud masks and any map grid."""
    container, path = file.opened, file.arrays(_CUBE)[0]
    cube, group = product_cube(container, path, (0, 1, 2)), path.partition("/Data Fields")[0]
    scene = scene_from_cube(container, cube, "Planet Tanager")
    layers = {label: f"{group}/Data Fields/{name}" for name, label in _FLAGS.items()}
    flags = {
        label: Flag(label, product_cube(container, layer, (None, 0, 1), cube.shape[1:]), (1,))
        for label, layer in layers.items()
        if layer in container.variables
    }
    if "fill" in flags:
        scene = replace(scene, coverage=FlagCoverage((flags.pop("fill"),)))
    if "GRIDS" in group and _STRUCTURE in container.variables:
        scene = scene.but(grid=_grid(container, group, cube.shape[1:]))
    return scene.but(flags=tuple(flags.values()))
