"""HDF5 and netCDF files, through h5py, GDAL's own bindings or SciPy."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...arrays import Array
from ...dependencies import require
from .variables import Attributes, Container, Index, RawArray, Variable, plain_value

#: netCDF-4 gives this name to the placeholder of a dimension that has no coordinates.
_BARE_DIMENSION = "This is a netCDF dimension but not"
#: A `RawArray` reads whole rows, and one row of a matrix of spectra may hold every pixel.
_WIDEST_RAW_LAYER = 4096

#: GDAL's HDF5 driver shares state between handles.
_GDAL_LOCK = threading.Lock()

#: Warning filters are global, so threads take turns.
_CLASSIC_LOCK = threading.Lock()


def _h5py_attributes(item: Any) -> Attributes:
    links = ("DIMENSION_LIST", "REFERENCE_LIST")
    return {key: plain_value(item.attrs[key]) for key in item.attrs if key not in links}


def _h5py_file(name: str) -> Any:
    return require("h5py", name).File(name, "r")


def _read_h5py(variable: Variable, index: Index) -> Array:
    """Read part of an array. A contiguous one bypasses h5py, which blocks other threads."""
    is_box = len(index) == len(variable.shape) and all(part.step in (None, 1) for part in index)
    if variable.raw and is_box:
        return variable.raw[index] if len(index) == 3 else variable.raw[(slice(None), *index)][0]
    with _h5py_file(variable.file) as file:
        return file[variable.path][index]


def _raw_array(name: str, item: Any) -> RawArray | None:
    """Return a cube's or a layer's place in the file, if it is contiguous plain numbers."""
    is_layer = item.ndim == 2 and item.shape[1] <= _WIDEST_RAW_LAYER
    offset = item.id.get_offset() if (is_layer or item.ndim == 3) and item.size else None
    plain_numbers = item.dtype.kind in "iuf" and item.id.get_type() == require(
        "h5py", name
    ).h5t.py_create(item.dtype)
    if offset and plain_numbers and item.id.get_storage_size() == item.size * item.dtype.itemsize:
        return RawArray(name, offset, item.dtype, (1, *item.shape)[-3:])
    return None


def open_with_h5py(name: str) -> Container:
    """List the arrays and attributes of an HDF5 file, through h5py."""
    found = Container(name, {}, {})

    def visit(path: str, item: Any) -> None:
        attrs = _h5py_attributes(item)
        if not hasattr(item, "shape"):
            found.groups[path] = attrs
        elif item.shape is not None and not str(attrs.get("NAME")).startswith(_BARE_DIMENSION):
            is_scale = attrs.get("CLASS") == "DIMENSION_SCALE" and item.ndim == 1
            names = [path] if is_scale else [d[0].name if len(d) else d.label for d in item.dims]
            layout = tuple(dim.rpartition("/")[2] for dim in names), item.shape, item.dtype
            found.variables[path] = Variable(
                name, path, *layout, attrs, item.chunks, _read_h5py, _raw_array(name, item)
            )

    with _h5py_file(name) as file:
        visit("", file)
        file.visititems(visit)
    return found


@contextmanager
def _gdal_root_group(name: str) -> Iterator[Any]:
    from osgeo import gdal

    with _GDAL_LOCK:
        gdal.PushErrorHandler("CPLQuietErrorHandler")
        try:
            # Without the prefix, the driver leaves a file named .nc to netCDF's.
            source = gdal.OpenEx(f"HDF5:{name}", gdal.OF_MULTIDIM_RASTER, allowed_drivers=["HDF5"])
            if source is None:
                raise OSError(gdal.GetLastErrorMsg())
            yield source.GetRootGroup()
        finally:
            gdal.PopErrorHandler()


def _read_gdal(variable: Variable, index: Index) -> Array:
    with _gdal_root_group(variable.file) as root:
        array = root.OpenMDArrayFromFullname("/" + variable.path)
        if variable.dtype.kind == "O":
            return np.array(array.Read(), object)
        spans = [range(size)[part] for size, part in zip(variable.shape, index)]
        starts, steps = [span.start for span in spans], [span.step for span in spans]
        values = array.ReadAsArray(starts, list(map(len, spans)), steps)
        if values is None:
            raise OSError("an array cannot be read")
        return values


def open_with_gdal(name: str) -> Container:
    """List the arrays and attributes of an HDF5 file, through GDAL's own bindings."""
    from osgeo import gdal, gdal_array

    found = Container(name, {}, {})

    def attributes(item: Any) -> Attributes:
        return {attr.GetName(): plain_value(attr.Read()) for attr in item.GetAttributes() or ()}

    def visit(group: Any, prefix: str) -> None:
        found.groups[prefix[:-1]] = attributes(group)
        for array_name in group.GetMDArrayNames() or ():
            array = group.OpenMDArray(array_name)
            if array is None or array.GetDataType().GetClass() == gdal.GEDTC_COMPOUND:
                continue
            code, dims = array.GetDataType().GetNumericDataType(), array.GetDimensions()
            dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(code) or object)
            fill = array.GetNoDataValueAsDouble() if dtype.kind != "O" else None
            extra = {"_FillValue": fill, "units": array.GetUnit() or None}
            attrs = {key: value for key, value in extra.items() if value is not None}
            names = tuple(d.GetName() if d.GetFullName()[:1] == "/" else "" for d in dims)
            layout = names, tuple(d.GetSize() for d in dims), dtype, attrs | attributes(array)
            chunks = tuple(array.GetBlockSize()) if any(array.GetBlockSize() or ()) else None
            found.variables[prefix + array_name] = Variable(
                name, prefix + array_name, *layout, chunks, _read_gdal
            )
        for group_name in group.GetGroupNames() or () if prefix.count("/") < 16 else ():
            visit(group.OpenGroup(group_name), f"{prefix}{group_name}/")

    with _gdal_root_group(name) as root:
        visit(root, "")
    return found


@contextmanager
def _classic_file(name: str) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with _CLASSIC_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with netcdf_file(name, mmap=True) as file:
            yield file


def _read_classic(variable: Variable, index: Index) -> Array:
    with _classic_file(variable.file) as file:
        return np.array(file.variables[variable.path].data[index])


def open_classic(name: str) -> Container:
    """List the arrays and attributes of a netCDF-3 file, through SciPy."""

    def attributes(item: Any) -> Attributes:
        return {key: plain_value(value) for key, value in item._attributes.items()}

    def described(path: str, variable: Any) -> Variable:
        layout = variable.dimensions, variable.shape, variable.data.dtype, attributes(variable)
        return Variable(name, path, *layout, None, _read_classic)

    with _classic_file(name) as file:
        variables = {path: described(path, variable) for path, variable in file.variables.items()}
        return Container(name, variables, {"": attributes(file)})
