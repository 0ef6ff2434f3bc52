"""Map one block: the fractions, residual and guidance of each of its pixels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.decoder import Decoder
from ..io.scene import Block
from ..unmixing.abundance import Estimator, LinearEstimator
from ..unmixing.guidance import gini, squared_distance

#: Values to work on at once, so that the several passes over them stay in the processor's cache.
CHUNK_VALUES = 700_000
#: Projections to solve at once, which bounds the memory that a large library takes.
ESTIMATE_VALUES = 1_000_000
#: Where the further maps lie in a stack whose first K layers are the fractions.
FRACTIONS, PICTURE, LEARNED, INITIAL, RESIDUAL = slice(0, -6), slice(-6, -3), -3, -2, -1
FURTHER_MAPS = 6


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
