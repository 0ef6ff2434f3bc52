"""xarray objects, as rioxarray, stackstac, odc and emit_tools hand them over, and NumPy cubes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array
from ...notices import InputError, Notice, OptionError
from ...spectra.orientation import spectral_end
from ..bands import Bands
from ..cf.axes import along, bands_of, find_axes, has_doubtful_scale, without_stale_scale
from ..cf.georeferencing import grid_of
from ..cf.scene import band_of, cubes_among, joined, layers_among
from ..scene import ArrayScene, SceneInfo, check_size
from ..text import date_in, stated_date, year_in

_NAME = "the DataArray"


def _from_dataset(dataset: xr.Dataset) -> tuple[xr.DataArray, Bands | None]:
    """Return a Dataset's one cube, or else its variables stacked, with their bands."""
    variables = {str(name): variable.variable for name, variable in dataset.data_vars.items()}
    cubes = cubes_among(variables)
    names = cubes or layers_among(variables)
    if len(cubes) > 1 or len({variables[name].dims for name in names}) != 1:
        raise InputError(
            f"The Dataset's variables ({', '.join(variables)}) are not one scene. Select the cube, "
            "as in dataset['reflectance'], or one date of the bands.",
            code="ambiguous-input",
        )
    small = [
        name for name, variable in variables.items() if name not in names and variable.ndim < 2
    ]
    dataset, first = dataset.set_coords(small), variables[names[0]]
    if cubes:
        return dataset[cubes[0]].assign_attrs(dataset.attrs | first.attrs), None
    parts = [band_of(variables[name], name) for name in names]
    array = dataset[names].to_array("band").assign_attrs(dataset.attrs | first.attrs)
    return array, joined(parts)


def _some_values(array: xr.DataArray) -> Array:
    steps = [max(size // 24, 1) for size in array.shape]
    return array.variable[tuple(slice(None, None, step) for step in steps)].values


def _date_of(array: xr.DataArray) -> str | None:
    times = (c.values for c in array.coords.values() if c.ndim == 0 and c.dtype.kind == "M")
    labels = (array[name].values for name in ("time", "date", "year") if name in array.coords)
    texts = [str(value) for value in (*times, *labels) if not np.ndim(value)]
    return next(
        filter(None, [*map(date_in, texts), *map(year_in, texts)]), stated_date(array.attrs)
    )


def _band_axis_of(cube: Array, wavelengths: Array | None) -> str:
    """Say whether a plain cube has its bands first or last."""
    sizes = {"first": cube.shape[0], "last": cube.shape[2]}
    fitting = [
        end for end, size in sizes.items() if wavelengths is not None and size == len(wavelengths)
    ]
    end = fitting[0] if len(fitting) == 1 else spectral_end(cube)
    if end is None:
        raise InputError(
            f"The array has the shape {cube.shape}, and its values do not show whether the bands "
            "are first or last. Pass band_axis='first' or band_axis='last'.",
            parameter="band_axis",
            code="ambiguous-input",
        )
    return end


def _as_data_array(cube: Array, band_axis: str | None, wavelengths: Array | None) -> xr.DataArray:
    if cube.ndim != 3 or cube.dtype.kind not in "iuf" or not cube.size:
        raise InputError(
            f"The array is {cube.dtype} of shape {cube.shape}. A scene needs numbers in three "
            "dimensions. For a table of pixels, use rrlbs.RRLbS."
        )
    if np.ma.isMaskedArray(cube):
        cube = np.ma.filled(cube.astype(np.float32), np.nan)
    dims = ["y", "x"]
    dims.insert(
        ("first", "middle", "last").index(band_axis or _band_axis_of(cube, wavelengths)), "band"
    )
    return xr.DataArray(cube, dims=dims)


def open_array(data: Any, band_axis: str | None, wavelengths: Array | None = None) -> ArrayScene:
    """Describe a DataArray, a Dataset or a NumPy cube. `wavelengths` help to find its bands."""
    if isinstance(data, np.ndarray):
        scene = open_array(_as_data_array(data, band_axis, wavelengths), band_axis)
        return replace(scene, info=replace(scene.info, name="the array", product="a NumPy array"))
    if not isinstance(data, (xr.DataArray, xr.Dataset)):
        raise OptionError(
            f"Cannot unmix a {type(data).__name__}. Pass a path, an xarray.DataArray with "
            "dimensions (band, y, x), or a NumPy cube."
        )
    array, bands = _from_dataset(data) if isinstance(data, xr.Dataset) else (data, None)
    coordinates = {str(name): variable.variable for name, variable in array.coords.items()}
    dims = [array.dims[a] for a in find_axes(array, coordinates, "The DataArray", band_axis, True)]
    array = array.squeeze([dim for dim in array.dims if dim not in dims]).transpose(*dims)
    coordinates = {str(name): variable.variable for name, variable in array.coords.items()}
    check_size(_NAME, len(array), array.shape[1], array.shape[2], str(array.dtype))
    bands = bands or bands_of(
        array.attrs, along(array, (0,), coordinates), len(array), "The DataArray"
    )
    notes: tuple[Notice, ...] = ()
    if has_doubtful_scale(bands, array.dtype):
        bands, notes = without_stale_scale(bands, lambda: _some_values(array), "The DataArray")
    if dims[0] in coordinates and array[dims[0]].dtype.kind == "M":
        text = f"The DataArray has no band dimension, so its {dims[0]} was unmixed as bands."
        notes += (Notice("time-as-bands", text),)
    date = _date_of(array)
    info = SceneInfo(
        _NAME,
        "_".join(filter(None, [str(array.name or "scene"), date])),
        grid_of(array, (1, 2), array.attrs, coordinates),
        bands,
        (array.chunks[1][0], array.chunks[2][0]) if array.chunks else (1, 1),
        warnings=notes,
        product=f"an xarray {type(data).__name__}",
        dtype=array.dtype.name,
        date=date,
    )
    return ArrayScene(info, array)
