"""A result as xarray Datasets, and back. A Dataset carries its model, so it can be passed on."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..io.grid import Grid
from ..io.sensors.labelled_array import open_array
from ..mapping import Layers
from ..model.materials import NOISY, Materials
from ..model.model import Model
from ..model.storage import model_from_text, model_to_text
from ..notices import Notice, OptionError
from ..outputs import CHANGE_MAPS, SHARES
from ..result.description import request_of
from ..result.result import Result, SceneResult, all_layers
from ..version import VERSION
from .inputs import is_path, several

_MODEL, _RUN = "rrlbs_model", "rrlbs_run"


class BandNames(tuple[str, ...]):
    """A `long_name`: rioxarray writes its items as band names, and xarray labels plots with it."""

    def __format__(self, spec: str) -> str:
        return "fraction"

    def __add__(self, other: Any) -> Any:
        """Older xarray joins the label and its units with a plus."""
        return f"{self}{other}" if isinstance(other, str) else tuple(self) + other


def _grid_coordinates(grid: Grid) -> dict[str, Any]:
    """Return a file's grid as xarray coordinates, in the form that rioxarray understands."""
    coordinates: dict[str, Any] = {}
    columns, rows = np.arange(grid.width) + 0.5, np.arange(grid.height) + 0.5
    if grid.transform is None or grid.transform.b == grid.transform.d == 0:
        coordinates.update(x=grid.locate(columns, 0)[0], y=grid.locate(0, rows)[1])
    else:
        x, y = grid.locate(columns, rows[:, None])
        coordinates.update(xc=(("y", "x"), x), yc=(("y", "x"), y))
    return coordinates | _grid_mapping(grid)


def _grid_mapping(grid: Grid) -> dict[str, Any]:
    mapping: dict[str, str] = {}
    if grid.crs:
        mapping.update(crs_wkt=grid.crs.to_wkt(), spatial_ref=grid.crs.to_wkt())
    if grid.transform is not None:
        mapping["GeoTransform"] = " ".join(map(str, grid.transform.to_gdal()))
    return {"spatial_ref": ((), 0, mapping)} if mapping else {}


def _coordinates(
    materials: Materials, scene: SceneResult
) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """Return the names of the band, row and column dimensions, and all the coordinates."""
    if scene.array is None:
        (band, y, x), given = ("band", "y", "x"), _grid_coordinates(scene.grid)
    else:
        band, y, x = scene.array.dims
        given = {name: values.variable for name, values in scene.array.coords.items()}
        given = (_grid_mapping(scene.grid) if scene.grid.crs else {}) | given
        if scene.wavelengths is not None and not materials.has_bands(scene.wavelengths):
            given = {name: v for name, v in given.items() if band not in getattr(v, "dims", ())}
            band = "band"
    coordinates: dict[Any, Any] = {
        band: 1 + np.arange(len(materials.used)),
        "endmember": materials.names,
        "kind": ("endmember", materials.kinds),
        "colour": ("endmember", materials.colours),
        "noisy": (band, materials.reasons == NOISY),
    }
    for name, values in (("wavelength_nm", materials.wavelengths), ("fwhm_nm", materials.widths)):
        if np.isfinite(values).any():
            coordinates[name] = (band, values)
    return (band, y, x), coordinates | given


def _plot_variables(result: Result) -> dict[str, Any]:
    """Return the variables that come from plots: the accuracy, and the corrected areas."""
    figures = result.record.get("cross_validation", {})
    variables: dict[str, Any] = {
        name: ("endmember", np.array(values, float), {"comment": "cross-validated on the plots"})
        for name, values in figures.items()
        if isinstance(values, list)
    }
    if result.areas and result.areas[0].mapped_percent is not None:
        columns = np.transpose([(area.percent, *area.bounds[4:]) for area in result.areas])
        for name, values in zip(("percent", "percent_lower", "percent_upper"), columns):
            variables[name] = "endmember", values, {"comment": result.areas[0].meaning}
    return variables


def _dataset(result: Result, scene: SceneResult) -> xr.Dataset:
    materials, maps = result.materials, all_layers(scene)
    (band, y, x), coordinates = _coordinates(materials, scene)
    # rioxarray takes the CRS, the no-data value and the band names from these attributes.
    common: dict[str, Any] = {"_FillValue": np.nan}
    if "spatial_ref" in coordinates:
        common["grid_mapping"] = "spatial_ref"
    named = common | {"long_name": BandNames(materials.names)}
    variables: dict[str, Any] = {
        key: (("endmember", y, x), maps[key], named) for key in SHARES if key in maps
    }
    if "guidance" in maps:
        learned, initial = maps["guidance"]
        variables["guidance"] = (y, x), learned, common | {"long_name": materials.guidance_name}
        variables["initial_guidance"] = (y, x), initial, common
    if "residual" in maps:
        variables["residual"] = (y, x), maps["residual"][0], common
    averaged = {"mean_spectra": int(result.record["mean_spectra"])}
    variables["endmembers"] = (band, "endmember"), materials.endmembers, averaged
    variables["band_weight"] = band, materials.weights
    return xr.Dataset(variables | _plot_variables(result), coordinates)


