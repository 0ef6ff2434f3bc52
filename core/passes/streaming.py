"""A scene's maps, as a stream of strips or as one array."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.scene import ArrayScene
from ..model.model import Model
from ..monitor import Progress
from ..outputs import SHARES
from ..runtime import Runner
from ..unmixing.guidance import rescale
from .mapping import (
    FRACTIONS,
    FURTHER_MAPS,
    INITIAL,
    LEARNED,
    PICTURE,
    RESIDUAL,
    Mapped,
    Mapper,
    map_block,
    map_values,
)
from .solution import Solution
from .stitching import stitch

#: (bands, rows, columns) maps by their key in `outputs.OUTPUTS`.
Layers = dict[str, Any]
#: Writing costs little more for this many values than for a few.
STRIP_VALUES = 200_000


def _stacks(
    solution: Solution, number: int, runner: Runner, progress: Progress
) -> Iterator[tuple[Window, Array]]:
    """Yield a scene's stack of maps in strips that are large enough to write cheaply."""
    scene, solved = solution.inputs[number].scene, solution.inputs[number].solved
    grid, mapper, windows = scene.info.grid, solution.mapper(number), runner.windows(scene)
    tasks = (
        (window, (mapper, None if solved is None else solved[(slice(None), *window.toslices())]))
        for window in windows
    )

    def blocks() -> Iterator[Mapped]:
        for done, block in enumerate(runner.map(map_block, scene, tasks, is_last=True), 1):
            progress(done / len(windows))
            yield block

    top, held = 0, []
    for window, maps in stitch(blocks(), mapper.sigma):
        bottom = window.row_off + window.height
        held.append(maps)
        if (bottom - top) * grid.width * len(maps) >= STRIP_VALUES or bottom == grid.height:
            strip = np.concatenate(held, axis=1) if len(held) > 1 else maps
            yield Window(0, top, grid.width, bottom - top), strip
            top, held = bottom, []


def _screened(solution: Solution, number: int, maps: Any) -> Any:
    """Return a stack of maps without the pixels that look like cloud, if the input says so."""
    if not solution.inputs[number].screens_cloud:
        return maps
    return np.where(solution.model.is_cloud(maps[PICTURE], maps[RESIDUAL]), np.float32("nan"), maps)


def change_layers(before: Any, after: Any, thresholds: Array) -> Layers:
    """Return the change between two (K, rows, columns) abundances, which may be lazy."""
    change = after - before
    beyond = (abs(change) > thresholds[:, None, None]).any(axis=0, keepdims=True)
    changed = np.where(np.isnan(change[:1]), np.float32("nan"), beyond.astype(np.float32))
    return {"change": change, "changed": changed}


def _layers(model: Model, maps: Any) -> Layers:
    """Split a stack of maps into the outputs. The guidance is not rescaled yet."""
    shares = model.shares(maps[FRACTIONS], maps[RESIDUAL])
    further = {"guidance": maps[LEARNED : INITIAL + 1], "residual": maps[RESIDUAL:]}
    return dict(zip(SHARES, shares)) | further


def stream(
    solution: Solution, number: int, runner: Runner, progress: Progress
) -> Iterator[tuple[Window, Layers]]:
    """Yield a scene's maps in strips, with a picture of it. The guidance is not rescaled yet."""
    model = solution.model
    for window, stack in _stacks(solution, number, runner, progress):
        maps = _screened(solution, number, stack)
        yield window, _layers(model, maps) | {"picture": model.picture(maps[PICTURE])}


def _map_chunk(mapper: Mapper, stored: Array, inside: Array) -> Array:
    window = Window(0, 0, inside.shape[1], inside.shape[0])
    return next(stitch([map_values(stored, inside, window, mapper)], mapper.sigma))[1]


def _lazy_maps(scene: ArrayScene, mapper: Mapper) -> Any:
    import dask.array as da
    from dask.array.overlap import overlap, trim_internal

    stored, grid = scene.array.data.rechunk({0: -1}), scene.info.grid
    if scene.info.masks or scene.info.flags:
        whole = Window(0, 0, grid.width, grid.height)
        wanted = scene.info.inside(whole) & ~scene.info.flagged(whole)
        inside = da.from_array(wanted, stored.chunks[1:])
    else:
        inside = da.ones(stored.shape[1:], dtype=bool, chunks=stored.chunks[1:])
    maps = da.blockwise(
        partial(_map_chunk, mapper),
        "kyx",
        overlap(stored, {0: 0, 1: 1, 2: 1}, "none"),
        "byx",
        overlap(inside, {0: 1, 1: 1}, "none"),
        "yx",
        new_axes={"k": mapper.estimator.count + FURTHER_MAPS},
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    )
    return trim_internal(maps, {0: 0, 1: 1, 2: 1}, "none")


def _rescaled(guidance: Any) -> Any:
    # Similarities and Gini indices lie in [0, 1], so these fills cannot be the extremes.
    blank = np.isnan(guidance)
    return rescale(guidance, np.where(blank, 1, guidance).min(), np.where(blank, 0, guidance).max())


def whole_maps(solution: Solution, number: int, runner: Runner, progress: Progress) -> Layers:
    """Return all of a scene's maps. They are lazy if the scene is."""
    scene, solved = solution.inputs[number].scene, solution.inputs[number].solved
    if isinstance(scene, ArrayScene) and scene.is_lazy and solved is None:
        maps = _lazy_maps(scene, solution.mapper(number))
    else:
        grid, count = scene.info.grid, solution.model.estimator.count
        maps = np.empty((count + FURTHER_MAPS, grid.height, grid.width), np.float32)
        for window, strip in _stacks(solution, number, runner, progress):
            maps[:, window.toslices()[0]] = strip
    layers = _layers(solution.model, _screened(solution, number, maps))
    return layers | {"guidance": np.stack([_rescaled(band) for band in layers["guidance"]])}
