"""Draw pixels from all over the scenes, each with its four neighbours.

Whether a pixel is drawn depends only on the seed and its position, so the sample is the same
for every block size, number of workers and file layout.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.decoder import NEVER_MEASURED, ZERO, Ranges, fill_values, holes, is_fill, many_zeros
from ..io.scene import Block, FileScene, Picked, Scene
from ..monitor import Progress, subprogress
from ..runtime import Runner
from .transects import Transects

#: A material on a thousandth of the scene still gets some 30 pixels.
SAMPLE_PIXELS = 30_000
#: Fewer pixels are drawn where there are very many bands.
SAMPLE_VALUES = 14_000_000
#: Transects will do if this share of their pixels is valid. A turned swath fills half its grid.
LEAST_ON_TRANSECTS = 0.35
#: Rows and columns are below 2²⁰ (`limits.MAX_SIDE`), so a position fits one integer.
_ROW, _SCENE = 1 << 20, 1 << 40


@dataclass(frozen=True)
class Draw:
    """What a block needs to know to give its part of the sample."""

    scene: int
    seed: int
    #: The share of all pixels to draw.
    share: float
    candidates: Array  #: the bands that are not ruled out already
    nodata: Ranges
    scale: Array
    offset: Array
    #: Rows from which further pixels are drawn, without their neighbours.
    transects: Transects | None = None


@dataclass
class DrawnPixels:
    """Pixels that hold some data, in reading order."""

    positions: Array
    values: Array  #: (pixels, bands), float32 in physical units, NaN for holes
    #: Undeclared fill values that were met, by scene.
    fills: set[tuple[int, float]]
    #: How many of all the pixels, drawn or not, the quality layers left out, by scene.
    flagged: Counter[int]


def split_positions(positions: Array) -> tuple[Array, Array, Array]:
    """Return the scene, row and column of each position."""
    return positions // _SCENE, positions % _SCENE // _ROW, positions % _ROW


def find_neighbours(positions: Array) -> Array:
    """Return (4, N): the index of the pixel above, below, left and right, or -1."""
    wanted = positions + np.array([[-_ROW], [_ROW], [-1], [1]])
    found = np.minimum(np.searchsorted(positions, wanted), len(positions) - 1)
    return np.where(positions[found] == wanted, found, -1)


def _uniform(positions: Array, seed: int) -> Array:
    """Hash positions to [0, 1), with the mixing steps of SplitMix64."""
    mixed = positions.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(40)).astype(np.float32) / 2**24


def _positions(scene: int, rows: Array, columns: Array) -> Array:
    return scene * _SCENE + rows.astype(np.int64) * _ROW + columns


def _wanted(window: Window, draw: Draw) -> Array:
    """Return True for the pixels of a window that are drawn, if they are valid."""
    rows = np.arange(-1, window.height + 1) + window.row_off
    columns = np.arange(-1, window.width + 1) + window.col_off
    wanted = np.zeros((window.height, window.width), bool)
    if draw.share:
        chances = _uniform(_positions(draw.scene, rows[:, None], columns), draw.seed)
        centre = chances < 1 - (1 - draw.share) ** (1 / 5)
        wanted = centre[1:-1, 1:-1] | centre[:-2, 1:-1] | centre[2:, 1:-1]
        wanted |= centre[1:-1, :-2] | centre[1:-1, 2:]
    if draw.transects:
        on = draw.transects.within(window)
        chances = _uniform(_positions(draw.scene, on[:, None], columns[1:-1]), draw.seed)
        wanted[on - window.row_off] |= chances < draw.transects.share
    return wanted


def draw_block(block: Block, window: Window, draw: Draw) -> DrawnPixels:
    """Return a block's part of the sample."""
    return _decoded(block.pick(_wanted(window, draw)), window, draw)


def draw_unread(scene: FileScene, window: Window, draw: Draw) -> DrawnPixels:
    """Return the same, without reading the rest of the block."""
    return _decoded(scene.pick(window, _wanted(window, draw)), window, draw)


def _decoded(picked: Picked, window: Window, draw: Draw) -> DrawnPixels:
    with np.errstate(over="ignore"):
        values = picked.values.astype(np.float32, order="C")
    flagged = Counter({draw.scene: picked.flagged})
    if not len(values):
        return DrawnPixels(np.empty(0, np.int64), values, set(), flagged)

    def blank(nodata: Ranges) -> None:
        missing = holes(values, nodata)
        if missing is not None:
            values[missing] = np.nan

    blank(draw.nodata)
    values[:, ~draw.candidates] = np.nan
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    fill = (least == most) & is_fill(least, picked.values.dtype)
    blank(NEVER_MEASURED)
    kept = ~fill & ~np.isnan(least)
    values = values[kept] * draw.scale.astype(np.float32) + draw.offset.astype(np.float32)
    undeclared = fill & (least != 0) if ZERO in draw.nodata else fill
    fills = {(draw.scene, float(value)) for value in np.unique(least[undeclared])}
    rows, columns = np.divmod(np.flatnonzero(picked.found)[kept], window.width)
    positions = _positions(draw.scene, rows + window.row_off, columns + window.col_off)
    return DrawnPixels(positions, values, fills, flagged)


