"""netCDF and HDF5 files: which array is the scene, and which of its axes is the bands."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from rasterio.windows import Window

from ...errors import InputError
from ...files import gdal
from ...files.bands import Bands, from_header, nanometres_per_unit
from ...limits import MAX_BLOCK_BYTES
from ...model.problem import Array
from ..grid import Grid
from ..raster import RasterScene, open_raster
from ..scene import SceneInfo, check_size

#: Row order as stored. By default GDAL turns a netCDF array with no coordinates upside down.
AS_STORED = {"GDAL_NETCDF_BOTTOMUP": "NO"}
_SPATIAL_AXIS = re.compile(r"\{(downtrack|y|lat|latitude|rows?|lines?|northing)\}", re.IGNORECASE)
_MOST_LISTED = 20


def choose_array(name: str) -> str:
    """Return the name itself, or for a container its only array with several bands."""
    with gdal.reading(name) as raster:
        if raster.count:
            return name
        tags = raster.tags(ns="SUBDATASETS")
    arrays = [value for key, value in tags.items() if key.endswith("_NAME")]
    cubes = []
    for array in arrays:
        try:
            with gdal.reading(array) as raster:
                cubes += [array] * (raster.count > 1)
        except InputError:
            continue  # text and tables are listed too
    if len(cubes) == 1:
        return cubes[0]
    if not arrays:
        raise InputError(f"{name} holds no raster bands. Pass the file with the scene itself.")
    listed = "\n  ".join((cubes or arrays)[:_MOST_LISTED])
    raise InputError(f"{name} holds several arrays. Pass the scene by its full name:\n  {listed}")


def band_axis(raster: Any, name: str, given: str | None) -> str:
    """Return where the bands lie among the axes that GDAL shows as (band, row, column)."""
    if raster.driver not in ("netCDF", "HDF5Image"):
        return "first"
    if raster.driver == "HDF5Image" and given is None:
        raise InputError(
            f"{name} is {raster.count} × {raster.height} × {raster.width}, and does not say which "
            "of those is the bands. Set the band axis (--band-axis) to first, middle (PRISMA) or "
            "last (EMIT, NEON)."
        )
    first_axis = raster.tags().get("NETCDF_DIM_EXTRA", "")
    if _SPATIAL_AXIS.fullmatch(first_axis):
        return given or "last"
    # Newer GDAL turns an array round by itself when its last axis is called "bands".
    return "first" if first_axis == "{bands}" else given or "first"


def is_swath(raster: Any) -> bool:
    """Say whether this is an EMIT array that GDAL has turned round, but would still flip."""
    return raster.tags().get("NETCDF_DIM_EXTRA") == "{bands}" and raster.transform.is_identity


def through_hdf5(raster: Any, name: str, shape: tuple[int, int, int]) -> str | None:
    """Return the name under which the HDF5 driver gives a netCDF-4 array of this stored shape.

    GDAL's netCDF driver reads an array with bands last up to a hundred times slower.
    """
    tags = raster.tags(1)
    if raster.driver != "netCDF" or any(key.startswith("valid_") for key in tags):
        return None  # only the netCDF driver applies a valid range
    variable = name.partition('":')[2].lstrip("/") or tags.get("NETCDF_VARNAME", "")
    twin = f'HDF5:"{raster.files[0]}"://{variable}'
    with suppress(OSError, InputError), open(raster.files[0], "rb") as file:
        if file.read(4) == b"\x89HDF":
            with gdal.reading(twin) as same:
                if (same.count, *same.shape) == shape and same.dtypes[0] == raster.dtypes[0]:
                    return twin
    return None


def with_emit_bands(bands: Bands, file: str) -> Bands:
    """Add what EMIT's group `sensor_band_parameters` says, if the file has one."""

    def listed(variable: str) -> Array:
        try:
            with gdal.reading(f'NETCDF:"{file}":/sensor_band_parameters/{variable}') as raster:
                if raster.count * raster.height * raster.width == len(bands):
                    return raster.read().ravel().astype(float).round(4)
        except InputError:
            pass
        return np.full(len(bands), np.nan)

    wavelengths = listed("wavelengths")
    if np.isnan(wavelengths).all():
        return bands
    unit = nanometres_per_unit("", wavelengths)
    return replace(
        bands,
        wavelengths=wavelengths * unit,
        widths=listed("fwhm") * unit,
        flagged=listed("good_wavelengths") == 0,
    )


def _sideways(raster: Any, name: str, axis: str) -> tuple[Grid, Bands]:
    """Describe an array whose first axis GDAL takes for the bands, though it is the rows."""
    count, width = raster.shape[::-1] if axis == "last" else raster.shape
    nodata = () if raster.nodata is None or np.isnan(raster.nodata) else (raster.nodata,)
    scale, offset = np.full(count, raster.scales[0]), np.full(count, raster.offsets[0])
    bands = replace(from_header({}, count, name), scale=scale, offset=offset, nodata=nodata)
    return Grid(raster.count, width), bands


def _sideways_cell(raster: Any, axis: str, width: int, bands: int) -> tuple[int, int]:
    """Return an HDF5 chunk's rows and columns, which newer GDAL tells, or else one row."""
    rows = int(raster.tags(ns="IMAGE_STRUCTURE").get("BAND_CHUNK_SIZE", 1))
    columns = raster.block_shapes[0][0 if axis == "last" else 1]
    size = rows * columns * bands * np.dtype(raster.dtypes[0]).itemsize
    return (rows, columns) if rows > 1 and size <= MAX_BLOCK_BYTES else (1, width)


def open_stored(raster: Any, name: str, axis: str) -> RasterScene:
    """Describe an array in the sensor's geometry, with its bands on this axis."""
    if axis == "first":
        scene = open_raster(name)
    else:
        grid, bands = _sideways(raster, name, axis)
        check_size(name, len(bands), grid.height, grid.width, str(raster.dtypes))
        cell = _sideways_cell(raster, axis, grid.width, len(bands))
        info = SceneInfo(name, gdal.stem(name), grid, bands, cell, files=tuple(raster.files))
        raster.read(raster.count, window=Window(raster.width - 1, raster.height - 1, 1, 1))
        scene = RasterScene(info, name, raster.driver, raster.dtypes[0], axis, False, {})
    note = (
        f"{gdal.stem(name)} is read as stored, so the results have no georeferencing. "
        "For maps, orthorectify the scene first."
    )
    bands = with_emit_bands(scene.info.bands, raster.files[0])
    info = replace(scene.info, bands=bands, warnings=(note,))
    scene = replace(scene, info=info, config=AS_STORED)
    shape = (info.grid.height, info.grid.width, len(bands))
    twin = None if axis == "middle" else through_hdf5(raster, name, shape)
    return replace(scene, opened_as=twin, driver="HDF5Image", band_axis="last") if twin else scene
