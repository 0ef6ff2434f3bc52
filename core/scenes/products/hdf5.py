"""An HDF5 array, whose band axis the user names."""

from __future__ import annotations

from typing import Any

from ...options import Options
from ..raster import RasterScene, open_raster
from . import containers


def recognises(raster: Any) -> bool:
    """Go by GDAL's driver."""
    return raster.driver == "HDF5Image"


def read(raster: Any, name: str, options: Options) -> RasterScene:
    """Describe the scene."""
    axis = containers.band_axis(raster, name, options.band_axis)
    return open_raster(name) if axis == "first" else containers.open_stored(raster, name, axis)
