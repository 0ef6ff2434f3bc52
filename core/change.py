"""Make a series of dates ready for one model, each with the radiometry of the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Array
from .fitting.transfer import Adapted, adapt, check_fit
from .io.scene import Scene
from .mapping import SinceFirst, Solution
from .model.model import Model
from .monitor import Monitor, subprogress
from .notices import InputError, Notice, Warn, no_warning
from .radiometry import Adjustment, change_thresholds, find_adjustment
from .runtime import Runner
from .sample import no_valid_pixels

#: Below this share of unchanged ground, the trimmed fit may have taken in changed ground.
LEAST_UNCHANGED = 0.5
#: A warning is given once cloud that no flag marks covers this share of a date.
NOTABLE_CLOUD = 0.001


def _without_cloud(model: Model, adapted: Adapted, runner: Runner) -> Adapted:
    if runner.options.keep_flagged or not adapted.pixels.size:
        return adapted
    residuals = adapted.residuals * model.to_rms
    clear = ~model.is_cloud(adapted.pixels[model.materials.picture_bands[0]], residuals)
    if 1 - clear.mean() > NOTABLE_CLOUD:
        runner.monitor.warn(
            "cloud-screened",
            f"About {1 - clear.mean():.1%} of {adapted.input.scene.info.stem} is white, and too "
            "bright for the classes. It was taken for cloud or snow, and left out, but its thin "
            "edges and shadows may count as change. To map it, use --keep-flagged.",
            parameter="keep_flagged",
        )
    screened = replace(adapted.input, screens_cloud=True)
    sample = adapted.pixels, adapted.positions, adapted.inliers, adapted.residuals
    return Adapted(screened, *(values[..., clear] for values in sample))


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


def _compared(model: Model, first: Adapted, later: Adapted, runner: Runner) -> Adapted:
    """Return the later date, adjusted and with the thresholds for its change."""
    _, ours, theirs = np.intersect1d(first.positions, later.positions, return_indices=True)
    found = find_adjustment(first.pixels[:, ours].T, later.pixels[:, theirs].T)
    stems = later.input.scene.info.stem, first.input.scene.info.stem
    _warn_of_change(found, *stems, runner.monitor.warn)
    gain: Array = np.ones_like(found.gain)
    offset: Array = np.zeros_like(found.offset)
    if found.is_sound and not runner.options.no_adjustment:
        gain, offset = found.gain, found.offset
    pixels = (gain[:, None] * later.pixels + offset[:, None]).astype(np.float32)
    pairs = first.pixels[:, ours[found.unchanged]], pixels[:, theirs[found.unchanged]]
    nothing = np.empty((len(model.materials.names), 0))
    before, after = (model.fractions(part) if part.size else nothing for part in pairs)
    since_first = SinceFirst(
        gain=gain,
        offset=offset / model.gain,
        unchanged_share=float(found.unchanged.mean()) if found.is_sound else None,
        # With no unchanged ground to go by, half a pixel counts as change.
        thresholds=np.minimum(change_thresholds(after - before), np.inf if found.is_sound else 0.5),
    )
    decoder = later.input.decoder.then(gain, offset)
    adjusted = replace(later.input, decoder=decoder, since_first=since_first)
    residuals = model.residuals(pixels) if pixels.size else later.residuals
    return replace(later, input=adjusted, pixels=pixels, residuals=residuals)


def compare_dates(model: Model, scenes: Sequence[Scene], runner: Runner) -> Solution:
    """Sample dates that are on one grid. Only the first one's sample is kept meanwhile."""
    inputs, unexplained, complaints, poor = [], [], Monitor(), False
    with runner.monitor.stage("comparing", 0, 0.5) as progress:
        for number, scene in enumerate(scenes):
            adapted = adapt(
                model, scene, runner, subprogress(progress, number, number + 1, len(scenes))
            )
            if not number and not adapted.pixels.size:
                raise no_valid_pixels([scene])
            model = model.calibrated_on(adapted.pixels)
            adapted = _without_cloud(model, adapted, runner)
            if not number:
                first = adapted
                if not first.pixels.size:
                    raise InputError(f"{scene.info.name} is all cloud. Start from a clear date.")
            else:
                adapted = _compared(model, first, adapted, runner)
            inputs.append(adapted.input)
            if adapted.pixels.size:
                # If the first date fits poorly, so do all that were made to look like it.
                unexplained.append(
                    check_fit(model, adapted, no_warning if poor else complaints.warn)
                )
                poor = poor or bool(complaints.warnings and not number)
    advice = "All dates are made to look like the first, so fit the model on that one."
    for notice in complaints.warnings + [Notice("poor-first-date", advice)] * poor:
        runner.monitor.warn(*notice)
    return Solution.applying(model, inputs, unexplained)
