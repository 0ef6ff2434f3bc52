"""Any raster whose bands GDAL sees as bands."""

from __future__ import annotations

from ..file import SceneFile
from ..raster import open_raster
from ..scene import FileScene

MAIN = r".*\.(tiff?|vrt|jp2|img|bsq|bil|bip|dat|raw)"


def recognises(file: SceneFile) -> bool:
    """Take whatever the other products have passed over."""
    return True


def read(file: SceneFile) -> FileScene:
    """Describe the scene."""
    return open_raster(f'NETCDF:"{file.source}":{file.array}' if file.array else file.source)
