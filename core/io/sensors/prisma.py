"""PRISMA level 2: two detectors' cubes of (row, band, column), each with a scale of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...notices import InputError
from ..bands import Bands
from ..cf.axes import numbers
from ..cf.georeferencing import swath_grid
from ..cf.scene import joined, product_cube, scene_from_cube
from ..containers.variables import Container
from ..cubes import ArrayCube, Stack
from ..grid import Grid, north_up
from ..scene import FileScene
from .file import SceneFile

MAIN = r"PRS_L2.*\.he5"
_CUBES = r"HDFEOS/SWATHS/PRS_L2[BCD]_HCO/Data Fields/(VNIR|SWIR)_Cube"
PIXEL = 30.0


def recognises(file: SceneFile) -> bool:
    """Recognise PRISMA by the paths of its cubes in the file."""
    return bool(file.arrays(_CUBES))


def _detector(container: Container, path: str, shape: tuple[int, ...]) -> tuple[ArrayCube, Bands]:
    """Return a detector's bands by rising wavelength, without its unused rows."""
    cube, attrs = product_cube(container, path, (1, 0, 2), shape), container.groups[""]
    name = path.rpartition("/")[2][:4].title()
    centres, widths = (numbers(attrs.get(f"List_{key}_{name}")) for key in ("Cw", "Fwhm"))
    widths = widths if widths.size else centres * np.nan
    limits = np.hstack([numbers(attrs.get(f"L2Scale{name}{end}")) for end in ("Min", "Max")])
    if not len(centres) == len(widths) == cube.shape[0] or len(limits) != 2:
        raise InputError(
            f"{container.file} lacks the wavelengths or the scale of its {name.upper()} cube. "
            "Download it again.",
            code="file-unreadable",
        )
    used = [band for band in np.argsort(centres).tolist() if centres[band] > 0]
    bands = Bands.of(centres[used], widths[used], (limits[1] - limits[0]) / 65535, limits[0])
    return replace(cube, bands=tuple(used)), bands


def _grid(container: Container, group: str, shape: tuple[int, ...]) -> Grid:
    if "L2D" not in group:
        places = [f"{group}/Geolocation Fields/{name}" for name in ("Longitude", "Latitude")]
        if not all(path in container.variables for path in places):
            return Grid(shape[0], shape[1])
        return swath_grid(
            *(product_cube(container, path, (None, 0, 1), shape).variable for path in places)
        )
    attrs = container.groups[""]

    def corners(way: str) -> Any:
        keys = (f"Product_{corner}corner_{way}" for corner in ("UL", "UR", "LL", "LR"))
        values = np.hstack([numbers(attrs.get(key)) for key in keys])
        return values if values.size else np.array([np.nan])

    # The corners are the centres of the corner pixels.
    corner = corners("easting").min() - PIXEL / 2, corners("northing").max() + PIXEL / 2
    return north_up(shape, corner, (PIXEL, PIXEL), attrs.get("Epsg_Code"), container.file)


def read(file: SceneFile) -> FileScene:
    """Build the scene by stacking the VNIR and SWIR cubes, or from the one that was ordered."""
    container, group = file.opened, file.arrays(_CUBES)[0].partition("/Data Fields")[0]
    cubes: list[ArrayCube] = []
    parts = []
    for path in (f"{group}/Data Fields/{name}_Cube" for name in ("VNIR", "SWIR")):
        if path in container.variables:
            cube, bands = _detector(container, path, cubes[0].shape[1:] if cubes else ())
            cubes.append(cube)
            parts.append(bands)
    scene = scene_from_cube(container, cubes[0], f"PRISMA {group[-7:-4]}", joined(parts))
    scene = replace(scene, cube=Stack(tuple(cubes)))
    return scene.but(grid=_grid(container, group, cubes[0].shape[1:]), fill=0)
