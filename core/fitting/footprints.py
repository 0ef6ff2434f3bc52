"""Average a scene's spectra, or a result's maps, over the footprints of plots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.geometry import SUBPIXELS, footprint, in_crs_of
from ..io.grid import Grid, centres
from ..io.plots import Plots, listed, warn_left_out
from ..monitor import Progress, subprogress
from ..notices import InputError, Warn
from ..runtime import Runner
from ..sample import Sample, split_positions
from ..survey.design import is_spread
from ..survey.estimation import PLOTS, WEIGHTED_PLOTS, Comparison
from .labels import read_spectra

#: About how many pixels to read at most. Each plot gets an equal share.
PLOT_PIXELS = 100_000
#: A plot counts if this share of it lies on valid pixels.
LEAST_VALID = 0.5
#: Reads an input, given its number, at (N, 2) rows and columns. Returns the (bands, N) values, and
#: which pixels are valid.
ReadPixels = Callable[[int, Array, Progress], tuple[Array, Array]]


@dataclass(frozen=True)
class Surveyed:
    """The plots that lie on valid pixels."""

    plots: Plots
    #: (plots, bands): the mean over each plot.
    values: Array
    #: (plots, 2): the middle of each one's pixels, in the first input's CRS.
    places: Array

    @property
    def weights(self) -> Array:
        """The design weights. With none, the plots count as a simple random sample."""
        return np.ones(len(self.places)) if self.plots.weights is None else self.plots.weights

    def comparison(
        self, names: list[str], surveyed: Array, mapped: Array, pixels: Array
    ) -> Comparison:
        """Compare the plots with a map. `pixels` are the coordinates of an even sample of it."""
        kind = PLOTS if self.plots.weights is None else WEIGHTED_PLOTS
        spread = is_spread(pixels, self.places)
        return Comparison(names, surveyed, mapped, None, self.weights, kind, spread)


def average_over(
    plots: Plots, grids: Sequence[Grid], read: ReadPixels, warn: Warn, progress: Progress
) -> Surveyed:
    """Return the means over the plots, and warn of those that have none. A plot may span tiles."""
    count = len(plots.rows)
    side = int(np.clip(np.sqrt(PLOT_PIXELS / count), SUBPIXELS, 64))
    on_scene, valid_share, sums = np.zeros(count), np.zeros(count), np.zeros((count, 1))
    for number, grid in enumerate(grids):
        scene_progress = subprogress(progress, number, number + 1, len(grids))
        shapes, footprints = in_crs_of(grid, plots.layer), []
        for done, row in enumerate(plots.rows):
            scene_progress(0.5 * done / count)
            footprints.append(footprint(shapes[row], grid, side))
        pixels, shares = (np.concatenate(column) for column in zip(*footprints))
        owners = np.repeat(np.arange(count), [len(found) for found, _ in footprints])
        values, valid = read(number, pixels, subprogress(scene_progress, 0.5, 1))
        valid = valid & (valid_share[owners] < 0.999)  # shared ground counts in the first input
        rows = np.column_stack([centres(grid, pixels, grids[0]), values.T])[valid]
        on_scene += np.bincount(owners, shares, count)
        valid_share += np.bincount(owners[valid], shares[valid], count)
        weighted = rows.T * shares[valid]
        sums = sums + np.column_stack([np.bincount(owners[valid], v, count) for v in weighted])

    titles, off = np.array(plots.titles), on_scene < LEAST_VALID
    kept = valid_share >= LEAST_VALID
    if not kept.any():
        raise InputError(
            f"No plot of {plots.layer.name} lies on valid pixels of the scene: "
            f"{listed(plots.titles)}. Check that they are of this scene, and that their CRS is "
            "set correctly."
        )
    warn_left_out(titles[off].tolist(), "off the scene", warn)
    warn_left_out(titles[~off & ~kept].tolist(), "on no-data or masked pixels", warn)
    means = sums[kept] / valid_share[kept, None]
    return Surveyed(plots.take(np.flatnonzero(kept)), means[:, 2:], means[:, :2])


def plot_spectra(plots: Plots, sample: Sample, runner: Runner, progress: Progress) -> Surveyed:
    """Return the plots' mean spectra, as weighted pixels."""

    def read(number: int, pixels: Array, progress: Progress) -> tuple[Array, Array]:
        scene = sample.scenes[number]
        return read_spectra(scene, pixels, sample.decoder(scene), runner, progress)

    grids = [scene.info.grid for scene in sample.scenes]
    return average_over(plots, grids, read, runner.monitor.warn, progress)


def sample_places(sample: Sample) -> Array:
    """Return the (N, 2) coordinates of the sample's pixels, in the first scene's CRS."""
    numbers, *place = split_positions(sample.positions)
    pixels = np.column_stack(place)
    grids = [scene.info.grid for scene in sample.scenes]
    return np.vstack(
        [centres(grid, pixels[numbers == n], grids[0]) for n, grid in enumerate(grids)]
    )
