"""netCDF and HDF5 files, as named arrays with dimensions and attributes.

HDF5, which netCDF-4 is, is read by h5py, or in a QGIS without it by GDAL's own bindings. GDAL's
raster drivers will not do: they guess at the axes, and decode a chunk again for every row.
"""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

from . import by_h5py, by_osgeo, classic
from .variables import Container, failures


def open_container(path: Path) -> Container | None:
    """Describe a file, if it is netCDF or HDF5."""
    with failures(str(path)):
        with open(path, "rb") as file:
            start = file.read(4)
        if start in (b"CDF\x01", b"CDF\x02"):
            return classic.describe(str(path))
        if start != b"\x89HDF":
            return None
        return (by_osgeo if find_spec("osgeo") and not find_spec("h5py") else by_h5py).describe(
            str(path)
        )
