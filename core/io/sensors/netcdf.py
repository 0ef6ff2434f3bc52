"""Any netCDF or HDF5 file, by the CF conventions as far as it follows them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from rasterio.crs import CRS

from ...notices import InputError
from .. import gdal
from ..cf.axes import find_axes, has_doubtful_scale
from ..cf.scene import (
    band_of,
    cubes_among,
    joined,
    layers_among,
    scene_from_cube,
    with_checked_scale,
)
from ..containers.variables import Container
from ..cubes import ArrayCube, Stack
from ..scene import FileScene, check_size
from .file import SceneFile

MAIN = r".*\.(nc4?|h5|he5|hdf5)"


def recognises(file: SceneFile) -> bool:
    """Recognise netCDF or HDF5 by the file's first bytes."""
    return file.container is not None


def _scene_paths(file: SceneFile) -> list[str]:
    """Return the path of the scene's cube, or of a layer for each band."""
    variables = file.opened.variables
    cubes = cubes_among(variables)
    if file.array:  # GDAL writes a space in a name as an underscore
        named = [path for path in variables if file.array in (path, path.replace(" ", "_"))]
        return named[:1] or [file.opened.needed(file.array).path]
    chosen = cubes or layers_among(variables)
    if len(cubes) == 1 or (not cubes and len({variables[path].shape for path in chosen}) == 1):
        return chosen
    if not chosen:
        raise InputError(
            f"{file.source} holds no raster bands. Pass the file with the scene itself."
        )
    driver = "NETCDF" if any(variables[chosen[0]].dims) else "HDF5"
    listed = " or ".join(
        f'{driver}:"{file.source}":{path.replace(" ", "_")}' for path in chosen[:8]
    )
    raise InputError(
        f"{file.source} holds several arrays. Pass the scene by its full name: {listed}",
        code="ambiguous-input",
    )


def _scene_from_layers(container: Container, paths: list[str]) -> FileScene:
    layers = [container.variables[path] for path in paths]
    rows, columns = (axis for axis, size in enumerate(layers[0].shape) if size > 1)
    bands = joined([band_of(layer, layer.path) for layer in layers])
    check_size(container.file, len(bands), 1, 1, "")
    scene = scene_from_cube(container, ArrayCube(layers[0], (None, rows, columns)), "netCDF", bands)
    first: Any = scene.cube
    return replace(scene, cube=Stack(tuple(replace(first, variable=layer) for layer in layers)))


def _projection(file: SceneFile, path: str) -> CRS | None:
    """Return a CRS that is given by CF's parameters alone, which GDAL can put together."""
    with suppress(InputError), gdal.reading(f'NETCDF:"{file.source}":/{path}') as raster:
        return raster.crs or None
    return None


def read(file: SceneFile) -> FileScene:
    """Build the scene from the file's cube, or from a layer for each band."""
    container, paths = file.opened, _scene_paths(file)
    variable = container.variables[paths[0]]
    if sum(size > 1 for size in variable.shape) == 2 and (
        len(paths) > 1 or len(variable.shape) == 2
    ):
        scene = _scene_from_layers(container, paths)
    else:
        axes = find_axes(variable, container.variables, file.source, file.options.band_axis)
        kind = "netCDF" if any(variable.dims) else "HDF5"
        cube = ArrayCube(variable, axes)
        scene = scene_from_cube(container, cube, kind)
        # With no coordinates, GDAL takes netCDF to be stored from the south. The maps must lie
        # over the scene as QGIS shows it.
        if kind == "netCDF" and axes[0] < axes[1] and not scene.info.grid.is_placed:
            scene = scene_from_cube(container, replace(cube, flipped=True), kind)
    grid = scene.info.grid
    if grid.transform and not grid.crs and "grid_mapping" in variable.attrs:
        scene = scene.but(grid=replace(grid, crs=_projection(file, paths[0])))
    if has_doubtful_scale(scene.info.bands, variable.dtype):
        scene = with_checked_scale(scene, file.source)
    return scene
