"""Join mapped blocks into strips of whole rows, and finish their initial guidance.

That guidance needs each pixel's neighbours. Reading a margin around each block would decompress a
tiled file up to nine times, so blocks return the spectra along their edges instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..unmixing.guidance import mean_similarity, squared_distance
from .mapping import INITIAL, Edges, Mapped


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
