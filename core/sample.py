"""The first pass over the scenes: a sample of their pixels, and what it says about the bands.

Whether a pixel is drawn depends only on the seed and its position, so the sample is the same
for every block size, number of workers and file layout.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from rasterio.windows import Window

from .arrays import Array
from .io.decoder import (
    NEVER_MEASURED,
    ZERO,
    Decoder,
    Ranges,
    fill_values,
    holes,
    is_fill,
    many_zeros,
)
from .io.grid import Grid
from .io.scene import Block, FileScene, Picked, Scene
from .model.materials import NOISY, NOISY_WEIGHT
from .monitor import Progress, subprogress
from .notices import InputError, OptionError, Severity
from .options import Options, parse_band_list
from .runtime import Runner
from .spectra import noise
from .units import in_same_units
from .unmixing import guidance
from .unmixing.abundance import thinned
from .unmixing.problem import Problem

NO_DATA, HOLES, CONSTANT = "no data", "many holes", "constant"
#: A band is left out if its holes would blank more than this share of the pixels,
BAND_HOLES = 0.02
#: or, worst first, while the holes of all bands together would blank more than this.
TOTAL_HOLES = 0.05
#: A few holes never cost a band, even in a tiny scene.
FEW_HOLES = 2
#: Pixels that lack more than this share of the bands lie where one detector saw nothing, as at
#: the edge of a swath. It is better to lose them than that many bands.
PARTIAL_PIXEL = 0.3


def _bands_to_drop(missing: Array) -> Array:
    """Return True for each band of a (pixels, bands) hole mask that would cost too many pixels."""
    whole = missing.mean(axis=1) <= PARTIAL_PIXEL
    if whole.mean() >= 0.5:
        missing = missing[whole]
    size, missing = len(missing), missing[missing.any(axis=1)]
    counts = missing.sum(axis=0)
    dropped = counts > max(BAND_HOLES * size, FEW_HOLES)
    gaps = missing[:, ~dropped].sum(axis=1)
    trial = dropped.copy()
    for band in np.argsort(np.where(dropped, 0, -counts), kind="stable"):
        if (gaps > 0).sum() <= TOTAL_HOLES * size:
            return trial
        if dropped[band] or counts[band] <= FEW_HOLES or trial.mean() >= PARTIAL_PIXEL:
            break
        trial[band] = True
        gaps -= missing[:, band]
    return dropped  # the holes are spread over too many bands for leaving some out to help


def judge(values: Array, keep_constant: bool) -> tuple[Array, Array]:
    """Return why each band is left out, or "", and which pixels are whole in the others.

    `values` is (pixels, bands), with NaN for holes. With `keep_constant`, a scene of one single
    spectrum keeps its bands.
    """
    missing = np.isnan(values)
    reasons = np.where(missing.all(axis=0), NO_DATA, "").astype(object)
    constant = np.fmin.reduce(values, axis=0) == np.fmax.reduce(values, axis=0)
    if not (keep_constant and (constant | (reasons != "")).all()):
        reasons[constant] = CONSTANT
    live = np.flatnonzero(reasons == "")
    if missing.any(axis=0, where=reasons == "").any():
        reasons[live[_bands_to_drop(missing[:, live])]] = HOLES
    return reasons, ~(missing & (reasons == "")).any(axis=1)


#: With this many, one faulty line is too small a share of the sample to cost a band.
LEAST_ROWS = 64
#: They save little unless the scene has this many rows for each.
LEAST_SPACING = 4


@dataclass(frozen=True)
class Transects:
    """Evenly spaced rows, and the share of their pixels to draw. Only the grid decides both."""

    rows: Array
    share: float

    @classmethod
    def across(cls, grid: Grid, pixels: int) -> Transects | None:
        """Return those that give about so many pixels, or None if the scene is too small."""
        count = max(LEAST_ROWS, -(-pixels // grid.width))
        if grid.height < LEAST_SPACING * count:
            return None
        rows = (2 * np.arange(count, dtype=np.int64) + 1) * grid.height // (2 * count)
        return cls(rows, pixels / (count * grid.width))

    def within(self, window: Window) -> Array:
        """Return the rows that cross a window."""
        top = window.row_off
        return self.rows[(self.rows >= top) & (self.rows < top + window.height)]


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


#: Warn once holes in the used bands cost this share of the pixels.
NOTABLE_HOLES = 0.01
#: Reflectance dips below zero here and there. Components and decibels are negative throughout.
NOTABLE_NEGATIVES = 0.25


class NoValidPixels(InputError):
    """The scenes have no pixel to map."""


@dataclass(frozen=True)
class Sample:
    """Valid pixels in the used bands. Times `level`, they are in physical units."""

    scenes: Sequence[Scene]
    wavelengths: Array  #: of all bands
    widths: Array
    reasons: Array  #: for each band, why it is left out, or ""
    level: float
    pixels: Array
    positions: Array
    trusts_all_bands: bool
    #: For each scene, how many pixels its quality layers left out.
    flagged: list[int]

    @cached_property
    def _screening(self) -> noise.Screening:
        """It takes longer than mapping a small tile, so it is done only if it is asked for."""
        return noise.screen(self.pixels)

    @property
    def noise_weights(self) -> Array:
        """For each used band: 1 if it is good, and less if it is noisy."""
        return np.ones(len(self.pixels)) if self.trusts_all_bands else self._screening.noise_weights

    @property
    def inliers(self) -> Array:
        """False for each pixel that is spiked or saturated."""
        return self._screening.inliers

    @cached_property
    def neighbours(self) -> Array:
        """Each pixel's neighbours within the sample, as `find_neighbours` gives them."""
        return find_neighbours(self.positions)

    @property
    def used(self) -> Array:
        """True for each used band."""
        return self.reasons == ""

    @property
    def band_reasons(self) -> Array:
        """For all bands: why each is left out or counts for little, or ""."""
        return np.where(self.on_all_bands(self.noise_weights) < NOISY_WEIGHT, NOISY, self.reasons)

    def weighted(self, spectra: Array) -> Array:
        """Multiply (used bands, N) spectra by the noise weights, in their own precision."""
        return spectra * self.noise_weights.astype(spectra.dtype)[:, None]

    def decoder(self, scene: Scene) -> Decoder:
        """Return what turns a scene's blocks into `pixels` times the noise weights."""
        bands, factor = scene.info.bands, self.noise_weights / self.level
        gain, shift = bands.scale[self.used] * factor, bands.offset[self.used] * factor
        return Decoder(self.used, gain, shift, scene.info.nodata)

    def on_all_bands(self, values: Array) -> Array:
        """Spread rows for the used bands over all bands, with NaN for the others."""
        spread = np.full((len(self.reasons), *values.shape[1:]), np.nan)
        spread[self.used] = values
        return spread

    def problem(self, count: int, options: Options) -> tuple[Problem, float]:
        """Return the sample as a method sees it, and the σ of its guidance."""
        initial, sigma = self.initial_guidance(options.sigma)
        known = self.pixels, self.neighbours, self.noise_weights, self.inliers, initial
        return Problem(*known, count, options), sigma

    def initial_guidance(self, sigma: float | None) -> tuple[Array, float]:
        """Return the sample's 4-neighbour guidance and σ, given σ in physical units or None."""
        distances = guidance.neighbour_distances(self.weighted(self.pixels), self.neighbours)
        scaled = guidance.typical_distance(distances) if sigma is None else sigma / self.level**2
        return guidance.rescale_to_own_range(guidance.mean_similarity(distances, scaled)), scaled


