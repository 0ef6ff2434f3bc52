"""EMIT reflectance and radiance: a swath with its look-up table, or on a map grid already."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...notices import Notice
from .. import gdal
from ..cf.axes import MAP_ROWS, last_name, numbers
from ..cf.scene import named_cube, product_cube, scene_from_cube
from ..containers import open_container
from ..containers.variables import Container
from ..cubes import ArrayCube, Cube, Flag, LookupCube, Stack
from ..grid import Grid, north_up
from ..scene import FileScene, check_size
from .file import SceneFile

MAIN = r"EMIT_L(2A_RFL|1B_RAD|3_RFL)_.*\.nc4?"
#: Blocks are square, so that each comes from a compact part of the rotated swath.
CELL = (160, 160)
_CUBE = "reflectance|radiance"
#: The level, and the time that a granule's files share. Subsetting services add to both ends.
_GRANULE = r".*EMIT_L(\d)\w+?_(\d{8}T\d{6}).*\.nc4?"
#: Version 1 of the mask. The dilated cloud is the product's stand-in for cloud shadow.
_THRESHOLD_FLAGS = ("cloud flag", "cirrus flag", "dilated cloud flag", "spacecraft flag")
#: Later versions. Their older cloud flag, and so its dilation, take bright ground for cloud.
_SPECTF_FLAGS = ("spectf cloud flag", "cirrus flag", "spacecraft flag")
_FILL = -9999


def recognises(file: SceneFile) -> bool:
    """Recognise EMIT by its cube, and its group of band parameters or its name."""
    grouped = "sensor_band_parameters/wavelengths" in file.opened.variables
    return bool((grouped or file.is_named(_GRANULE)) and file.arrays(_CUBE))


def _is_gridded(cube: ArrayCube) -> bool:
    return bool(re.fullmatch(MAP_ROWS, cube.variable.dims[cube.axes[1]].lower()))


def _map_grid(container: Container, shape: tuple[int, ...]) -> Grid:
    """Return the grid that the granule's attributes state."""
    stated = [*numbers(container.groups[""].get("geotransform")), *[0] * 6]
    left, across, _, top, _, down = stated[:6]
    return north_up(shape, (left, top), (across, -down), 4326, container.file)


def _lookup_table(container: Container, swath: ArrayCube) -> tuple[ArrayCube, ArrayCube] | None:
    """Return the look-up table's rows and columns, or None if the swath was cropped since."""
    paths = {last_name(path): path for path in container.variables}
    if not ("glt_x" in paths and "glt_y" in paths and "geotransform" in container.groups[""]):
        return None
    columns = product_cube(container, paths["glt_x"], (None, 0, 1))
    check_size(container.file, 2, *columns.shape[1:], "")
    table = product_cube(container, paths["glt_y"], (None, 0, 1), columns.shape[1:]), columns
    some = tuple(slice(None, None, -(-size // 200)) for size in columns.shape[1:])
    beyond = (np.any(part.variable[some] > size) for part, size in zip(table, swath.shape[1:]))
    return None if any(beyond) else table


def _cloud_bands(container: Container) -> ArrayCube:
    """Return the bands of a mask file that leave pixels out. Each version has its own order."""
    cube, names = named_cube(container, "mask"), list(_THRESHOLD_FLAGS[:2])
    for path, variable in container.variables.items():
        if last_name(path) == "mask_bands":
            names = [" ".join(re.findall("[a-z0-9]+", name.lower())) for name in variable.texts]
    wanted = _SPECTF_FLAGS if _SPECTF_FLAGS[0] in names else _THRESHOLD_FLAGS
    chosen = [n for n, name in enumerate(names[: cube.shape[0]]) if name in wanted]
    return replace(cube, bands=tuple(chosen))


def _mask_on(path: Path, cube: ArrayCube, grid: Grid) -> Cube | None:
    """Return a mask file's flags on the cube's pixels, or None if their grids differ."""
    container = open_container(Path(gdal.resolve(path))) or Container(str(path), {}, {})
    mask = _cloud_bands(container)
    if _is_gridded(mask) or not _is_gridded(cube):
        fits = mask.shape[1:] == cube.shape[1:] and _is_gridded(mask) == _is_gridded(cube)
        return replace(mask, flipped=cube.flipped) if fits else None
    table = _lookup_table(container, mask)
    if table and _map_grid(container, table[0].shape[1:]).same_place(grid):
        return LookupCube(mask, Stack(table), 0)
    return None


def _with_cloud_mask(scene: FileScene, file: SceneFile, cube: ArrayCube) -> FileScene:
    """Add the flags of the newest matching mask file. Level 3 is masked already."""
    granule = file.is_named(_GRANULE)
    if not granule or granule[1] == "3":
        return scene
    paths = file.beside(rf".*EMIT_L\w+_MASK_\w*{granule[2]}.*\.nc4?")
    for path in sorted(paths, key=lambda path: path.name.upper().partition("_MASK_")[2])[::-1]:
        if layer := _mask_on(path, cube, scene.info.grid):
            flag = Flag("cloud, cirrus or near cloud", layer, (1,))
            return scene.but(flags=(flag,), files=(*scene.info.files, str(path)))
    if not paths:
        return scene
    note = Notice(
        "mask-mismatch",
        f"{paths[-1].name} does not have the pixels of {scene.info.stem}, so cloud was not left "
        "out. Crop or orthorectify both files alike.",
    )
    return scene.but(warnings=(note,))


def read(file: SceneFile) -> FileScene:
    """Build the scene, on the map grid unless the sensor's grid is asked for."""
    container, path = file.opened, file.arrays(_CUBE)[0]
    stored = named_cube(container, path, file.options.band_axis)
    scene = scene_from_cube(container, stored, f"EMIT {path}")
    cube = scene.cube if isinstance(scene.cube, ArrayCube) else stored  # it may be flipped
    if _is_gridded(cube):
        if not scene.info.grid.is_placed and "geotransform" in container.groups[""]:
            scene = scene.but(grid=_map_grid(container, cube.shape[1:]))
        return _with_cloud_mask(scene, file, cube)
    table = None if file.options.sensor_grid else _lookup_table(container, stored)
    if table is None:
        return _with_cloud_mask(scene, file, cube)
    scene = _with_cloud_mask(scene, file, stored)
    flags = tuple(
        replace(flag, layer=LookupCube(replace(flag.layer, flipped=False), Stack(table), 0))
        for flag in scene.info.flags
        if isinstance(flag.layer, ArrayCube)
    )
    scene = replace(scene, cube=LookupCube(stored, Stack(table), _FILL), coverage=table[1])
    grid = _map_grid(container, table[0].shape[1:])
    return scene.but(grid=grid, cell=CELL, fill=_FILL, flags=flags)
