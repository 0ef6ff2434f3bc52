"""A scene in an xarray DataArray, which may be backed by Dask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.windows import Window

from ..errors import InputError
from ..files.bands import Bands, nanometres_per_unit
from ..model.problem import Array
from ..options import Options
from .grid import Grid
from .scene import SceneInfo, Source, as_block, check_size, nodata_ranges

_BAND_NAMES = ("band", "bands", "wavelength", "wavelengths", "wavelength_nm", "channel", "wl")
_ROW_NAMES = ("y", "lat", "latitude", "row", "line", "downtrack")
_COLUMN_NAMES = ("x", "lon", "longitude", "column", "col", "sample", "crosstrack")
NAME = "the DataArray"


@dataclass(frozen=True)
class ArrayScene:
    """The user's array, with its dimensions in the order band, y, x."""

    info: SceneInfo
    array: xr.DataArray

    @property
    def is_lazy(self) -> bool:
        """Whether Dask holds the values. Blocks are then lazy too."""
        return self.array.chunks is not None

    def read(self, window: Window) -> xr.DataArray:
        """Return a block."""
        part = self.array.variable[(slice(None), *window.toslices())]
        return as_block(part.data, self.info.inside(window))


def _in_order(array: xr.DataArray) -> xr.DataArray:
    if array.ndim != 3 or not array.size or array.dtype.kind not in "iufc":
        raise InputError(
            f"The DataArray is {array.dtype} with dimensions {dict(array.sizes)}. It needs "
            "numbers in three dimensions, such as (band, y, x)."
        )
    names = {dim: str(dim).lower() for dim in array.dims}
    spatial = _ROW_NAMES + _COLUMN_NAMES
    spectral = sorted(names, key=lambda d: (names[d] not in _BAND_NAMES, names[d] in spatial))[0]
    others = [dim for dim in names if dim != spectral]
    return array.transpose(spectral, *sorted(others, key=lambda d: names[d] in _COLUMN_NAMES))


def _per_band(array: xr.DataArray, *names: str, default: float = np.nan) -> Array:
    """Return the first coordinate or attribute of these names that has a value for each band."""
    for name in names:
        values = array.coords[name].values if name in array.coords else array.attrs.get(name)
        try:
            if values is not None and (np.size(values) == len(array) or not np.isnan(default)):
                return np.broadcast_to(np.asarray(values, float), len(array)).copy()
        except ValueError:
            continue
    return np.full(len(array), default)


def _bands(array: xr.DataArray) -> Bands:
    names = ("wavelength_nm", "wavelength", "wavelengths")
    wavelengths = _per_band(array, *names)
    stated = [array.coords[name].attrs.get("units") for name in names if name in array.coords]
    label = next(filter(None, stated), array.attrs.get("wavelength_units", ""))
    unit = nanometres_per_unit(str(label), wavelengths)
    fills = [array.attrs.get(key) for key in ("_FillValue", "nodata", "missing_value")]
    return Bands(
        wavelengths * unit,
        _per_band(array, "fwhm") * unit,
        _per_band(array, "bbl", "good_wavelengths") == 0,
        _per_band(array, "scale_factor", "scales", default=1),
        _per_band(array, "add_offset", "offsets", default=0),
        tuple(float(fill) for fill in fills if fill is not None and not np.isnan(fill)),
    )


def _grid(array: xr.DataArray) -> Grid:
    """Read the georeferencing as rioxarray keeps it: pixel centres, and a CF grid mapping."""
    texts = [c.attrs["crs_wkt"] for c in array.coords.values() if "crs_wkt" in c.attrs]
    stated: Any = texts[0] if texts else array.attrs.get("crs")
    transform = None
    if all(dim in array.coords and array[dim].dtype.kind in "iuf" for dim in array.dims[1:]):
        y, x = (array[dim].values.astype(float) for dim in array.dims[1:])
        if min(len(y), len(x)) > 1:
            dy, dx = np.diff(y).mean(), np.diff(x).mean()
            transform = Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    crs = CRS.from_user_input(stated) if stated else None
    return Grid(array.shape[1], array.shape[2], transform, crs)


def open_array(source: Source, options: Options) -> ArrayScene:
    """Describe a DataArray. Its values are not touched."""
    array = _in_order(source.data)
    check_size(NAME, len(array), array.shape[1], array.shape[2], str(array.dtype))
    grid, bands = _grid(array), _bands(array)
    cell = (array.chunks[1][0], array.chunks[2][0]) if array.chunks else (1, 1)
    masks = tuple(mask.on(grid, NAME) for mask in source.masks)
    nodata = nodata_ranges(source, bands, options.nodata)
    return ArrayScene(
        SceneInfo(NAME, str(array.name or "scene"), grid, bands, cell, nodata, masks), array
    )


def spatial_coordinates(grid: Grid) -> dict[str, Any]:
    """Return a file's grid as xarray coordinates, in the form that rioxarray understands."""
    coordinates: dict[str, Any] = {}
    columns, rows = np.arange(grid.width) + 0.5, np.arange(grid.height) + 0.5
    if grid.transform is None or grid.transform.b == grid.transform.d == 0:
        coordinates.update(x=grid.locate(columns, 0)[0], y=grid.locate(0, rows)[1])
    else:
        x, y = grid.locate(columns, rows[:, None])
        coordinates.update(xc=(("y", "x"), x), yc=(("y", "x"), y))
    mapping: dict[str, str] = {}
    if grid.crs:
        mapping.update(crs_wkt=grid.crs.to_wkt(), spatial_ref=grid.crs.to_wkt())
    if grid.transform is not None:
        mapping["GeoTransform"] = " ".join(map(str, grid.transform.to_gdal()))
    return coordinates | ({"spatial_ref": ((), 0, mapping)} if mapping else {})
