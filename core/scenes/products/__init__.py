"""Open whatever the user passed as scenes, and check that they can share endmembers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from ...errors import InputError, OptionError
from ...files import gdal
from ...options import Options
from ..array import open_array
from ..masks import open_mask
from ..raster import open_raster as open_raster
from ..scene import Scene, SceneInfo, Source, nodata_ranges
from . import containers, hdf5, netcdf, plain

#: The first that recognises an input reads it.
PRODUCTS = (hdf5, netcdf, plain)
#: A sensor's calibration drifts by a fraction of a nanometre between dates.
WAVELENGTH_TOLERANCE = 1.0


def open_scenes(inputs: Sequence[Any], options: Options) -> list[Scene]:
    """Open paths, DataArrays or `Source`s."""
    if not inputs:
        raise OptionError("No input was given. Pass at least one scene.")
    masks = (open_mask(options.mask),) if options.mask else ()
    scenes: list[Scene] = []
    for item in inputs:
        source = item if isinstance(item, Source) else Source(item)
        source = replace(source, masks=source.masks + masks)
        if isinstance(source.data, xr.DataArray):
            scenes.append(open_array(source, options))
        elif isinstance(source.data, (str, os.PathLike)):
            scenes.append(_open_file(source, options))
        else:
            raise OptionError(
                f"Cannot unmix a {type(source.data).__name__}. Pass a path, or an "
                "xarray.DataArray with dimensions (band, y, x)."
            )
        _check_same_bands(scenes[0].info, scenes[-1].info)
    return scenes


def _open_file(source: Source, options: Options) -> Scene:
    name = containers.choose_array(gdal.resolve(source.data))
    with gdal.reading(name) as raster:
        scene = next(p for p in PRODUCTS if p.recognises(raster)).read(raster, name, options)
    grid = scene.info.grid
    if source.crs:
        grid = replace(grid, crs=CRS.from_wkt(source.crs))
    masks = tuple(mask.on(grid, name) for mask in source.masks)
    nodata = nodata_ranges(source, scene.info.bands, options.nodata)
    return replace(scene, info=replace(scene.info, grid=grid, masks=masks, nodata=nodata))


def _check_same_bands(first: SceneInfo, other: SceneInfo) -> None:
    if len(first.bands) != len(other.bands):
        difference = f"has {len(other.bands)} bands, but {first.name} has {len(first.bands)}"
    else:
        ours, theirs = first.bands.wavelengths, other.bands.wavelengths
        apart = np.flatnonzero(np.abs(ours - theirs) > WAVELENGTH_TOLERANCE)
        if not apart.size:
            return
        band = apart[0]
        difference = (
            f"has band {band + 1} at {theirs[band]:g} nm, but {first.name} at {ours[band]:g} nm"
        )
    raise InputError(
        f"{other.name} {difference}. Inputs that share endmembers need the same bands: "
        "resample them, or run them one by one."
    )