def _parts(scene: Scene, draw: Draw, runner: Runner, progress: Progress) -> Iterator[DrawnPixels]:
    """Yield a scene's part of the sample, block by block."""
    blocks = runner.windows(scene)
    if draw.transects and not draw.share and not scene.info.flags:  # or all are counted
        blocks = [window for window in blocks if draw.transects.within(window).size]
    tasks = ((window, (draw,)) for window in blocks)
    if isinstance(scene, FileScene) and scene.picks_cheaply(few_rows=not draw.share):
        parts = runner.map_unread(draw_unread, scene, tasks)
    else:  # the runner keeps what is slow to decode for the next pass
        parts = runner.map(draw_block, scene, tasks)
    for done, part in enumerate(parts):
        progress(done / len(blocks))
        yield part


def _draw(
    scenes: Sequence[Scene],
    candidates: Array,
    share: float,
    transects: Transects | None,
    runner: Runner,
    progress: Progress,
) -> DrawnPixels:
    parts: list[DrawnPixels] = []
    for number, scene in enumerate(scenes):
        bands, seed, nodata = scene.info.bands, runner.options.seed, scene.info.nodata
        draw = Draw(number, seed, share, candidates, nodata, bands.scale, bands.offset, transects)
        parts += _parts(scene, draw, runner, subprogress(progress, number, number + 1, len(scenes)))
    positions = np.concatenate([part.positions for part in parts])
    fills = {fill for part in parts for fill in part.fills}
    flagged = sum((part.flagged for part in parts), Counter[int]())
    places = np.argsort(np.argsort(positions))
    values, end = np.empty((len(positions), len(candidates)), np.float32), len(positions)
    while parts:  # freeing each part once it is copied keeps the peak low
        part = parts.pop()
        values[places[end - len(part.values) : end]] = part.values
        end -= len(part.values)
    return DrawnPixels(np.sort(positions), values, fills, flagged)


def _rows_of(drawn: DrawnPixels, scene: int) -> slice:
    return slice(*np.searchsorted(drawn.positions, [scene * _SCENE, (scene + 1) * _SCENE]))


def _blank_zeros(drawn: DrawnPixels, scenes: Sequence[Scene]) -> None:
    """Make holes of a declared 0 where it fills a band, or many of a pixel's other bands."""
    for number, scene in enumerate(scenes):
        if ZERO in scene.info.nodata:
            values = drawn.values[_rows_of(drawn, number)]
            zeros = values == scene.info.bands.offset.astype(np.float32)
            empty = (zeros | np.isnan(values)).all(axis=0)
            values[zeros & (empty | many_zeros(zeros.T[~empty])[:, None])] = np.nan


def _negative_levels(values: Array, scale: Array, offset: Array) -> set[float]:
    """Return the negative stored values that pixels have in both of two bands."""
    with np.errstate(all="ignore"):
        first, last = ((values - offset) / scale).T
        levels = np.unique(first[(first < 0) & np.isclose(first, last, rtol=1e-4)])
    # Undoing the scale leaves a rounding error.
    return {float(np.float32(v)) for level in levels for v in (level, f"{level:.5g}")}


def fill_in_bands(drawn: DrawnPixels, scenes: Sequence[Scene], used: Array) -> Array:
    """Return the pixels that the `used` bands show to be fill, and add to `drawn.fills`."""
    fill, ends = np.zeros(len(drawn.positions), bool), np.flatnonzero(used)[[0, -1]]
    for number, scene in enumerate(scenes):
        info, rows = scene.info, _rows_of(drawn, number)
        scale, offset = (v.astype(np.float32) for v in (info.bands.scale, info.bands.offset))
        values, left = drawn.values[rows], fill[rows]
        if ZERO in info.nodata:
            left |= many_zeros((values == offset).T[used])
        negative = _negative_levels(values[:, ends], scale[ends], offset[ends])
        for value in (*fill_values(info.dtype), *sorted(negative)):
            spectrum = np.float32(value) * scale + offset
            possible = np.flatnonzero((values[:, ends[0]] == spectrum[ends[0]]) & ~left)
            found = possible[(values[possible] == spectrum)[:, used].all(axis=1)]
            if found.size:
                left[found] = True
                drawn.fills.add((number, value))
    return fill


def pixel_count(scenes: Sequence[Scene]) -> int:
    """Return the pixels of all the scenes, valid or not."""
    return sum(scene.info.grid.height * scene.info.grid.width for scene in scenes)


def draw_pixels(
    scenes: Sequence[Scene],
    candidates: Array,
    size: int | None,
    runner: Runner,
    progress: Progress,
    by_transects: bool = False,
) -> DrawnPixels:
    """Return the sample, which for a small scene is all of it.

    `by_transects` takes it from some rows of one large scene, if they have enough valid pixels.
    """
    wanted = min(size or 0, SAMPLE_VALUES // len(candidates))
    share = 1.0 if size is None else min(wanted / pixel_count(scenes), 1.0)
    transects = Transects.across(scenes[0].info.grid, wanted) if by_transects else None
    if transects:
        drawn = _draw(scenes, candidates, 0, transects, runner, progress)
        if len(drawn.positions) >= LEAST_ON_TRANSECTS * wanted:
            _blank_zeros(drawn, scenes)
            return drawn
    while True:
        # The transects stay, so that this date shares pixels with one for which they sufficed.
        drawn = _draw(scenes, candidates, share, transects, runner, progress)
        if share == 1 or len(drawn.positions) >= wanted / 2:
            _blank_zeros(drawn, scenes)
            return drawn
        # Most of the scene is masked or empty. The 20 guards against a chance undercount.
        share = min(share * wanted / (len(drawn.positions) + 20), 1.0)
