"""A run's results as xarray Datasets."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..files import gdal
from ..results.findings import Findings
from ..results.outcome import Outcome
from ..scenes.array import ArrayScene
from ..scenes.grid import Grid
from ..scenes.scene import Scene
from ..version import VERSION


def _read_maps(files: dict[str, Path]) -> list[Any]:
    layers = []
    for key in filter(files.get, ("abundance", "guidance", "residual", "lower", "upper")):
        with gdal.reading(str(files[key])) as raster:
            layers.append(raster.read())
    return [layers[0], *layers[1], layers[2][0], *layers[3:]]


def _dataset(findings: Findings, scene: Scene, maps: list[Any]) -> xr.Dataset:
    band, y, x = scene.array.dims if isinstance(scene, ArrayScene) else ("band", "y", "x")
    coordinates: dict[Any, Any] = {
        band: 1 + np.arange(len(findings.used)),
        "endmember": findings.names,
        "kind": ("endmember", findings.kinds),
    }
    if np.isfinite(findings.wavelengths).any():
        coordinates["wavelength_nm"] = (band, findings.wavelengths)
    if isinstance(scene, ArrayScene):
        coordinates.update({name: own.variable for name, own in scene.array.coords.items()})
    else:
        coordinates.update(_spatial_coordinates(scene.info.grid))
    located = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coordinates else {}
    return xr.Dataset(
        {
            "abundance": (("endmember", y, x), maps[0], located),
            "guidance": ((y, x), maps[1], located | {"long_name": findings.guidance_name}),
            "initial_guidance": ((y, x), maps[2], located),
            "residual": ((y, x), maps[3], located),
            "endmembers": ((band, "endmember"), findings.endmembers),
            "band_weight": (band, findings.weights),
            **{
                key: (("endmember", y, x), own, located)
                for key, own in zip(("lower", "upper"), maps[4:])
            },
        },
        coordinates,
    )


def to_datasets(outcome: Outcome, warnings: list[str]) -> list[xr.Dataset]:
    """Return a Dataset for each input."""
    scenes = outcome.solution.survey.scenes if outcome.solution else ()
    all_maps = outcome.maps or map(_read_maps, outcome.scene_files)
    attributes = {"rrlbs_version": VERSION, "warnings": "\n".join(warnings)}
    return [
        _dataset(outcome.findings, scene, maps).assign_attrs(attributes)
        for scene, maps in zip(scenes, all_maps)
    ]


def _spatial_coordinates(grid: Grid) -> dict[str, Any]:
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
