"""Any raster whose bands GDAL sees as bands."""

from __future__ import annotations

from typing import Any

from ...options import Options
from ..raster import RasterScene, open_raster


def recognises(raster: Any) -> bool:
    """Go by GDAL's driver."""
    return True


def read(raster: Any, name: str, options: Options) -> RasterScene:
    """Describe the scene."""
    return open_raster(name)
