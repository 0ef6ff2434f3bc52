"""Convert Python users' arguments, such as arrays and GeoDataFrames, to what the jobs take."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, Union

import numpy as np
import xarray as xr

from ..arrays import Array
from ..io.cf.axes import along, bands_of, role_of
from ..io.cf.georeferencing import grid_of
from ..io.grid import Grid
from ..io.libraries.library import Library, Spectrum, measured, tidy_name, unique_names
from ..io.masks import Mask, MaskArray, polygons_in
from ..io.scene import Source
from ..io.vectors import Features
from ..job import Job
from ..notices import OptionError
from ..options import Options
from ..result.destinations import Destinations


class GeoData(Protocol):
    """A GeoDataFrame, or anything else that gives its features as GeoJSON."""

    @property
    def __geo_interface__(self) -> Any: ...


PathLike = Union[str, "os.PathLike[str]"]
SceneLike = Union[PathLike, xr.DataArray, xr.Dataset, Array]
Scenes = Union[SceneLike, Sequence[SceneLike]]
SpectraLike = Union[PathLike, xr.DataArray, xr.Dataset, Array]
MaskLike = Union[PathLike, xr.DataArray, Array, GeoData]
BandList = Union[str, int, Sequence[int], Array]
Wavelengths = Union[PathLike, Sequence[float], xr.DataArray, Array]


def is_path(value: Any) -> bool:
    """Say whether a value names a file."""
    return isinstance(value, (str, os.PathLike))


def path_of(value: Any, name: str) -> Path:
    """Return an argument that can only be a path."""
    if not is_path(value):
        raise OptionError(
            f"{name} is a {type(value).__name__}, and must be a path. A job writes its result to a "
            "folder when it is given output=."
        )
    return Path(value)


def several(source: Any) -> list[Any]:
    """Return a list of the scenes or results, also for a single one."""
    return list(source) if isinstance(source, (list, tuple)) else [source]


def features_of(layer: Any, name: str) -> Features:
    """Return the features of a GeoDataFrame. With no CRS, they are taken to be in the scene's."""
    if isinstance(layer, Features):
        return layer
    if not hasattr(layer, "__geo_interface__") and hasattr(layer, "columns"):  # a plain DataFrame
        rows = [{str(key): value for key, value in row.items()} for row in layer.to_dict("records")]
        return Features(f"the {type(layer).__name__}", [None] * len(rows), rows, None).located()
    if not hasattr(layer, "__geo_interface__"):
        raise OptionError(f"{name} is a {type(layer).__name__}. Pass a path or a GeoDataFrame.")
    document, crs = layer.__geo_interface__, getattr(layer, "crs", None)
    items = document.get("features", [document])
    return Features(
        name=f"the {type(layer).__name__}",
        geometries=[item.get("geometry", item) for item in items],
        attributes=[dict(item.get("properties") or {}) for item in items],
        crs=crs.to_wkt() if crs else None,
    )


def layer_of(layer: Any, name: str) -> str | Features:
    """Return a layer's path, or its features."""
    return os.fspath(layer) if is_path(layer) else features_of(layer, name)


def _mask(mask: Any) -> Mask:
    if hasattr(mask, "__geo_interface__"):
        return polygons_in(features_of(mask, "mask"))
    if isinstance(mask, xr.DataArray):
        mask = mask.transpose(..., *(dim for dim in mask.dims if role_of(str(dim)) == "column"))
    values = np.ma.filled(np.asanyarray(mask), 0)
    values = values[0] if values.ndim == 3 and len(values) == 1 else values
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise OptionError(
            f"The mask is {values.dtype} of shape {values.shape}. Pass booleans or numbers in the "
            "scene's rows and columns, a GeoDataFrame, or a path."
        )
    grid = Grid(*values.shape)
    if isinstance(mask, xr.DataArray):
        coordinates = {str(name): axis.variable for name, axis in mask.coords.items()}
        grid = grid_of(mask, (mask.ndim - 2, mask.ndim - 1), mask.attrs, coordinates)
    return MaskArray(np.nan_to_num(values) != 0, grid)


