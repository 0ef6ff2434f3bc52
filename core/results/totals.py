"""Add up several inputs' maps. Shared ground counts once, and dates are never added."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import MOST_SHARED, Grid, boxes, centres_on, is_within, shared_sizes, window_around
from ..mapping import Layers
from ..outputs import SHARES
from .summary import Area, Summary, area_rows

#: Gives a window of the abundance of the input with this number.
ReadAbundance = Callable[[int, Window], Array]


class Totals:
    """Takes in the inputs in turn. Where two have valid pixels, the earlier one counts."""

    def __init__(
        self,
        grids: Sequence[Grid],
        read: ReadAbundance,
        preview_steps: Sequence[int | None] = (),
        are_dates: bool = False,
    ) -> None:
        self._grids, self._read, self._boxes = grids, read, boxes(grids)
        self.summaries = list(map(Summary, grids, preview_steps or [None] * len(grids)))
        #: Whether two of the inputs so far mostly overlap.
        self.are_dates = are_dates
        #: For the inputs that overlap earlier ones: the summary of their other ground.
        self._unshared: dict[int, Summary] = {}

    def _mapped_by(self, earlier: int, grid: Grid, window: Window) -> Array:
        """Return True for each pixel of a window whose centre an earlier input has mapped."""
        positions = centres_on(self._grids[earlier], grid, window)
        mapped = is_within(self._grids[earlier], positions)
        if mapped.any():
            pixels = positions[:, mapped].astype(np.int64)
            around = window_around(pixels)
            valid = np.isfinite(self._read(earlier, around)[0])
            mapped[mapped] = valid[pixels[0] - around.row_off, pixels[1] - around.col_off]
        return mapped

    def counting(
        self, number: int, stream: Iterable[tuple[Window, Layers]]
    ) -> Iterator[tuple[Window, Layers, Array]]:
        """Pass an input's strips on, each with the valid pixels that no earlier input has."""
        grid, shared = self._grids[number], Counter[int]()
        sizes = shared_sizes(self._boxes[number], self._boxes[:number])
        others = [] if self.are_dates else np.flatnonzero(sizes).tolist()
        if others:
            self._unshared[number] = Summary(grid, None)
        for window, layers in stream:
            self.summaries[number].add(window, layers)
            valid = unshared = np.isfinite(layers["abundance"][0])
            for earlier in others:
                both = valid & self._mapped_by(earlier, grid, window)
                shared[earlier] += int(both.sum())
                unshared = unshared & ~both
            if others:
                kept = {key: np.where(unshared, layers[key], 0) for key in SHARES if key in layers}
                self._unshared[number].add(window, kept)
            yield window, layers, unshared
        for earlier, count in shared.items():
            # The earlier one's valid ground, in this one's pixels.
            ours, theirs = (self.summaries[n].pixels[0].sum() for n in (number, earlier))
            theirs *= self._pixel_size(earlier) / self._pixel_size(number)
            self.are_dates |= bool(count > MOST_SHARED * min(ours, theirs))

    def _pixel_size(self, number: int) -> float:
        grid, box = self._grids[number], self._boxes[number]
        return float(np.prod(box[2:] - box[:2])) / ((grid.height - 0.5) * (grid.width - 0.5))

    def areas(self, names: Sequence[str]) -> list[Area]:
        """Return the areas of all the tiles, or of the first date."""
        if self.are_dates:
            return area_rows(names, self.summaries[:1])
        return area_rows(names, [self._unshared.get(n, s) for n, s in enumerate(self.summaries)])
