"""An array's georeferencing, from its coordinates and its grid mapping."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from ...arrays import Array
from ..grid import Grid
from .axes import Variables, along, last_name, numbers, role_of

#: Coordinates lie on a grid if none is further from it than this share of a pixel.
ON_GRID = 0.1
#: A swath keeps this many control points along each side.
POINTS = 24
DEGREES = "EPSG:4326"
#: Line and sample numbers start below this, and UTM eastings above it.
MOST_COUNT = 100_000


def _stated_crs(attrs: Mapping[str, Any], variables: Variables) -> CRS | None:
    named = [
        variable
        for name, variable in variables.items()
        if last_name(name) == str(attrs.get("grid_mapping")).lower()
    ]
    mappings = [
        variable.attrs for variable in (*named, *variables.values()) if np.prod(variable.shape) == 1
    ]
    texts = [
        metadata.get(key)
        for metadata in (*mappings, attrs)
        for key in ("crs_wkt", "spatial_ref", "crs")
    ]
    if "epsg" in variables and not variables["epsg"].shape:
        texts.append(f"EPSG:{variables['epsg'].values}")
    for text in texts:
        with suppress(Exception):  # rasterio raises several classes for what is no CRS
            return CRS.from_user_input(str(text) if text is not None else None)
    return None


def _stated_transform(attrs: Mapping[str, Any], variables: Variables) -> Affine | None:
    for variable in variables.values():
        if len(values := numbers(variable.attrs.get("GeoTransform"))) == 6:
            return Affine.from_gdal(*values)
    values = numbers(tuple(attrs["transform"])[:6] if np.iterable(attrs.get("transform")) else None)
    return Affine(*values) if len(values) == 6 else None


def _is_degrees(name: str, variable: Any) -> bool:
    metadata = variable.attrs
    known = str(metadata.get("standard_name")) in ("latitude", "longitude") or str(
        metadata.get("units")
    ).startswith("degrees_")
    return known or last_name(name) in ("lat", "lon", "latitude", "longitude")


def _decoded(variable: Any, stored: Any) -> Array:
    values, metadata = np.asarray(stored).astype(float), variable.attrs
    values[np.isin(values, numbers(metadata.get("_FillValue")))] = np.nan
    scale, offset = (
        [*numbers(metadata.get(key)), usual][0]
        for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    return (values * scale + offset) * (1000 if str(metadata.get("units")) == "km" else 1)


def _coordinate(
    cube: Any, axes: tuple[int, ...], role: str, variables: Variables
) -> tuple[str, Any] | None:
    """Return the numeric coordinate on these axes with this role. Projected ones come first."""
    found = [
        (name, variable)
        for name, variable in along(cube, axes, variables).items()
        if variable.dtype.kind in "iuf"
        and (role_of(name.removesuffix("c"), variable) or (name in cube.dims and role)) == role
    ]
    return min(found, key=lambda item: _is_degrees(*item), default=None)


def _fitted_transform(
    rows: Array, columns: Array, x: Array, y: Array, slack: float
) -> Affine | None:
    """Return the transform that puts these pixel centres at x and y, if there is one."""
    design = np.column_stack([columns.ravel(), rows.ravel(), np.ones(rows.size)])
    places = np.column_stack([x.ravel(), y.ravel()])
    if min(rows.shape) < 2 or not np.isfinite(places).all():
        return None
    terms = np.linalg.lstsq(design, places - places[0], rcond=None)[0]
    pixel = np.hypot(*terms[:2].T).min()
    if not pixel or np.abs(design @ terms + places[0] - places).max() > max(ON_GRID * pixel, slack):
        return None
    terms[:2][np.abs(terms[:2]) < 1e-9 * pixel] = 0
    terms[2] += places[0]
    return Affine(*(float(f"{term:.13g}") for term in terms.T.flat))


def _control_points(rows: Array, columns: Array, lon: Array, lat: Array) -> tuple[Any, ...]:
    """Return a GCP for each of these pixel centres that has a place."""
    known = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    if known.sum() < 3:
        return ()
    lon = lon[known]
    lon = lon[0] + (lon - lon[0] + 180) % 360 - 180  # unbroken across the date line
    places = np.column_stack([rows[known], columns[known], lon, lat[known]]).tolist()
    return tuple(GroundControlPoint(*place, z=0, id=str(n)) for n, place in enumerate(places, 1))


def _spaced_indices(size: int) -> Array:
    return np.unique(np.linspace(0, size - 1, POINTS).round().astype(int))


def _sampled(variable: Any, rows: Array, columns: Array) -> Array:
    lines = [np.asarray(variable[slice(row, row + 1), slice(None)])[0, columns] for row in rows]
    return _decoded(variable, lines)


def swath_grid(lon: Any, lat: Any) -> Grid:
    """Return a grid with control points from (rows, columns) longitudes and latitudes."""
    rows, columns = map(_spaced_indices, lat.shape)
    centres = np.meshgrid(rows + 0.5, columns + 0.5, indexing="ij")
    points = _control_points(
        centres[0], centres[1], _sampled(lon, rows, columns), _sampled(lat, rows, columns)
    )
    return Grid(
        lat.shape[0], lat.shape[1], None, CRS.from_string(DEGREES) if points else None, points
    )


def _to_centres(values: Array, origin: float, step: float) -> Array:
    """Move coordinates on the edges of a stated grid, as stackstac's are, to its centres."""
    edges = (values - origin) / step if step else np.array([0.5])
    stride = np.diff(edges)
    on_edges = np.allclose(edges, edges.round(), atol=0.01, rtol=0) and (np.abs(stride) > 0.5).all()
    return values + step / 2 if on_edges else values


