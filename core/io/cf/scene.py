"""Build a scene from the arrays of a netCDF or HDF5 file: a cube, or a variable for each band."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from ...arrays import Array
from ...notices import InputError
from ..bands import Bands
from ..containers.variables import Container, Variable
from ..cubes import ArrayCube, Flag, FlagCoverage
from ..scene import FileScene, SceneInfo, check_size
from ..text import stated_date
from .axes import (
    Variables,
    along,
    bands_of,
    find_axes,
    invalid_ranges,
    numbers,
    role_of,
    without_stale_scale,
)
from .georeferencing import grid_of

#: A flag leaves pixels out if its meaning matches the first pattern, and not the second.
_OBSCURED, _CLEAR = "cloud|cldice|cirrus|shadow", "free|clear|(^|_)no[nt]?_|less|low_|snow"
_FILL = r"^((designated_)?fill(_?value)?|no_?data|missing(_data)?)$"


def cubes_among(variables: Variables) -> list[str]:
    """Return the names of the variables that could be a scene."""
    return [
        name
        for name, variable in variables.items()
        if variable.dtype.kind in "iufc" and sum(size > 1 for size in variable.shape) >= 3
    ]


def layers_among(variables: Variables) -> list[str]:
    """Return the names of the variables that are one band each, if a scene is stored that way."""
    flat = [
        name
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf"
        and sum(size > 1 for size in variable.shape) == 2
        and role_of(name, variable) not in ("row", "column")
        and "flag_meanings" not in variable.attrs
    ]
    spectral = [name for name in flat if np.isfinite(band_of(variables[name], name).wavelengths)]
    return spectral or [
        name for name in flat if not re.search("scl|qa|mask|quality|flag", name, re.I)
    ]


def band_of(variable: Any, name: str) -> Bands:
    """Return the band that a single-band variable's name and attributes describe."""
    band = bands_of(variable.attrs, {}, 1, f"The variable {name}")
    return replace(band, names=(name.rpartition("/")[2],))


def joined(parts: Sequence[Bands]) -> Bands:
    """Return the bands of several cubes, one after the other."""
    keys = ("wavelengths", "widths", "flagged", "scale", "offset")
    columns: list[Any] = [np.hstack([getattr(part, key) for part in parts]) for key in keys]
    named = all(part.names for part in parts)
    return replace(
        Bands(*columns),
        nodata=tuple(sorted({v for part in parts for v in part.nodata})),
        names=tuple(name for part in parts for name in part.names) if named else (),
    )


def _cf_flags(cube: ArrayCube, variables: Variables, wanted: str) -> tuple[Flag, ...]:
    """Return the CF flags whose meaning matches a pattern."""
    flags = []
    for variable in along(cube.variable, cube.axes[1:], variables).values():
        meanings = re.findall(r"[\w.+-]+", str(variable.attrs.get("flag_meanings", "")).lower())
        masks, values = (numbers(variable.attrs.get(key)) for key in ("flag_masks", "flag_values"))
        for meaning, code in zip(meanings, masks if len(masks) else values):
            single = not len(masks) or (code > 0 and np.log2(code) % 1 == 0)
            is_clear = re.search(_CLEAR, meaning) and not re.search(_FILL, meaning)
            if single and re.search(wanted, meaning) and not is_clear:
                test: Any = {"bits": (int(np.log2(code)),)} if len(masks) else {"values": (code,)}
                label = meaning.replace("cldice", "cloud or ice").replace("_", " ")
                flags.append(Flag(label, ArrayCube(variable, flipped=cube.flipped), **test))
    return tuple(flags)


def scene_from_cube(
    container: Container, cube: ArrayCube, product: str, bands: Bands | None = None
) -> FileScene:
    """Build a scene from an array's CF metadata. A product's reader then adds what it knows."""
    variable, variables, file = cube.variable, container.variables, container.file
    check_size(file, 2 if bands else cube.shape[0], *cube.shape[1:], str(variable.dtype))
    if bands is None and cube.axes[0] is not None:
        lists = along(variable, (cube.axes[0],), variables)
        bands = bands_of(container.groups[""] | variable.attrs, lists, cube.shape[0], file)
    grid = grid_of(variable, cube.axes[1:], container.groups[""] | variable.attrs, variables)
    if grid.transform and grid.transform.e > 0 and not grid.transform.b:  # put north up
        a, _, c, _, e, f = grid.transform[:6]
        grid = replace(grid, transform=type(grid.transform)(a, 0, c, 0, -e, f + e * grid.height))
        cube = replace(cube, flipped=True)
    info = SceneInfo(
        file,
        Path(file).stem,
        grid,
        bands or Bands.of([np.nan]),
        cube.cell,
        invalid_ranges(variable.attrs),
        files=(file,),
        product=product,
        dtype=variable.dtype.name,
        flags=_cf_flags(cube, variables, _OBSCURED),
        date=stated_date(container.groups[""]),
    )
    fill = _cf_flags(cube, variables, _FILL)
    return FileScene(info, cube, FlagCoverage(fill) if fill else None)


def product_cube(
    container: Container, path: str, axes: tuple[int | None, int, int], shape: tuple[int, ...] = ()
) -> ArrayCube:
    """Return a product's array with these axes. Its rows and columns must match any `shape`."""
    variable: Variable = container.needed(path)
    cube = ArrayCube(variable, axes)
    fits = len(variable.shape) == 3 - (axes[0] is None) and variable.dtype.kind in "iuf"
    if not fits or (shape and cube.shape[1:] != shape):
        raise InputError(
            f"{path} in {container.file} has the wrong shape. Download it again.",
            code="file-unreadable",
        )
    return cube


def named_cube(container: Container, path: str, band_axis: str | None = None) -> ArrayCube:
    """Return a product's cube, with its axes found by name. If they have none, bands are last."""
    variable = container.needed(path)
    if not band_axis and not any(map(role_of, variable.dims)):
        return product_cube(container, path, (2, 0, 1))
    return ArrayCube(variable, find_axes(variable, container.variables, container.file, band_axis))


def _some_values(scene: FileScene) -> Array:
    """Return a few rows from the middle of a scene, to judge the size of its values."""
    grid = scene.info.grid
    width, height = min(grid.width, 2000), min(grid.height, 8)
    return scene.cube.read(
        Window((grid.width - width) // 2, (grid.height - height) // 2, width, height)
    )


def with_checked_scale(scene: FileScene, name: str) -> FileScene:
    """Return the scene without a scale that its values have already, and warn if there was one."""
    bands, notes = without_stale_scale(scene.info.bands, lambda: _some_values(scene), name)
    return scene.but(bands=bands, warnings=(*scene.info.warnings, *notes))
