"""Map a scene with a model, as a stream of strips of whole rows.

Each block is mapped by itself. The initial guidance needs each pixel's neighbours, but reading a
margin around each block would decompress a tiled file up to nine times. So each block returns the
spectra along its edges, and `stitch` finishes the guidance as it joins the blocks.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from .arrays import Array
from .io.decoder import Decoder
from .io.scene import ArrayScene, Block, Scene
from .model.model import Model
from .monitor import Progress
from .outputs import RASTERS
from .runtime import Runner
from .sample import Sample, split_positions
from .unmixing.abundance import Estimator, LinearEstimator
from .unmixing.guidance import gini, mean_similarity, squared_distance

#: Values to work on at once, so that the several passes over them stay in the processor's cache.
CHUNK_VALUES = 700_000
#: Projections to solve at once, which bounds the memory that a large library takes.
ESTIMATE_VALUES = 1_000_000
#: Where the further maps lie in a stack whose first K layers are the fractions.
FRACTIONS, PICTURE, LEARNED, INITIAL, RESIDUAL = slice(0, -6), slice(-6, -3), -3, -2, -1
FURTHER_MAPS = 6
#: Blocks are joined until a strip has this many values, since each strip has a cost to handle.
STRIP_VALUES = 200_000

#: (bands, rows, columns) maps by their key in `outputs.RASTERS`.
Layers = dict[str, Any]
#: A scene's maps, from top to bottom.
Stream = Iterable[tuple[Window, Layers]]


@dataclass(frozen=True)
class PreparedScene:
    """A scene, and how a model reads it."""

    scene: Scene
    #: Takes its blocks to the model's weighted pixels.
    decoder: Decoder
    #: How many pixels its quality layers left out.
    flagged: int
    #: (layers, rows, columns) from a method that solves for every pixel at once.
    solved: Array | None = None
    #: What its physical values are multiplied by, to be in the model's units.
    factor: float = 1.0
    #: Further entries for its record in `run.json`.
    record: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimates:
    """What a model estimates for a strip, from which the rasters are computed. It may be lazy."""

    model: Model
    #: (K + `FURTHER_MAPS`, rows, columns)
    stack: Any

    @cached_property
    def shares(self) -> list[Any]:
        """The abundance, followed by its two bounds if the model has intervals."""
        return self.model.shares(self.stack[FRACTIONS], self.stack[RESIDUAL])

    @property
    def guidance(self) -> Any:
        """The learned and the initial guidance, not yet rescaled."""
        return self.stack[LEARNED : INITIAL + 1]

    @property
    def residual(self) -> Any:
        """The RMS error in physical units, as one band."""
        return self.stack[RESIDUAL:]

    @property
    def rgb(self) -> Any:
        """The weighted pixels in the three bands that show the scene."""
        return self.stack[PICTURE]

    def rasters(self, keys: Container[str]) -> Layers:
        """Compute those of the model's rasters that are among `keys`."""
        wanted = {key: RASTERS[key].compute for key in self.model.rasters if key in keys}
        return {key: compute(self) for key, compute in wanted.items() if compute}


@dataclass(frozen=True)
class Mapper:
    """All that a worker needs to map a block. It is small, so it travels well."""

    decoder: Decoder
    estimator: Estimator
    sigma: float
    #: Which of the used bands are shown as red, green and blue.
    picture: list[int]
    #: Takes the norm of a pixel's error to its RMS in physical units.
    to_rms: float


class Edges(NamedTuple):
    """The (bands, length) spectra along each side of a block, NaN for invalid pixels."""

    top: Array
    bottom: Array
    left: Array
    right: Array


@dataclass
class Mapped:
    """A mapped window. NaN marks invalid pixels, and distances to them."""

    window: Window
    #: (K + 6, rows, columns). Neither guidance is rescaled yet, and INITIAL is still to be filled.
    maps: Array
    #: (rows, columns): squared distances to the next pixel to the right, and below.
    right: Array
    down: Array
    edges: Edges


