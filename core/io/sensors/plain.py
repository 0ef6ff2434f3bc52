"""Any raster with several bands that GDAL opens."""

from __future__ import annotations

from ..raster import open_raster
from ..scene import FileScene
from .file import SceneFile

MAIN = r".*\.(tiff?|vrt|jp2|img|bsq|bil|bip|dat|raw)"


def recognises(file: SceneFile) -> bool:
    """Accept any file, as the fallback for those that no other product recognises."""
    return True


def read(file: SceneFile) -> FileScene:
    """Open the raster as a scene, through GDAL."""
    return open_raster(f'NETCDF:"{file.source}":{file.array}') if file.array else file.raster