def _counts_pixels(name: str, variable: Any) -> bool:
    """Say whether a coordinate only numbers the lines or samples of a swath, or of a crop."""
    if len(variable.shape) > 1 or _is_degrees(name, variable) or "standard_name" in variable.attrs:
        return False
    values = np.asarray(variable.values)
    return bool(0 <= values[0] < MOST_COUNT and (np.diff(values) == 1).all())


def grid_of(
    cube: Any, axes: tuple[int, int], attrs: Mapping[str, Any], variables: Variables
) -> Grid:
    """Return the grid of a cube whose rows and columns are these axes."""
    height, width = (cube.shape[axis] for axis in axes)
    crs, stated = _stated_crs(attrs, variables), _stated_transform(attrs, variables)
    pairs = [
        (_coordinate(cube, down, "row", variables), _coordinate(cube, across, "column", variables))
        for down, across in ((axes[:1], axes[1:]), (axes, axes))
    ]
    located = [(north, east) for north, east in pairs if north and east]
    if len(located) == 2 and not crs and not _is_degrees(*located[0][0]):
        located.pop(0)  # the 1-D pair only counts lines, or is in a CRS that is not stated
    elif crs and not stated:  # a swath keeps the CRS of its granule's map
        located = [pair for pair in located if not all(_counts_pixels(*axis) for axis in pair)]
    if not located:
        return Grid(height, width, stated, crs if stated else None)
    (name, north), (_, east) = located[0]
    rows, columns = _spaced_indices(height), _spaced_indices(width)
    if len(north.shape) == 2:
        y, x = (_sampled(variable, rows, columns) for variable in (north, east))
    else:
        y, x = _decoded(north, north.values)[rows], _decoded(east, east.values)[columns]
        if stated and "transform" in attrs and not stated.b:
            y, x = _to_centres(y, stated.f, stated.e), _to_centres(x, stated.c, stated.a)
        if stated and stated.b:  # on a rotated grid they count pixels
            x, y = Grid(height, width, stated).locate(np.floor(x) + 0.5, np.floor(y)[:, None] + 0.5)
        y, x = np.broadcast_arrays(y.reshape(len(rows), -1), x)
    degrees = _is_degrees(name, north)
    crs = CRS.from_string(DEGREES) if degrees and not (crs and crs.is_geographic) else crs
    centres = np.meshgrid(rows + 0.5, columns + 0.5, indexing="ij")
    rounding = (
        2
        * np.finfo(np.float32).eps
        * np.nan_to_num(np.abs([x, y])).max(initial=0)
        * (east.dtype == "f4")
    )
    transform = _fitted_transform(centres[0], centres[1], x, y, rounding)
    if transform is None and stated and min(height, width) == 1:
        a, b, _, d, e, _ = stated[:6]
        transform = Affine(a, b, x[0, 0] - (a + b) / 2, d, e, y[0, 0] - (d + e) / 2)
    if transform or not crs:
        return Grid(height, width, transform, crs)
    if degrees:
        points = _control_points(centres[0], centres[1], x, y)
        return Grid(height, width, None, crs if points else None, points)
    places = np.column_stack([values.ravel() for values in (*centres, x, y)]).tolist()
    return Grid(height, width, None, crs, tuple(GroundControlPoint(*point) for point in places))
