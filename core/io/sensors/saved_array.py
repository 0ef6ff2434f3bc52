"""A scene saved from MATLAB or NumPy: a cube, or a matrix of spectra with the image's size."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ...notices import InputError
from ...spectra.orientation import MOST_SIDE, line_length, spectral_end
from ..cf.axes import WAVELENGTH, bands_of, cube_axes, find_axes, last_name, numbers
from ..cf.scene import cubes_among
from ..containers.variables import Container, Variable
from ..cubes import ArrayCube, Cube, MatrixCube
from ..grid import Grid
from ..scene import FileScene, SceneInfo, check_size
from .file import SceneFile

MAIN = r".*\.(mat|npy|npz)"
#: Names of the image's rows and columns.
_SIZES = (
    r"(n_?|num_?)?(rows?|lines?)|h|height|nl|nr",
    r"(n_?|num_?)?(col(umn)?s?|samples?)|w|width|nc|ns",
)
#: The scene's usual name in benchmark files, which may also hold a noise-free copy.
_SCENE = r"y|v"
#: How many pixels and bands of a matrix are read to find the order of its pixels.
_SOME_PIXELS, _SOME_BANDS = 100_000, 8


def recognises(file: SceneFile) -> bool:
    """Recognise the file by its name, unless it is netCDF or plain HDF5 within."""
    return bool(file.is_named(MAIN) and (file.container is None or file.opened.program))


def _stated_size(container: Container, pattern: str) -> tuple[str, int]:
    """Return the name and the value of the whole number that matches, or a size of 0."""
    for path, variable in container.variables.items():
        if re.fullmatch(pattern, last_name(path)) and math.prod(variable.shape) == 1:
            for value in numbers(variable.values):
                if value >= 1 and value.is_integer():
                    return last_name(path), int(value)
    return "", 0


def _scene_variable(file: SceneFile, pixels: int) -> Variable:
    """Return the named or else the largest array, since reference fractions often come along."""
    container = file.opened
    variables = container.variables
    paths = cubes_among(variables) + [
        path
        for path, variable in variables.items()
        if len(variable.shape) == 2 and pixels in variable.shape and min(variable.shape) > 1
    ]
    paths = [path for path in paths if file.array in (None, path)]
    if not paths:
        shapes = (f"{path}: {' × '.join(map(str, v.shape)) or 1}" for path, v in variables.items())
        listed = ", ".join(list(shapes)[:8]) or "no plain array of numbers"
        raise InputError(
            f"{file.source} holds no scene{f' called {file.array}' if file.array else ''} "
            f"({' '.join(listed.split())}). From {container.program}, save a cube of rows × "
            "columns × bands, or a matrix of bands × pixels with nRow and nCol, each as a "
            "variable by itself" + (" (numpy.savez)." if container.program == "NumPy" else ".")
        )
    most = max(math.prod(variables[path].shape) for path in paths)
    paths = [path for path in paths if math.prod(variables[path].shape) == most]
    paths = [path for path in paths if re.fullmatch(_SCENE, last_name(path))] or paths
    if len(paths) > 1:
        listed = " or ".join(f'{container.program}:"{file.source}":{path}' for path in paths[:8])
        raise InputError(
            f"{file.source} holds several arrays. Pass the scene by its full name: {listed}",
            code="ambiguous-input",
        )
    return variables[paths[0]]


def _vectors(container: Container, count: int) -> dict[str, Variable]:
    """Return the arrays that are a list of this length."""
    return {
        path: variable
        for path, variable in container.variables.items()
        if count in variable.shape and math.prod(variable.shape) == count
    }


def _band_axis(container: Container, variable: Variable) -> str | None:
    """Find the band axis from the number of wavelengths, the values, or MATLAB's convention."""
    sizes = [variable.shape[axis] for axis in cube_axes(variable)]
    if len(sizes) != 3 or variable.dtype.kind == "c" or not all(sizes):
        return None
    fitting = [
        place
        for place, size in zip(("first", "middle", "last"), sizes)
        if any(re.fullmatch(WAVELENGTH, last_name(path)) for path in _vectors(container, size))
    ]
    if len(fitting) == 1:
        return fitting[0]
    fewest, middle, most = sorted(sizes)
    check_size(container.file, fewest, middle, most, "")
    some = variable[tuple(slice(None, None, -(-size // MOST_SIDE)) for size in variable.shape)]
    with np.errstate(all="ignore"):
        end = spectral_end(some.squeeze().astype(float))
    return end or ("last" if container.program == "MATLAB" else None)


def _folded(variable: Variable, height: int, width: int, by_column: bool) -> MatrixCube:
    """Reshape a matrix so that neighbours are alike. `by_column` decides if that is unclear."""
    axis = int(variable.shape[1] == height * width)
    start = max(height * width - _SOME_PIXELS, 0) // 2
    index = [slice(None, None, -(-variable.shape[1 - axis] // _SOME_BANDS))] * 2
    index[axis] = slice(start, start + _SOME_PIXELS)
    if height != width:
        some = np.moveaxis(variable[tuple(index)], axis, 1).astype(float)
        usual, other = (height, width) if by_column else (width, height)
        by_column = line_length(some, usual, other) == height
    return MatrixCube(variable, axis, height if by_column else width, by_column)


def read(file: SceneFile) -> FileScene:
    """Build the scene, with any wavelengths, widths and bad bands that were saved beside it."""
    container, name = file.opened, file.source
    if not container.program:
        raise InputError(
            f"{name} is not a MATLAB file of version 5 or later, nor a NumPy array. Save it "
            "again with save -v7 in MATLAB or Octave, or with numpy.save.",
            code="file-unreadable",
        )
    (rows_name, height), (_, width) = (_stated_size(container, pattern) for pattern in _SIZES)
    variable = _scene_variable(file, height * width)
    cube: Cube
    if len(variable.shape) == 2:
        count = math.prod(variable.shape) // (height * width)
        check_size(name, count, height, width, variable.dtype.name)
        # H and W are the names of Python's toolboxes, which go row by row.
        by_column = rows_name.startswith("n") or (
            container.program == "MATLAB" and rows_name != "h"
        )
        cube = folded = _folded(variable, height, width, by_column)
        cell = (height, 1) if folded.by_column else (1, width)
    else:
        given = file.options.band_axis or _band_axis(container, variable)
        cube = whole = ArrayCube(variable, find_axes(variable, {}, name, given))
        (count, height, width), cell = whole.shape, whole.cell
        check_size(name, count, height, width, variable.dtype.name)
    info = SceneInfo(
        name,
        Path(name).stem,
        Grid(height, width),
        bands_of({}, _vectors(container, count), count, name),
        cell,
        files=(name,),
        product=f"a {container.program} array",
        dtype=variable.dtype.name,
    )
    return FileScene(info, cube)
