"""Change: bring each date to the first one's grid and light, and compare their maps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from .arrays import Array
from .fitting.transfer import Adapted, adapt, as_applied, check_fit
from .io.grid import Grid, pixel_areas
from .io.regrid import on_grid
from .io.scene import Scene
from .io.text import date_in, year_in
from .mapping import Estimates, Layers, PreparedScene, Stream
from .model.model import Model
from .monitor import Monitor, each
from .notices import InputError, OptionError, Severity, Warn, no_warning
from .radiometry import (
    Adjustment,
    change_thresholds,
    find_adjustment,
    looks_like_cloud,
    transitions,
)
from .runtime import Runner
from .sample import no_valid_pixels

#: Below this share of unchanged ground, the trimmed fit may have taken in changed ground.
LEAST_UNCHANGED = 0.5
#: A warning is given once cloud that no flag marks covers this share of a date.
NOTABLE_CLOUD = 0.001


#: Two dates' areas are comparable if this share of each one's ground is common to both.
LEAST_COMMON = 0.95


@dataclass
class Changes:
    """What changed between the first date and a later one, added up as their maps stream past."""

    #: A pixel counts as changed if any class's fraction differs by more than its threshold.
    thresholds: Array
    date: str = ""
    stem: str = ""
    #: (2, from, to): the ground that went from each class to each other, in pixels and in m².
    transitions: Array = field(default_factory=lambda: np.zeros((2, 1, 1)))
    #: The ground that is valid on both dates, in pixels and in m².
    compared: Array = field(default_factory=lambda: np.zeros(2))

    def rasters(self, before: Any, after: Any) -> Layers:
        """Return the change between two (K, rows, columns) abundances, which may be lazy."""
        change = after - before
        beyond = (abs(change) > self.thresholds[:, None, None]).any(axis=0, keepdims=True)
        changed = np.where(np.isnan(change[:1]), np.float32("nan"), beyond.astype(np.float32))
        return {"change": change, "changed": changed}

    def add(self, grid: Grid, window: Window, layers: Layers) -> None:
        """Count a strip of the `rasters`."""
        changed = layers["changed"][0]
        sizes = np.broadcast_to(pixel_areas(grid, window.row_off, window.height), changed.shape)
        differences, compared = layers["change"][:, changed == 1], np.isfinite(changed)
        moved = [transitions(differences, size) for size in (np.ones(1), sizes[changed == 1])]
        self.transitions = self.transitions + moved
        self.compared = np.add(self.compared, [compared.sum(), sizes[compared].sum()])

    @property
    def percents(self) -> Array:
        """The transitions, in percent of the compared ground."""
        unit = int(np.isfinite(self.compared[1]) and self.compared[1] > 0)
        return 100 * self.transitions[unit] / (self.compared[unit] or np.nan)

    def by_class(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield the rows of `changes.csv`."""
        tables = {
            "percent": self.percents,
            "m2": self.transitions[1],
            "pixels": self.transitions[0],
        }
        for number, name in enumerate(names):
            row: dict[str, Any] = {"date": self.date, "scene": self.stem, "name": name}
            for unit, table in tables.items():
                gain, loss = table[:, number].sum().item(), table[number].sum().item()
                row |= {f"gain_{unit}": gain, f"loss_{unit}": loss, f"net_{unit}": gain - loss}
            yield row

    def by_pair(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield the rows of `transitions.csv`."""
        tables = {
            "pixels": self.transitions[0],
            "area_m2": self.transitions[1],
            "percent": self.percents,
        }
        for old, new in permutations(range(len(names)), 2):
            row = {"date": self.date, "scene": self.stem, "from": names[old], "to": names[new]}
            yield row | {unit: table[old, new] for unit, table in tables.items()}


def _with_years(scenes: list[Any]) -> list[Scene]:
    """Date the scenes by a year in their names or folders, if each has another."""
    for part in (lambda info: info.stem, lambda info: Path(info.name).parent.name):
        years = [date_in(part(scene.info)) or year_in(part(scene.info)) for scene in scenes]
        if not any(scene.info.date for scene in scenes) and len({*years} - {None}) == len(scenes):
            return [replace(s, info=replace(s.info, date=year)) for s, year in zip(scenes, years)]
    return scenes


def _in_order(scenes: list[Scene], monitor: Monitor) -> list[Scene]:
    """Return the scenes by their dates if all have one, and otherwise as given."""
    if not all(scene.info.date for scene in scenes):
        return scenes
    ordered = sorted(scenes, key=lambda scene: scene.info.date or "")
    if ordered[0] is not scenes[0]:
        first = ordered[0].info
        monitor.warn(
            "dates-reordered",
            f"The inputs were put in order of date, so {first.stem} ({first.date}) is first.",
            Severity.INFO,
        )
    return ordered


def as_series(scenes: list[Scene], monitor: Monitor) -> list[Scene]:
    """Return the scenes in order of date, each on the first one's grid."""
    if len(scenes) < 2:
        raise OptionError(
            "Change needs at least two dates. Give a later one, or use apply.", parameter="inputs"
        )
    first, *later = _in_order(_with_years(scenes), monitor)
    regridded = [on_grid(first.info.grid, scene) for scene in later]
    for scene, given in zip(regridded, later):
        if scene is not given:
            monitor.warn(
                "date-resampled",
                f"{scene.info.stem} was resampled to the grid of {first.info.stem}. That blurs "
                "it a little, so edges may show as change.",
            )
    return [first, *regridded]


def _is_cloud(model: Model, rgb: Any, residual: Any) -> Any:
    """Say which weighted pixels look like cloud, by their (3, ...) picture bands and RMS error."""
    weights = model.noise_weights[model.materials.picture_bands[0]].astype(np.float32)
    is_unexplained = residual > model.baseline.residual_limit * model.to_rms
    return looks_like_cloud(rgb / weights.reshape(3, *[1] * residual.ndim), is_unexplained)


def without_cloud(strips: Iterable[tuple[Window, Estimates]]) -> Iterator[tuple[Window, Estimates]]:
    """Blank the pixels that look like cloud, though no quality layer flags them."""
    for window, found in strips:
        cloud = _is_cloud(found.model, found.rgb, found.residual[0])
        yield window, replace(found, stack=np.where(cloud, np.float32("nan"), found.stack))


def _clear_sample(model: Model, adapted: Adapted, warn: Warn) -> Adapted:
    """Return a date's sample without the pixels that look like cloud."""
    rgb = adapted.pixels[model.materials.picture_bands[0]]
    clear = ~_is_cloud(model, rgb, adapted.residuals * model.to_rms)
    if 1 - clear.mean() > NOTABLE_CLOUD:
        warn(
            "cloud-screened",
            f"About {1 - clear.mean():.1%} of {adapted.prepared.scene.info.stem} is white, and too "
            "bright for the classes. It was taken for cloud or snow, and left out, but its thin "
            "edges and shadows may count as change. To map it, use --keep-flagged.",
            parameter="keep_flagged",
        )
    sample = adapted.pixels, adapted.positions, adapted.inliers, adapted.residuals
    return Adapted(adapted.prepared, *(values[..., clear] for values in sample))


def _warn_of_change(found: Adjustment, stem: str, first: str, warn: Warn) -> None:
    if not found.is_sound:
        warn(
            "no-unchanged-ground",
            f"Too little of {stem} looks unchanged since {first} to tell light and haze from "
            "change. It was not adjusted, and its changed pixels are unreliable. Check that the "
            "dates are aligned and clear, or map a larger area that has stable ground.",
        )
    elif found.unchanged.mean() < LEAST_UNCHANGED:
        warn(
            "little-unchanged-ground",
            f"Only {found.unchanged.mean():.0%} of {stem} looks unchanged since {first}, which may "
            "be too little to tell light and haze from change. Look at the adjustment in the "
            "report, or map a larger area that has stable ground.",
        )


def _adjusted(
    model: Model, first: Adapted, later: Adapted, runner: Runner
) -> tuple[Adapted, Changes]:
    """Return a later date with the first one's light and haze, and what counts its changes."""
    _, ours, theirs = np.intersect1d(first.positions, later.positions, return_indices=True)
    found = find_adjustment(first.pixels[:, ours].T, later.pixels[:, theirs].T)
    stems = later.prepared.scene.info.stem, first.prepared.scene.info.stem
    _warn_of_change(found, *stems, runner.monitor.warn)
    gain: Array = np.ones_like(found.gain)
    offset: Array = np.zeros_like(found.offset)
    if found.is_sound and not runner.options.no_adjustment:
        gain, offset = found.gain, found.offset
    pixels = (gain[:, None] * later.pixels + offset[:, None]).astype(np.float32)

    pairs = first.pixels[:, ours[found.unchanged]], pixels[:, theirs[found.unchanged]]
    nothing = np.empty((len(model.materials.names), 0))
    before, after = (model.fractions(part) if part.size else nothing for part in pairs)
    # With no unchanged ground to go by, half a pixel counts as change.
    thresholds = np.minimum(change_thresholds(after - before), np.inf if found.is_sound else 0.5)

    record = {
        "unchanged_share": float(found.unchanged.mean()) if found.is_sound else None,
        "change_thresholds": thresholds.tolist(),
        # For the model's used bands, in physical units: adjusted = gain × value + offset.
        "adjustment": {"gain": gain.tolist(), "offset": (offset / model.gain).tolist()},
    }
    decoder = later.prepared.decoder.then(gain, offset)
    prepared = replace(later.prepared, decoder=decoder, record=record)
    residuals = model.residuals(pixels) if pixels.size else later.residuals
    return replace(later, prepared=prepared, pixels=pixels, residuals=residuals), Changes(
        thresholds
    )


def adapt_dates(
    model: Model, scenes: Sequence[Scene], runner: Runner
) -> tuple[Model, list[PreparedScene], list[Changes]]:
    """Return the model `as_applied`, the prepared dates, and a `Changes` for each later one.

    Only the first date's sample is kept meanwhile, so memory does not grow with the dates.
    """
    monitor, first = runner.monitor, None
    prepared, changes, unexplained = [], [], []
    about_fit, first_fits_poorly = Monitor(), False
    with monitor.stage("comparing", 0, 0.5) as progress:
        for scene, scene_progress in each(scenes, progress):
            adapted = adapt(model, scene, runner, scene_progress)
            if first is None and not adapted.pixels.size:
                raise no_valid_pixels([scene])
            model = model.calibrated_on(adapted.pixels)
            if adapted.pixels.size and not runner.options.keep_flagged:
                adapted = _clear_sample(model, adapted, monitor.warn)
            if first is None:
                first = adapted
                if not first.pixels.size:
                    raise InputError(f"{scene.info.name} is all cloud. Start from a clear date.")
            else:
                adapted, counter = _adjusted(model, first, adapted, runner)
                changes.append(counter)
            prepared.append(adapted.prepared)
            if adapted.pixels.size:
                # If the first date fits poorly, so do all that were made to look like it.
                warn = no_warning if first_fits_poorly else about_fit.warn
                unexplained.append(check_fit(model, adapted, warn))
            if adapted is first:
                first_fits_poorly = bool(about_fit.warnings)
    monitor.pass_on(about_fit.warnings)
    if first_fits_poorly:
        advice = "All dates are made to look like the first, so fit the model on that one."
        monitor.warn("poor-first-date", advice, parameter="model")
    return as_applied(model, unexplained, monitor), prepared, changes


def warn_of_other_ground(changes: Sequence[Changes], pixels: Sequence[float], warn: Warn) -> None:
    """Name the dates whose areas cannot be compared with the first one's.

    `pixels` has the number of valid pixels on each date.
    """
    first, *later = pixels
    stems = [
        date.stem
        for date, valid in zip(changes, later)
        if date.compared[0] < LEAST_COMMON * max(first, valid)
    ]
    if stems:
        warn(
            "dates-cover-other-ground",
            f"Through cloud or no-data, these dates cover other ground than the first: "
            f"{', '.join(stems[:12])}. Compare their gains and losses, which are of the common "
            "ground, and not their areas.",
        )


def with_change(
    stream: Stream, first: Callable[[Window], Any], changes: Changes, grid: Grid | None
) -> Stream:
    """Add the change rasters to a later date's maps. `first` reads the first date's abundance.

    The changes are counted only if the `grid` is given, since that would compute lazy maps.
    """
    for window, layers in stream:
        rasters = changes.rasters(first(window), layers["abundance"])
        if grid:
            changes.add(grid, window, rasters)
        yield window, layers | rasters
