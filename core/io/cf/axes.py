"""An array's axes, and the wavelengths, scale and no-data value of its bands."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...notices import InputError, Notice
from ..bands import Bands, stated_unit, to_nanometres, wavelengths_in_names
from ..containers.variables import plain_value
from ..decoder import ABSURD, Ranges

Variables = Mapping[str, Any]

WAVELENGTH = (
    r"(band_|cent(er|re|ral)_)?(wave_?lengths?|wave_?numbers?|wvl?|wl|lambda)"
    r"(_nm|_um|_3d|_cent(er|re)s?)?"
)
#: Names of a map's row dimension. A swath's rows have other names.
MAP_ROWS = r"(ortho_)?y|lat|latitude|northing|ydim"
_AXIS_NAMES = {
    "band": rf"{WAVELENGTH}|(n_?|number_of_)?(bands?|channels?)|spectral",
    "row": rf"{MAP_ROWS}|rows?|(number_of_|scan_?)?lines?|downtrack|along_?track",
    "column": (
        r"(ortho_)?x|lon|longitude|easting|xdim|"
        r"col(umn)?s?|samples?|(a?cross)_?track|pixels_per_line"
    ),
}
_BAND_AXES = {"first": 0, "middle": 1, "last": 2}

_WIDTH_NAMES = r"fwhms?(_nm)?|full_width_half_max|band_?widths?|bandpass"
_BAND_NAMES = r"(bands?|channels?|variable)|((band|channel|common)_?)?names?"
#: A `scale_factor` of one of these is a divisor, as in NEON and ENVI files.
DIVISORS = (1e2, 1e3, 1e4, 1e5)
#: Values under this may be reflectance. Values that still need scaling are larger.
MOST_REFLECTANCE = 2.0


def last_name(path: str) -> str:
    """Return a variable's name without its group, in lower case."""
    return path.rpartition("/")[2].lower()


def role_of(name: str, variable: Any = None) -> str | None:
    """Return "band", "row" or "column" from a coordinate's attributes or name, or None."""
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
        (role for role, form in _AXIS_NAMES.items() if re.fullmatch(form, last_name(name))), None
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
        band = axes[_BAND_AXES[given]]
    elif len(choices) == 1 or (choices and guess):
        band = choices[0]
    elif not choices:  # GDAL calls the last two axes y and x, whatever they are
        band = axes[-1]
    else:
        raise InputError(
            f"{name} is {sizes}, and does not say which of those is the bands. Set the band axis "
            "(--band-axis) to first, middle or last.",
            parameter="band_axis",
            code="ambiguous-input",
        )
    rows, columns = (axis for axis in axes if axis != band)
    transposed = (
        roles[rows] != "row"
        and roles[columns] != "column"
        and (roles[rows] == "column" or roles[columns] == "row")
    )
    return (band, columns, rows) if transposed else (band, rows, columns)


def numbers(value: Any) -> Array:
    """Return an attribute or an array as a row of floats, which is empty if it holds none."""
    if isinstance(value, str):
        value = re.findall(r"[^\s,{}\[\]]+", value)
    try:
        flat = np.ravel(() if value is None else value)
        # Converted through text, so that a float32 450.1 stays 450.1.
        return (flat.astype(str) if flat.dtype == np.float32 else flat).astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _per_band_values(
    pattern: str, count: int, attrs: Mapping[str, Any], lists: Variables
) -> tuple[Array, str]:
    """Return the first matching variable or attribute with a value for each band, and its unit."""
    for name, entry in (*lists.items(), *attrs.items()):
        if re.fullmatch(pattern, last_name(str(name))):
            values = numbers(getattr(entry, "values", entry))
            if len(values) == count:
                stated = getattr(entry, "attrs", {})
                units = (stated.get("units"), stated.get("Units"), attrs.get(f"{name}_units"))
                return values, str(next(filter(None, units), last_name(name)))
    return np.full(count, np.nan), ""


def _per_band_factor(
    keys: Sequence[str], default: float, count: int, stated: Mapping[str, Any], name: str
) -> Array:
    for key in keys:
        values = numbers(stated.get(key))
        if len(values) == count or (len(values) and np.ptp(values) == 0):
            return np.nan_to_num(np.resize(values, count), nan=default)
        if len(values):
            raise InputError(
                f"{name} has {len(values)} values in {key} for {count} bands, as after selecting "
                f"bands. Apply {key} before selecting, or remove the attribute."
            )
    return np.full(count, default)


def _band_names(attrs: Mapping[str, Any], lists: Variables, count: int) -> tuple[str, ...]:
    """Return the bands' names, from a coordinate of text or else from rioxarray's `long_name`."""
    for key, variable in lists.items():
        if variable.dtype.kind in "OSU" and re.fullmatch(_BAND_NAMES, last_name(key)):
            return tuple(str(plain_value(name)) for name in np.ravel(variable.values))
    listed = attrs.get("long_name", "")
    return tuple(str(name or "") for name in listed) if np.size(listed) == count > 1 else ()


