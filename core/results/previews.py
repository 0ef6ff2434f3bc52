"""Which inputs the report shows, with adjacent tiles as one mosaic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..io.grid import Grid, mostly_overlap
from ..mapping import Layers
from ..unmixing.guidance import rescale
from .mosaic import mosaic_places
from .summary import PREVIEW_SIDE, Summary

#: The report shows the maps of this many inputs that do not form a mosaic, the last among them.
MOST_PREVIEWS = 4


def preview_steps(grids: Sequence[Grid]) -> list[int | None]:
    """Return, for each input, every how many pixels its preview takes, or None if it has none."""
    places = mosaic_places(grids)
    if places and not mostly_overlap(grids):
        side = max(max(top + g.height, left + g.width) for (top, left), g in zip(places, grids))
        return [-(-side // PREVIEW_SIDE)] * len(grids)
    shown = {*range(MOST_PREVIEWS - 1), len(grids) - 1}
    return [
        -(-max(g.height, g.width) // PREVIEW_SIDE) if n in shown else None
        for n, g in enumerate(grids)
    ]


def _finished(summary: Summary) -> Layers:
    layers = summary.preview
    if "guidance" in layers:
        layers["guidance"] = rescale(layers["guidance"][:1], summary.low[0], summary.high[0])
    return layers


def previews(
    inputs: Sequence[tuple[str, Summary]], are_dates: bool
) -> list[tuple[list[str], Layers]]:
    """Return the small maps to show, each with the stems of the inputs that are in it."""
    grids, step = [summary.grid for _, summary in inputs], inputs[0][1].step
    places = None if are_dates or mostly_overlap(grids) else mosaic_places(grids)
    if not (places and step):
        shown = [([stem], _finished(summary)) for stem, summary in inputs if summary.step]
        return shown[:MOST_PREVIEWS]
    tiles, corners = [_finished(summary) for _, summary in inputs], np.array(places) // step
    shape = (corners + [tile["abundance"].shape[1:] for tile in tiles]).max(axis=0)
    mosaic = {key: np.full((len(maps), *shape), np.nan, "f4") for key, maps in tiles[0].items()}
    for (top, left), tile in zip(corners, tiles):
        for key, values in tile.items():
            place = mosaic[key][:, top : top + values.shape[1], left : left + values.shape[2]]
            np.copyto(place, values, where=np.isfinite(values))
    return [([stem for stem, _ in inputs], mosaic)]