def _declared_reasons(scenes: Sequence[Scene], options: Options) -> Array:
    count, listed = len(scenes[0].info.bands), parse_band_list(options.bad_bands)
    if listed and listed[-1] > count:
        raise OptionError(
            f"The bands to leave out (--bad-bands) include {listed[-1]}, but the scene has only "
            f"{count}. Correct the list.",
            parameter="bad_bands",
        )
    reasons = np.full(count, "", object)
    for scene in scenes:
        reasons[scene.info.bands.flagged] = "flagged bad"
        reasons[list(scene.info.bands.ancillary)] = "not a spectral band"
        if scene.info.bands.alpha is not None:
            reasons[scene.info.bands.alpha] = "alpha band"
    reasons[[band - 1 for band in listed]] = "excluded by the user"
    return reasons


def _require_bands(reasons: Array, name: str) -> None:
    if (reasons == "").sum() < 2:
        why = ", ".join(f"{(reasons == r).sum()} {r}" for r in sorted(set(reasons) - {""}))
        raise InputError(
            f"{name} has fewer than two usable bands ({why}). Unmixing needs pixels that differ "
            "from each other in several bands: check the scene, the mask and the band list."
        )


def _title(scenes: Sequence[Scene]) -> str:
    return scenes[0].info.name if len(scenes) == 1 else "The set of inputs"