def bands_of(attrs: Mapping[str, Any], lists: Variables, count: int, name: str) -> Bands:
    """Return the bands of a cube with these attributes. `lists` lie along its band axis."""
    centres, unit = _per_band_values(WAVELENGTH, count, attrs, lists)
    for key, variable in lists.items() if np.isnan(centres).all() else ():
        if role_of("", variable) == "band" and not re.search("fwhm|width|pass", last_name(key)):
            centres, unit = _per_band_values(".*", count, {}, {key: variable})
            break
    widths, width_unit = _per_band_values(_WIDTH_NAMES, count, attrs, lists)
    unit = unit if stated_unit(unit) is not None else str(attrs.get("wavelength_units", ""))
    if stated_unit(width_unit) not in (None, stated_unit(unit)):
        centres, widths = to_nanometres(unit, centres)[0], to_nanometres(width_unit, widths)[0]
    else:
        centres, widths = to_nanometres(unit, centres, widths)
    names = _band_names(attrs, lists, count)
    if np.isnan(centres).all() and names:
        described = _band_names(attrs, {}, count)
        centres = wavelengths_in_names(described or names)

    factors = ("scales", "scale_factor", "offsets", "add_offset")
    stated = {**attrs, **{key: lists[key].values for key in factors if key in lists}}
    scale, offset = (
        _per_band_factor(factors[:2], 1, count, stated, name),
        _per_band_factor(factors[2:], 0, count, stated, name),
    )
    divisor = _per_band_factor(["reflectance_scale_factor"], 1, count, stated, name)
    if (scale == 1).all() and divisor.all():
        scale, offset = scale / divisor, offset / divisor
    keys = ("_FillValue", "nodata", "missing_value", "nodatavals", "data_ignore_value")
    fills = _as_stored(np.hstack([numbers(attrs.get(key)) for key in keys]), attrs)
    return replace(
        Bands.of(np.where(centres > 0, centres, np.nan), widths, scale, offset),
        flagged=_per_band_values("bbl|good_wavelengths", count, attrs, lists)[0] == 0,
        nodata=tuple(sorted(set(fills[~np.isnan(fills)].tolist()))),
        names=names,
    )


def _as_stored(values: Array, attrs: Mapping[str, Any]) -> Array:
    """Return attribute values as unsigned if need be. netCDF-3 can only state them as signed."""
    if str(attrs.get("_Unsigned")).lower() != "true":
        return values
    return np.where(
        values < 0, values + 256.0 ** np.asarray(attrs.get("_FillValue", 0)).itemsize, values
    )


def invalid_ranges(attrs: Mapping[str, Any]) -> Ranges:
    """Return the stored values beyond the valid range."""
    both = numbers(attrs.get("valid_range"))
    ends = [
        [*both[at : at + 1], *numbers(attrs.get(key)), np.nan][0]
        for at, key in enumerate(("valid_min", "valid_max"))
    ]
    low, high = _as_stored(np.array(ends).clip(-ABSURD, ABSURD), attrs).astype(np.float32)
    ranges = (
        (-np.inf, np.nextafter(low, np.float32("-inf"))),
        (np.nextafter(high, np.float32("inf")), np.inf),
    )
    return tuple((float(a), float(b)) for a, b in ranges if a <= b)


def has_doubtful_scale(bands: Bands, dtype: Any) -> bool:
    """Say whether the scale may be stale or a divisor, which only the values can show."""
    return dtype.kind == "f" or float(np.median(bands.scale)) in DIVISORS


def without_stale_scale(
    bands: Bands, sample_values: Callable[[], Array], name: str
) -> tuple[Bands, tuple[Notice, ...]]:
    """Return an array's bands, without a scale that is applied already, and any warning.

    Tools leave the scale's attributes behind on values that they have scaled. Stored numbers are
    whole, unless they were resampled, and then they are still far too large for reflectance.
    `sample_values` reads a few of the array's values.
    """
    if (bands.scale == 1).all() and not bands.offset.any():
        return bands, ()
    values = sample_values()
    values = np.abs(values[np.isfinite(values) & ~np.isin(values, (*bands.nodata, -9999))])
    scale, whole = float(np.median(bands.scale)), (values == values.round()).all()
    high = np.inf if whole else float(np.quantile(values, 0.95))
    divides = scale in DIVISORS and bands.scale.all() and not bands.offset.any()
    if high < MOST_REFLECTANCE and (scale < 0.1 or divides):
        note = Notice(
            "scale-not-applied",
            f"{name} is scaled already, so its scale_factor of {scale:g} was not applied again.",
        )
        return replace(bands, scale=0 * bands.scale + 1, offset=0 * bands.offset), (note,)
    if divides:
        note = Notice(
            "scale-is-divisor",
            f"{name} has a scale_factor of {scale:g}, which was taken for a divisor.",
        )
        return replace(bands, scale=1 / bands.scale), (note,)
    if whole or scale >= 0.1 or high * scale > MOST_REFLECTANCE / 100:
        return bands, ()
    raise InputError(
        f"{name} has values near {high:.3g} and a scale_factor of {scale:g}, which may have been "
        "applied already. Remove scale_factor from its attributes, after applying it if need be.",
        code="ambiguous-input",
    )
