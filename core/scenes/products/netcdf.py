"""A netCDF array."""

from __future__ import annotations

from typing import Any

from ...options import Options
from ..raster import RasterScene, open_raster
from . import containers


def recognises(raster: Any) -> bool:
    """Go by GDAL's driver."""
    return raster.driver == "netCDF"


def read(raster: Any, name: str, options: Options) -> RasterScene:
    """Describe the scene."""
    axis = containers.band_axis(raster, name, options.band_axis)
    if axis == "first" and not containers.is_swath(raster):
        return open_raster(name)
    return containers.open_stored(raster, name, axis)
