"""NEON airborne reflectance, as a tile or a flight line."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from rasterio import Affine

from ...arrays import Array
from ...notices import InputError
from ..bands import Bands, to_nanometres
from ..cf.axes import has_doubtful_scale, numbers
from ..cf.scene import product_cube, scene_from_cube, with_checked_scale
from ..containers.variables import Container
from ..cubes import ArrayCube, Flag
from ..envi import to_number
from ..grid import Grid, north_up
from ..scene import FileScene
from .file import SceneFile

MAIN = r"NEON_.*reflectance.*\.h5"
_CUBE = r"[^/]+/Reflectance/Reflectance_Data"
_CLOUD = r"(?!.*snow).*(cloud|cirrus)"
#: What NEON's reflectance is divided by, should a subset have lost the attribute.
USUAL_DIVISOR = 10_000


def recognises(file: SceneFile) -> bool:
    """Recognise NEON by the path of its cube in the file."""
    return bool(file.arrays(_CUBE))


def _per_band(container: Container, path: str, count: int) -> Array:
    """Return a list with a value for each band, or NaN if a subset was saved without it."""
    if path not in container.variables:
        return np.full(count, np.nan)
    values = numbers(container.variables[path].values)
    if len(values) != count:
        raise InputError(
            f"{container.file} has {len(values)} values in {path} for {count} bands. Cut that "
            "list to the same bands as the cube."
        )
    return values


def _bands(container: Container, group: str, cube: ArrayCube) -> Bands:
    attrs = cube.variable.attrs
    lists = (f"{group}/Metadata/Spectral_Data/{name}" for name in ("Wavelength", "FWHM"))
    centres, widths = to_nanometres("", *(_per_band(container, p, cube.shape[0]) for p in lists))
    divisor = numbers(attrs.get("Scale_Factor", USUAL_DIVISOR))
    if len(divisor) != 1 or not divisor[0] > 0:
        raise InputError(
            f"{container.file} has a damaged Scale_Factor. Download it again.",
            code="file-unreadable",
        )
    absorbed = np.zeros(len(centres), bool)
    for number in (1, 2):
        window = numbers(container.groups[group].get(f"Band_Window_{number}_Nanometers"))
        absorbed |= (centres >= window.min()) & (centres <= window.max()) if window.size else False
    nodata = tuple(numbers(attrs.get("Data_Ignore_Value")).tolist())
    return replace(Bands.of(centres, widths, 1 / divisor), flagged=absorbed, nodata=nodata)


def _epsg(fields: list[str]) -> float:
    """Return the code of the UTM zone on WGS 84 that map info names, or NaN."""
    name, zone, half, datum = fields[0], *fields[7:10]
    if name != "utm" or not datum.startswith("wgs"):
        return np.nan
    return (32700 if half == "south" else 32600) + to_number(zone)


def _grid(container: Container, group: str, shape: tuple[int, ...]) -> Grid:
    """Read ENVI's map info: a pixel counted from 1, its corner's place, and the pixel size."""
    paths = (f"{group}/Metadata/Coordinate_System/{name}" for name in ("Map_Info", "EPSG Code"))
    place, epsg = (
        "".join(container.variables[path].texts) if path in container.variables else ""
        for path in paths
    )
    if not place:
        return Grid(shape[0], shape[1])
    fields = [field.strip(" {}") for field in place.lower().split(",")] + [""] * 10
    column, row, x, y, across, down = map(to_number, fields[1:7])
    # The degrees anticlockwise follow the datum and the units, with or without their name.
    angles = (to_number(re.sub(r"^rotation\s*=", "", field)) for field in fields[10:])
    angle = next((angle for angle in angles if np.isfinite(angle)), 0)
    code = to_number(epsg) if epsg else _epsg(fields)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    a, b, d, e = across * cos, down * sin, across * sin, -down * cos
    left, top = x - a * (column - 1) - b * (row - 1), y - d * (column - 1) - e * (row - 1)
    grid = north_up(shape, (left, top), (across, down), code, container.file)
    return replace(grid, transform=Affine(*map(float, (a, b, left, d, e, top))))


def _flags(container: Container, group: str, shape: tuple[int, ...]) -> tuple[Flag, ...]:
    """Return the cloud classes as a flag. Shadows stay, as they are of trees and houses."""
    path = f"{group}/Metadata/Ancillary_Imagery/Haze_Cloud_Water_Map"
    names = (
        container.variables[path].attrs.get("Class_Names", "")
        if path in container.variables
        else ""
    )
    listed = names.split(",") if isinstance(names, str) else names
    # Snow is called "snow/ice (ice cloud)".
    values = tuple(n for n, name in enumerate(listed) if re.match(_CLOUD, str(name), re.I))
    return (
        (Flag("cloud or cirrus", product_cube(container, path, (None, 0, 1), shape), values),)
        if values
        else ()
    )


def read(file: SceneFile) -> FileScene:
    """Build the scene from the reflectance cube and its metadata group."""
    container, path = file.opened, file.arrays(_CUBE)[0]
    cube, group = product_cube(container, path, (2, 0, 1)), path.rpartition("/")[0]
    scene = scene_from_cube(container, cube, "NEON reflectance", _bands(container, group, cube))
    shape = cube.shape[1:]
    if has_doubtful_scale(scene.info.bands, cube.variable.dtype):
        scene = with_checked_scale(scene, file.source)
    return scene.but(grid=_grid(container, group, shape), flags=_flags(container, group, shape))