def no_valid_pixels(scenes: Sequence[Scene]) -> NoValidPixels:
    """Return the error for scenes that have nothing to map."""
    return NoValidPixels(
        f"{_title(scenes)} has no valid pixel: each is no-data, fill, flagged or masked in some "
        f"band. Check the no-data value, and that the mask or extent overlaps the scene."
    )


def _about_flags(scene: Scene, count: int, options: Options) -> str:
    labels = ", ".join(dict.fromkeys(flag.label for flag in scene.info.flags))
    by_product = len(scene.info.flags) > bool(options.quality)
    return (
        f"{count:,} pixels of {scene.info.stem} ({count / pixel_count([scene]):.1%}) are "
        f"flagged as "
        f"{labels}, and were left out." + " To map them, use --keep-flagged." * by_product
    )


def _first_known(choices: list[Array]) -> Array:
    return next((values for values in choices if np.isfinite(values).any()), choices[0])


def take_sample(
    scenes: Sequence[Scene],
    runner: Runner,
    progress: Progress,
    size: int | None = SAMPLE_PIXELS,
    covered: Array | None = None,
    by_transects: bool = False,
) -> Sample:
    """Draw about `size` pixels, or all for None.

    `covered` marks the bands that known endmembers have values for. A sample `by_transects`
    spares most of a pass over one scene, and has no neighbours.
    """
    options, warn = runner.options, runner.monitor.warn
    name = _title(scenes)
    reasons = _declared_reasons(scenes, options)
    if covered is not None:
        reasons[~covered & (reasons == "")] = "not in the library"
    _require_bands(reasons, name)

    drawing = subprogress(progress, 0, 0.8)
    drawn = draw_pixels(scenes, reasons == "", size, runner, drawing, by_transects)
    flagged = [drawn.flagged[number] for number in range(len(scenes))]
    for scene, count in zip(scenes, flagged):
        if count:
            warn("pixels-flagged", _about_flags(scene, count, options))
    if not len(drawn.positions):
        raise no_valid_pixels(scenes)
    found, whole = judge(drawn.values, keep_constant=covered is not None)
    reasons = np.where(reasons == "", found, reasons)
    _require_bands(reasons, name)
    holed = 1 - whole.mean()
    whole &= ~fill_in_bands(drawn, scenes, reasons == "")
    if not whole.any():
        raise no_valid_pixels(scenes)
    pixels = np.compress(reasons == "", drawn.values if whole.all() else drawn.values[whole], 1).T
    positions, fills = drawn.positions[whole], drawn.fills
    del drawn
    scenes = in_same_units(scenes, pixels, split_positions(positions)[0], warn)
    some = thinned(pixels, 1000)
    level = float(np.quantile(np.abs(some), 0.99)) or float(np.abs(pixels).max()) or 1.0
    pixels /= level

    for scene in scenes:
        for notice in scene.info.warnings:
            warn(*notice)
    for number, value in sorted(fills - {(n, s.info.fill) for n, s in enumerate(scenes)}):
        warn(
            "undeclared-fill",
            f"{scenes[number].info.stem} has pixels with {value:g} in every band, and does not "
            "declare that as no-data. They were taken for fill and left out.",
            Severity.INFO,
        )
    if holed > NOTABLE_HOLES:
        warn(
            "pixels-with-holes",
            f"{holed:.0%} of the pixels lack a value in some used band, and were left "
            "out. If that is unexpected, check that the no-data value is not a real value too.",
        )
    if (some < 0).mean() > NOTABLE_NEGATIVES:
        warn(
            "negative-values",
            f"{(some < 0).mean():.0%} of the values are negative. Unmixing needs reflectance or "
            "radiance, not components or decibels. Check the scene's offset.",
        )
    return Sample(
        scenes,
        _first_known([scene.info.bands.wavelengths for scene in scenes]),
        _first_known([scene.info.bands.widths for scene in scenes]),
        reasons,
        level,
        pixels,
        positions,
        options.trust_all_bands,
        flagged,
    )
