"""The areas of the materials, added up over the maps of one scene or of several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import (
    MOST_SHARED,
    Grid,
    boxes,
    centres_on,
    is_within,
    pixel_areas,
    shared_sizes,
    window_around,
)
from ..legend import SUMMED_BOUNDS
from ..mapping import Layers
from ..outputs import BOUNDS, SHARES
from ..radiometry import transitions

#: The longer side of a preview, so that the report's size does not grow with the scene.
PREVIEW_SIDE = 320


class Area(NamedTuple):
    """A material's cover. The m² are NaN without a CRS."""

    name: str
    pixels: float
    area_m2: float
    percent: float
    #: The lower and upper bound of each of the three figures in turn, if the maps have intervals.
    bounds: tuple[float, ...] = ()
    #: A sentence that says what the bounds mean, or why there are none.
    meaning: str = ""
    #: The map's own figure, where the others are corrected by a reference.
    mapped_percent: float | None = None


class Summary:
    """Running totals for one scene."""

    def __init__(self, grid: Grid, preview_step: int | None) -> None:
        self.grid, self.step = grid, preview_step
        #: (maps of shares, K), in pixels and in m².
        self.pixels, self.areas = np.zeros((1, 1)), np.zeros((1, 1))
        #: The range of the two guidance maps before rescaling.
        self.low, self.high = np.full(2, np.inf, np.float32), np.full(2, -np.inf, np.float32)
        #: For a later date: the (from, to) ground that changed, and the ground that was compared.
        #: Each is in pixels, and then in m².
        self.transitions, self.compared = np.zeros((2, 1, 1)), np.zeros(2)
        self._previews: dict[str, list[Array]] = {}

    def add(self, window: Window, layers: Layers) -> None:
        """Take in the next strip."""
        shares = [np.fmax(layers[key], 0) for key in SHARES if key in layers]  # NaN becomes 0
        by_row = np.array([share.sum(axis=2, dtype=float) for share in shares])
        areas = pixel_areas(self.grid, window.row_off, window.height)
        self.pixels = self.pixels + by_row.sum(axis=2)
        if areas.shape[1] == 1:
            self.areas = self.areas + (by_row * areas[:, 0]).sum(axis=2)
        else:
            self.areas = self.areas + [np.einsum("krc,rc->k", share, areas) for share in shares]
        if "changed" in layers:
            changed, sizes = (
                layers["changed"][0],
                np.broadcast_to(areas, layers["changed"].shape[1:]),
            )
            differences, compared = layers["change"][:, changed == 1], np.isfinite(changed)
            moved = [transitions(differences, size) for size in (np.ones(1), sizes[changed == 1])]
            self.transitions = self.transitions + moved
            self.compared = np.add(self.compared, [compared.sum(), sizes[compared].sum()])
        if "guidance" in layers:
            guidance = layers["guidance"].reshape(2, -1)
            self.low = np.fmin(self.low, np.fmin.reduce(guidance, axis=1))
            self.high = np.fmax(self.high, np.fmax.reduce(guidance, axis=1))
        for key in layers.keys() - {*BOUNDS, "change"} if self.step else ():
            part = layers[key][:, -window.row_off % (self.step or 1) :: self.step, :: self.step]
            self._previews.setdefault(key, []).append(part.copy())

    @property
    def preview(self) -> Layers:
        """Every so many pixels of the maps, with the guidance not rescaled."""
        return {key: np.concatenate(parts, axis=1) for key, parts in self._previews.items()}


def area_rows(names: Sequence[str], summaries: Sequence[Summary]) -> list[Area]:
    """Return each material's cover over all these scenes.

    Its bounds are the sums of the pixels' bounds, as if every pixel erred the same way. Errors
    that come from the spectra are shared like that, and do not average out over an area.
    """
    pixels = np.sum([summary.pixels for summary in summaries], axis=0)
    areas = np.sum([summary.areas for summary in summaries], axis=0)
    weights = areas if np.isfinite(areas).all() else pixels
    figures = np.array([pixels, areas, 100 * weights / (weights[0].sum() or np.nan)])
    return [
        Area(
            name,
            material[0, 0].item(),
            material[1, 0].item(),
            material[2, 0].item(),
            tuple(material[:, 1:].ravel().tolist()),
            SUMMED_BOUNDS if len(pixels) > 1 else "",
        )
        for name, material in zip(names, figures.transpose(2, 0, 1))
    ]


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