@dataclass
class _Projected:
    """All that is kept of a block's spectra. The last axis is its N pixels in reading order."""

    valid: Array
    picture: Array
    #: The products with the estimator's projection, followed by the coordinates in its basis.
    products: Array
    #: Of the part of each spectrum that lies outside the basis: its squared length, and its
    #: products with that of the next pixel to the right and below.
    outside: Array
    outside_right: Array
    outside_down: Array
    edges: Edges


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ln,ln->n", first, second)


def _project(stored: Array, inside: Array, mapper: Mapper) -> _Projected:
    """Decode a few rows at a time, and reduce their spectra while they are in the cache."""
    (height, width), estimator = inside.shape, mapper.estimator
    basis = estimator.basis.astype(np.float32)
    projector = np.hstack([estimator.projection, basis]).astype(np.float32, order="C")
    bands, dimensions = basis.shape
    valid = np.empty(inside.size, bool)
    picture = np.empty((3, inside.size), np.float32)
    products = np.empty((projector.shape[1], inside.size), np.float32)
    outside, right, down = np.full((3, inside.size), np.nan, np.float32)
    edges = Edges(*np.empty((2, bands, width), np.float32), *np.empty((2, bands, height), "f4"))

    step = max(CHUNK_VALUES // (bands * width), 1)
    # Allocating arrays of this size for each chunk would cost more than the arithmetic.
    buffer = mapper.decoder.buffer_for(stored[:, :step])
    outside_buffer = np.empty_like(buffer, shape=(bands, buffer.shape[1]))
    row_above = None
    for top in range(0, height, step):
        rows = slice(top, top + step)
        start, end = top * width, min(top + step, height) * width
        spectra, valid[start:end] = mapper.decoder(stored[:, rows], inside[rows], buffer)
        picture[:, start:end] = spectra[mapper.picture]
        products[:, start:end] = (spectra.T @ projector).T

        if top == 0:
            edges.top[:] = spectra[:, :width]
        if end == inside.size:
            edges.bottom[:] = spectra[:, -width:]
        edges.left[:, rows] = spectra[:, ::width]
        edges.right[:, rows] = spectra[:, width - 1 :: width]

        rest = np.matmul(basis, products[-dimensions:, start:end], outside_buffer[:, : end - start])
        rest -= spectra
        outside[start:end] = _dots(rest, rest)
        right[start : end - 1] = _dots(rest[:, 1:], rest[:, :-1])
        down[start : end - width] = _dots(rest[:, width:], rest[:, :-width])
        if row_above is not None:
            down[start - width : start] = _dots(rest[:, :width], row_above)
        row_above = rest[:, -width:].copy(order="K")

    invalid = ~valid.reshape(height, width)
    for edge, blank in zip(edges, (invalid[0], invalid[-1], invalid[:, 0], invalid[:, -1])):
        edge[:, blank] = np.nan
    picture[:, ~valid] = np.nan
    return _Projected(valid, picture, products, outside, right, down, edges)


def _distances(block: _Projected, dimensions: int, outside_dots: Array, lag: int) -> Array:
    """Return each pixel's squared distance to the one `lag` further on, or NaN if one is invalid.

    It is the distance within the basis plus that outside. The second is small, so products give it
    with no loss of precision, and save a pass over the spectra.
    """
    coordinates = block.products[-dimensions:]
    within = squared_distance(coordinates[:, lag:], coordinates[:, :-lag])
    outside = np.maximum(block.outside[lag:] + block.outside[:-lag] - 2 * outside_dots[:-lag], 0)
    distances = np.full(len(block.valid), np.nan, np.float32)
    np.add(within, outside, out=distances[:-lag], where=block.valid[lag:] & block.valid[:-lag])
    return distances


def _valid_batches(block: _Projected) -> Iterator[slice | Array]:
    """Yield the valid pixels in batches, as a slice where they are adjacent, to save a copy."""
    batches = -(-block.products.size // ESTIMATE_VALUES)
    for pixels in np.array_split(np.flatnonzero(block.valid), batches):
        adjacent = pixels.size and pixels[-1] - pixels[0] < pixels.size
        yield slice(pixels[0], pixels[-1] + 1) if adjacent else pixels


def _estimate(mapper: Mapper, products: Array, solved: Array | None) -> tuple[Array, ...]:
    """Return the fractions, the learned guidance, and the squared error within the basis."""
    estimator, count = mapper.estimator, mapper.estimator.count
    coefficients, coordinates = np.split(products, [estimator.projection.shape[1]])
    if solved is not None and isinstance(estimator, LinearEstimator):
        shares, within = estimator.given(solved[:count], coordinates)
    else:
        shares, within = estimator.estimate(coefficients, coordinates)
    shares = shares.astype(np.float32)
    learned = gini(shares) if solved is None or len(solved) == count else solved[count]
    return shares, learned, _dots(within, within)


def _unmapped(window: Window, mapper: Mapper) -> Mapped:
    """Return the maps of a block that is wholly masked."""

    def blank(*shape: int) -> Array:
        return np.full(shape, np.nan, np.float32)

    bands, height, width = len(mapper.estimator.basis), window.height, window.width
    maps = blank(mapper.estimator.count + FURTHER_MAPS, height, width)
    edges = Edges(*blank(2, bands, width), *blank(2, bands, height))
    return Mapped(window, maps, blank(height, width), blank(height, width), edges)


def map_values(
    stored: Array, inside: Array, window: Window, mapper: Mapper, solved: Array | None = None
) -> Mapped:
    """Map (bands, rows, columns) stored values, at the pixels that are `inside`.

    `solved` is the amounts, and perhaps the guidance, of a method that has solved for them already.
    """
    if not inside.any():
        return _unmapped(window, mapper)
    block = _project(stored, inside, mapper)

    maps = np.full((mapper.estimator.count + FURTHER_MAPS, inside.size), np.nan, np.float32)
    maps[PICTURE] = block.picture
    for pixels in _valid_batches(block):
        known = None if solved is None else solved.reshape(len(solved), -1)[:, pixels]
        shares, learned, within = _estimate(mapper, block.products[:, pixels], known)
        maps[FRACTIONS, pixels], maps[LEARNED, pixels] = shares, learned
        maps[RESIDUAL, pixels] = np.sqrt(block.outside[pixels] + within) * mapper.to_rms

    dimensions, width = mapper.estimator.basis.shape[1], inside.shape[1]
    right = _distances(block, dimensions, block.outside_right, 1).reshape(inside.shape)
    down = _distances(block, dimensions, block.outside_down, width).reshape(inside.shape)
    right[:, -1] = np.nan  # the next pixel is at the start of the next row
    return Mapped(window, maps.reshape(-1, *inside.shape), right, down, block.edges)


def map_block(block: Block, window: Window, mapper: Mapper, solved: Array | None = None) -> Mapped:
    """Do `map_values` on a block, as a runner's task."""
    return map_values(block.values, block.inside, window, mapper, solved)


def _join(blocks: list[Mapped]) -> Mapped:
    """Join blocks that lie side by side."""
    if len(blocks) == 1:
        return blocks[0]
    for left, right in zip(blocks, blocks[1:]):
        left.right[:, -1] = squared_distance(left.edges.right, right.edges.left)
    parts = ((b.maps, b.right, b.down, b.edges.top, b.edges.bottom) for b in blocks)
    maps, across, down, top, bottom = (np.concatenate(part, axis=-1) for part in zip(*parts))
    window = Window(0, blocks[0].window.row_off, maps.shape[2], maps.shape[1])
    edges = Edges(top, bottom, blocks[0].edges.left, blocks[-1].edges.right)
    return Mapped(window, maps, across, down, edges)


def _finish(strip: Mapped, above: Array | float, sigma: float) -> tuple[Window, Array]:
    distances = np.full((4, *strip.right.shape), np.nan, np.float32)
    distances[0, 0], distances[0, 1:], distances[1] = above, strip.down[:-1], strip.down
    distances[2, :, 1:], distances[3] = strip.right[:, :-1], strip.right
    strip.maps[INITIAL] = np.where(
        np.isnan(strip.maps[0]), np.nan, mean_similarity(distances, sigma)
    )
    return strip.window, strip.maps


def stitch(blocks: Iterable[Mapped], sigma: float) -> Iterator[tuple[Window, Array]]:
    """Yield finished maps in strips of whole rows, from blocks in reading order."""
    waiting: Mapped | None = None
    above: Array | float = np.nan
    for _, row in groupby(blocks, lambda block: block.window.row_off):
        strip = _join(list(row))
        if waiting is not None:
            waiting.down[-1] = squared_distance(waiting.edges.bottom, strip.edges.top)
            yield _finish(waiting, above, sigma)
            above = waiting.down[-1]
        waiting = strip
    if waiting is not None:
        yield _finish(waiting, above, sigma)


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


def _mapper(model: Model, decoder: Decoder) -> Mapper:
    picture_bands, _ = model.materials.picture_bands
    return Mapper(decoder, model.estimator, model.sigma, picture_bands, model.to_rms)


def estimate_scene(
    model: Model, prepared: PreparedScene, runner: Runner, progress: Progress, whole: bool = False
) -> Iterator[tuple[Window, Estimates]]:
    """Yield a scene's estimates in strips, or `whole` as one, which is lazy for a Dask array."""
    scene, solved, mapper = prepared.scene, prepared.solved, _mapper(model, prepared.decoder)
    grid = scene.info.grid
    if whole and isinstance(scene, ArrayScene) and scene.is_lazy and solved is None:
        yield Window(0, 0, grid.width, grid.height), Estimates(model, _lazy_maps(scene, mapper))
        return
    tasks = (
        (window, (mapper, None if solved is None else solved[(slice(None), *window.toslices())]))
        for window in runner.windows(scene)
    )
    stacks = stitch(runner.map(map_block, scene, tasks, is_last=True), mapper.sigma)
    if whole:
        layers = model.estimator.count + FURTHER_MAPS
        everything = np.empty((layers, grid.height, grid.width), np.float32)
        for window, stack in stacks:
            progress((window.row_off + window.height) / grid.height)
            everything[:, window.toslices()[0]] = stack
        yield Window(0, 0, grid.width, grid.height), Estimates(model, everything)
        return
    top, held = 0, []
    for window, stack in stacks:
        bottom = window.row_off + window.height
        progress(bottom / grid.height)
        held.append(stack)
        if (bottom - top) * grid.width * len(stack) >= STRIP_VALUES or bottom == grid.height:
            strip = np.concatenate(held, axis=1) if len(held) > 1 else stack
            yield Window(0, top, grid.width, bottom - top), Estimates(model, strip)
            top, held = bottom, []


def map_scene(
    model: Model,
    prepared: PreparedScene,
    keys: Container[str],
    runner: Runner,
    progress: Progress,
    whole: bool = False,
) -> Stream:
    """Yield those of the model's rasters that are among `keys`, strip by strip."""
    for window, estimates in estimate_scene(model, prepared, runner, progress, whole):
        yield window, estimates.rasters(keys)


def prepared_scenes(model: Model, sample: Sample) -> list[PreparedScene]:
    """Return the scenes of the sample that a model was fitted on, ready to be mapped with it."""
    scenes = zip(sample.scenes, sample.flagged)
    return [
        PreparedScene(scene, sample.decoder(scene), flagged, _solved(model, sample, number))
        for number, (scene, flagged) in enumerate(scenes)
    ]


def _solved(model: Model, sample: Sample, number: int) -> Array | None:
    """Put what a whole-scene method solved for on the grid of the scene with this number."""
    fit = model.diagnostics.fit
    if fit is None or fit.abundance is None:
        return None
    layers = fit.abundance if fit.guidance is None else np.vstack([fit.abundance, fit.guidance])
    numbers, rows, columns = split_positions(sample.positions)
    grid, here = sample.scenes[number].info.grid, numbers == number
    solved = np.zeros((len(layers), grid.height, grid.width), np.float32)
    solved[:, rows[here], columns[here]] = layers[:, here]
    return solved