def to_datasets(result: Result, warnings: list[Notice]) -> list[xr.Dataset]:
    """Return a Dataset for each input."""
    shared = {"rrlbs_version": VERSION, "warnings": "\n".join(notice.text for notice in warnings)}
    if result.model:
        shared[_MODEL] = model_to_text(result.model)
    request = request_of(result.record)
    return [
        _dataset(result, scene).assign_attrs(
            shared, **{_RUN: json.dumps(request | {"inputs": [entry], "stem": scene.stem})}
        )
        for scene, entry in zip(result.scenes, request["inputs"])
    ]


def model_of(dataset: Any) -> Model:
    """Return the model that a result carries, under the names that its materials have now."""
    if not isinstance(dataset, xr.Dataset) or _MODEL not in dataset.attrs:
        raise OptionError(
            f"This {type(dataset).__name__} holds no model. Pass the whole Dataset that a job "
            "returned, with its attributes, or the result's folder. To map with bare spectra, use "
            "abundance."
        )
    model = model_from_text(dataset.attrs[_MODEL], "The Dataset's model")
    before = model.materials.names
    names = list(map(str, np.ravel(dataset["endmember"]))) if "endmember" in dataset else before
    moved = any(name in before and name != old for name, old in zip(names, before))
    if len(names) != len(before) or moved:
        raise OptionError(
            f"The result's materials ({', '.join(names)}) are a selection or another order of its "
            f"model's ({', '.join(before)}). Pass it with all of them, in their first order."
        )
    if names == before:
        return model
    return replace(model, materials=replace(model.materials, names=names).with_legend())


def _scene_result(dataset: xr.Dataset, stem: str) -> SceneResult:
    plane = dataset["abundance"].isel(endmember=0, drop=True)
    # Masking a Dataset spreads its band variables over the pixels too.
    band = next(dim for dim in dataset["band_weight"].dims if dim not in dataset["abundance"].dims)
    # It stands in for the scene, with its coordinates. Broadcasting copies nothing.
    scene = open_array(xr.broadcast(dataset[band], plane)[0], "first")
    _, y, x = scene.array.dims
    maps: Layers = {
        key: dataset[key].transpose("endmember", y, x).data for key in SHARES if key in dataset
    }
    for key, names in (("guidance", ["guidance", "initial_guidance"]), ("residual", ["residual"])):
        if all(name in dataset for name in names):
            maps[key] = np.stack([dataset[name].transpose(y, x).data for name in names])
    return SceneResult(stem, scene.info.grid, maps=maps, array=scene.array)


def from_datasets(datasets: list[Any]) -> Result:
    """Undo `to_datasets`. The maps may have been cut, masked or reprojected since."""
    model = model_of(datasets[0] if datasets else None)
    for dataset in datasets:
        if "time" in getattr(dataset, "dims", ()):
            raise OptionError(
                "The result has several dates. Select one, as in result.isel(time=0)."
            )
        same = getattr(dataset, "attrs", {}).get(_MODEL) == datasets[0].attrs[_MODEL]
        if not same or "band_weight" not in dataset or np.ndim(dataset.get("abundance")) != 3:
            raise OptionError(
                "Each result must be from the same run, with its abundance and band_weight. Pass "
                "the Datasets as they were returned."
            )
    runs = [json.loads(dataset.attrs[_RUN]) for dataset in datasets]
    return Result(
        materials=model.materials,
        record=request_of(runs[0]) | {"inputs": [run["inputs"][0] for run in runs]},
        scenes=[_scene_result(dataset, run["stem"]) for dataset, run in zip(datasets, runs)],
        model=model,
    )


def result_of(given: Any) -> Path | Result:
    """Return the folder that an argument names, or the result in its Datasets."""
    return Path(given) if is_path(given) else from_datasets(several(given))


def _split_by_date(data: Any) -> list[Any]:
    if isinstance(data, np.ndarray) and data.ndim == 4:
        return list(data)
    if not isinstance(data, (xr.DataArray, xr.Dataset)):
        return [data]
    for dim in data.dims:
        if str(dim).lower() in ("time", "date", "t", "year") or data[dim].dtype.kind == "M":
            return [data.isel({dim: number}) for number in range(data.sizes[dim])]
    return [data]


def dates_of(source: Any) -> list[Any]:
    """Return a scene for each date. In a plain array of four dimensions, time is the first."""
    return [date for data in several(source) for date in _split_by_date(data)]


def along_time(result: Result, warnings: list[Notice]) -> xr.Dataset:
    """Return the dates of a result as one Dataset, on the first one's coordinates."""
    first, *later = to_datasets(result, warnings)
    first = first.drop_vars([name for name in ("time", "date") if name in first.coords])
    shares, plane = first["abundance"].variable, first["residual"].variable
    series = {
        name: [variable.data, *(date[name].data for date in later)]
        for name, variable in first.data_vars.items()
        if variable.dims[-2:] == plane.dims
    }
    changes = [[all_layers(scene)[key] for key in CHANGE_MAPS] for scene in result.scenes[1:]]
    series["change"] = [shares.data * np.nan, *(change for change, _ in changes)]
    series["changed"] = [plane.data * np.nan, *(changed[0] for _, changed in changes)]
    like = {"change": shares, "changed": plane}
    variables = {}
    for name, dates in series.items():
        template = like[name] if name in like else first[name].variable
        variables[name] = ("time", *template.dims), np.stack(dates), template.attrs
    are_days = all(entry["date"] for entry in result.record["inputs"])
    times = np.array(result.dates, "datetime64[ns]") if are_days else 1 + np.arange(len(later) + 1)
    return first.assign(variables).assign_coords(time=times, scene=("time", result.stems))
