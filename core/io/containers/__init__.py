"""netCDF, HDF5, MATLAB and NumPy files, as named arrays with dimensions and attributes.

HDF5, which netCDF-4 is, is read by h5py, or in a QGIS without it by GDAL's own bindings. GDAL's
raster drivers will not do: they guess at the axes, and decode a chunk again for every row.
"""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

from . import netcdf, saved
from .variables import Container, reading_errors

_HDF5 = b"\x89HDF"
#: Where HDF5 starts in a file that has a header of its own in front, as MATLAB's has.
_USER_BLOCK = 512


def _open_hdf5(name: str) -> Container:
    only_gdal = find_spec("osgeo") and not find_spec("h5py")
    return netcdf.open_with_gdal(name) if only_gdal else netcdf.open_with_h5py(name)


def open_container(path: Path) -> Container | None:
    """List the arrays of a file, or return None if it is in none of these formats."""
    name, suffix = str(path), path.suffix.lower()
    with reading_errors(name):
        with open(path, "rb") as file:
            start = file.read(_USER_BLOCK + len(_HDF5))
        if start.startswith((b"CDF\x01", b"CDF\x02")):
            return netcdf.open_classic(name)
        if start.startswith(_HDF5):
            return _open_hdf5(name)
        if start.startswith(saved.NUMPY_MAGIC) or (suffix == ".npz" and start.startswith(b"PK")):
            return saved.open_numpy(name)
        is_matlab = start.startswith(b"MATLAB")
        if start[_USER_BLOCK:] == _HDF5:
            return saved.matlab_from_hdf5(_open_hdf5(name)) if is_matlab else _open_hdf5(name)
        end = saved.MATLAB_HEADER_BYTES
        order = saved.MATLAB_BYTE_ORDERS.get(start[end - 2 : end])
        return saved.open_matlab(name, order) if order and (is_matlab or suffix == ".mat") else None
