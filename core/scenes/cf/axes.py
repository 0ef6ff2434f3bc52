"""Which of an array's axes are the bands, the rows and the columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ...files.units import stated_unit
from ...notices import InputError

Variables = Mapping[str, Any]

WAVELENGTH = (
    r"(band_|cent(er|re|ral)_)?(wave_?lengths?|wave_?numbers?|wvl?|wl|lambda)"
    r"(_nm|_um|_3d|_cent(er|re)s?)?"
)
#: What the rows of a map are called, as against those of a swath.
MAP_ROWS = r"(ortho_)?y|lat|latitude|northing|ydim"
_NAMES = {
    "band": rf"{WAVELENGTH}|(n_?|number_of_)?(bands?|channels?)|spectral",
    "row": rf"{MAP_ROWS}|rows?|(number_of_|scan_?)?lines?|downtrack|along_?track",
    "column": (
        r"(ortho_)?x|lon|longitude|easting|xdim|"
        r"col(umn)?s?|samples?|(a?cross)_?track|pixels_per_line"
    ),
}
_ORDERS = {"first": 0, "middle": 1, "last": 2}


def last_name(path: str) -> str:
    """Return a variable's name without its group, in lower case."""
    return path.rpartition("/")[2].lower()


def role_of(name: str, variable: Any = None) -> str | None:
    """Return band, row or column, if a coordinate's attributes or its name tell."""
    attrs = variable.attrs if variable is not None else {}
    standard, units = str(attrs.get("standard_name", "")), str(attrs.get("units", "")).lower()
    if "wavelength" in standard or "wavenumber" in standard or stated_unit(units) in (1, 1e3, 0.1):
        return "band"
    for role, axis, standard_pattern in (
        ("row", "Y", "latitude|_y_"),
        ("column", "X", "longitude|_x_"),
    ):
        towards = "n" if role == "row" else "e"
        if (
            str(attrs.get("axis")) == axis
            or re.search(standard_pattern, standard)
            or re.match(f"degrees?_?{towards}", units)
        ):
            return role
    return next(
        (role for role, form in _NAMES.items() if re.fullmatch(form, last_name(name))), None
    )


def along(cube: Any, axes: tuple[int, ...], variables: Variables) -> dict[str, Any]:
    """Return the variables that lie on just these axes of a cube, dimension coordinates first."""
    dims, shape = (tuple(per_axis[axis] for axis in axes) for per_axis in (cube.dims, cube.shape))
    found = {
        name: variable
        for name, variable in variables.items()
        if tuple(variable.shape) == shape
        and all(a == b or not a or not b for a, b in zip(variable.dims, dims))
    }
    return dict(sorted(found.items(), key=lambda item: item[0].rpartition("/")[2] not in dims))


def _role_of_axis(cube: Any, axis: int, variables: Variables) -> str | None:
    dim = str(cube.dims[axis])
    if not dim and cube.shape.count(cube.shape[axis]) > 1:
        return None  # an unnamed axis could be matched only by its length
    roles = [role_of(name, variable) for name, variable in along(cube, (axis,), variables).items()]
    return next(filter(None, [*roles, role_of(dim)]), None)


def cube_axes(cube: Any) -> list[int]:
    """Return a cube's axes, dropping those of length one while there are more than three."""
    axes = list(range(len(cube.shape)))
    for axis in sorted(axes, key=lambda axis: role_of(str(cube.dims[axis])) is not None):
        if len(axes) > 3 and cube.shape[axis] == 1:
            axes.remove(axis)
    return axes


def find_axes(
    cube: Any, variables: Variables, name: str, given: str | None, guess: bool = False
) -> tuple[int, int, int]:
    """Return the axes of the bands, rows and columns. With `guess`, take the first that fits."""
    axes, sizes = cube_axes(cube), " × ".join(map(str, cube.shape))
    if len(axes) != 3 or cube.dtype.kind not in "iufc" or not all(cube.shape):
        raise InputError(
            f"{name} is {cube.dtype} of {sizes} ({', '.join(map(str, cube.dims))}). It needs "
            f"numbers in three dimensions, such as (band, y, x). From a series, select one date, "
            "or pass it to change."
        )
    roles = {axis: _role_of_axis(cube, axis, variables) for axis in axes}
    free = [axis for axis in axes if roles[axis] is None]
    for pair in ((axes[0], axes[1]), (axes[1], axes[2]), (axes[0], axes[2])):
        if any(role_of(*item) == "row" for item in along(cube, pair, variables).items()):
            free = [axis for axis in free if axis not in pair]  # a swath's latitudes lie on these
    choices = [axis for axis in axes if roles[axis] == "band"] or free
    if given:
        band = axes[_ORDERS[given]]
    elif len(choices) == 1 or (choices and guess):
        band = choices[0]
    elif not choices:  # GDAL calls the last two axes y and x, whatever they are
        band = axes[-1]
    else:
        raise InputError(
            f"{name} is {sizes}, and does not say which of those is the bands. Set the band axis "
            "(--band-axis) to first, middle or last."
        )
    rows, columns = (axis for axis in axes if axis != band)
    transposed = (
        roles[rows] != "row"
        and roles[columns] != "column"
        and (roles[rows] == "column" or roles[columns] == "row")
    )
    return (band, columns, rows) if transposed else (band, rows, columns)