def _band_list(bands: Any) -> Any:
    """Return band numbers, or a boolean for each band, as the text that the command takes."""
    if bands is None or isinstance(bands, str):
        return bands
    listed = np.ravel(sorted(bands) if isinstance(bands, (set, frozenset)) else bands)
    listed = 1 + np.flatnonzero(listed) if listed.dtype == bool else listed
    if not all(isinstance(band, numbers.Integral) for band in listed):
        raise OptionError(f"bad_bands is {bands!r}. Give whole band numbers, counting from 1.")
    return ",".join(map(str, listed)) or None


def _centres(wavelengths: Any) -> Array:
    centres = np.asarray(wavelengths)
    if centres.ndim != 1 or centres.dtype.kind not in "iuf":
        raise OptionError("wavelengths must be a path, or a number for each band.")
    return centres.astype(float)


def scenes_and_options(job: Job, given: dict[str, Any]) -> tuple[list[Source], Options]:
    """Return the sources and the checked options among a function's arguments.

    Options are text and numbers, so a mask or wavelengths that are arrays go with the sources.
    """
    values = {name: given[name] for name in job.options}
    values["bad_bands"] = _band_list(values["bad_bands"])
    masks, centres = tuple[Mask, ...](), None
    if values["mask"] is not None and not is_path(values["mask"]):
        masks = (_mask(values.pop("mask")),)
    if values["wavelengths"] is not None and not is_path(values["wavelengths"]):
        centres = _centres(values.pop("wavelengths"))
    sources = [
        data if isinstance(data, Source) else Source(data, masks=masks, wavelengths=centres)
        for data in several(given["source"])
    ]
    return sources, Options(**values)


def destinations_in(given: dict[str, Any]) -> Destinations | None:
    """Return where a function's arguments say that the results go, if anywhere."""
    if given["output"] is None:
        return None
    return Destinations(
        folder=Path(given["output"]),
        report=given["report"],
        dominant=given.get("dominant", False),
        overwrite=given["overwrite"],
    )


def _as_table(spectra: Any) -> xr.DataArray:
    """Return spectra with the bands first. In a plain array, those are the longer axis."""
    if isinstance(spectra, (list, tuple)) and spectra and isinstance(spectra[0], xr.Dataset):
        spectra = spectra[0]  # the results of several scenes share their endmembers
    if isinstance(spectra, xr.Dataset) and "endmembers" in spectra:
        spectra = spectra["endmembers"]
    if isinstance(spectra, np.ndarray):
        spectra = xr.DataArray(spectra)
    if isinstance(spectra, xr.DataArray) and spectra.ndim == 1:
        spectra = spectra.expand_dims("endmember", axis=1)
    if (
        not isinstance(spectra, xr.DataArray)
        or spectra.ndim != 2
        or spectra.dtype.kind not in "iuf"
    ):
        raise OptionError(
            f"Cannot take spectra from this {type(spectra).__name__}. Pass a path, a result, or "
            "an array of bands by spectra."
        )
    named = [dim for dim in spectra.dims if role_of(str(dim)) == "band"]
    others = [dim for dim in spectra.dims if dim != "endmember"]
    return spectra.transpose((named or [max(others, key=spectra.sizes.__getitem__)])[0], ...)


def library_of(spectra: Any, clean: bool = False) -> Path | Library:
    """Return a library's path, or the spectra of a result or an array.

    With `clean`, the bands that a result calls noisy are left out.
    """
    if is_path(spectra):
        return Path(spectra)
    table = _as_table(spectra)
    coordinates = {str(name): values.variable for name, values in table.coords.items()}
    bands = bands_of({}, along(table, (0,), coordinates), len(table), "The array of spectra")
    values = measured(table.values)
    if clean and "noisy" in coordinates:
        values[coordinates["noisy"].values.astype(bool)] = np.nan
    labels = [f"endmember {number}" for number in range(1, table.shape[1] + 1)]
    if table.dims[1] in table.coords:
        labels = [tidy_name(str(label)) for label in table[table.dims[1]].values]
    columns = {name: column.values for name, column in along(table, (1,), coordinates).items()}
    listed = [
        Spectrum(
            name=name,
            values=values[:, number],
            wavelengths=bands.wavelengths,
            widths=bands.widths,
            attributes={"name": name} | {key: str(c[number]) for key, c in columns.items()},
        )
        for number, name in enumerate(unique_names(labels))
    ]
    return Library(Path("the given spectra"), listed, [], bool(table.attrs.get("mean_spectra")))
