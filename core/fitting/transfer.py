"""Make a scene ready for a model from another: convert its bands and units, and check the fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io.decoder import Decoder
from ..io.scene import Scene, SceneInfo
from ..mapping import PreparedScene
from ..model.conversion import Conversion, conversion
from ..model.materials import NOISY_WEIGHT
from ..model.model import Diagnostics, Model
from ..monitor import Monitor, Progress, each
from ..notices import InputError, Notice, Warn
from ..runtime import Runner
from ..sample import NoValidPixels, Sample, no_valid_pixels, take_sample
from ..spectra.noise import band_noise, second_moments
from ..spectra.similarity import Likeness, darkest, likeness
from ..units import unit_factor
from ..unmixing.abundance import CALIBRATION_PIXELS

#: A conversion of bands is refused if it moves more than this share of the area.
MOST_MOVED = 0.05
#: A scene is explained much worse from this many times the mean residual of the model's scene.
WORSE = 2.0
#: A residual below this share of the signal is small, however small the model's own was.
SMALL_RESIDUAL = 0.005
#: Warn once this much more of a scene than of the model's own resembles no mixture.
MORE_UNEXPLAINED = 0.02
#: A noisy band is ruined if its noise is this many times the model's residual there.
RUINED = 3.0
#: The least sample that tells shares to about 1%, and each band's noise from all the others.
LEAST_PIXELS, PIXELS_PER_BAND = 1000, 4


@dataclass(frozen=True)
class Adapted:
    """A prepared scene, and a sample of it as the model's weighted pixels."""

    prepared: PreparedScene
    pixels: Array
    #: Where each lies, as in `Sample.positions`, and whether it is neither spiked nor saturated.
    positions: Array
    inliers: Array
    #: The length of each one's error.
    residuals: Array


def _name(info: SceneInfo) -> str:
    return Path(info.name).name


def _span(wavelengths: Array) -> str:
    first, last = np.nanmin(wavelengths), np.nanmax(wavelengths)
    return f"{len(wavelengths)} bands from {first:.0f} to {last:.0f} nm"


def _require_wavelengths(model: Model, info: SceneInfo) -> None:
    theirs, ours = info.bands.wavelengths, model.materials.wavelengths
    if model.materials.has_bands(theirs) or (np.isfinite(ours).all() and np.isfinite(theirs).any()):
        return
    remedy = (
        "the scene has no wavelengths to match them by. Give those with --wavelengths or --sensor."
        if np.isfinite(ours).all()
        else "the model has no wavelengths to match them by. Fit it again with --wavelengths or "
        "--sensor."
    )
    raise InputError(
        f"{_name(info)} has {len(theirs)} bands and the model {len(ours)}, and {remedy}"
    )


def _convert_bands(model: Model, info: SceneInfo, usable: Array) -> Conversion:
    found = conversion(model, info.bands.wavelengths, info.bands.widths, usable)
    if found and found.moved <= MOST_MOVED:
        return found
    materials = model.materials
    if model.materials.has_bands(info.bands.wavelengths):
        lacking = int((materials.used & ~usable).sum())
        cause = (
            f"{lacking} of the model's {materials.used.sum()} bands are unusable in {_name(info)}"
        )
    else:
        ours = _span(materials.wavelengths[materials.used])
        cause = f"{_name(info)} has {_span(info.bands.wavelengths[usable])}, and the model {ours}"
    effect = (
        f"Estimating the model's bands from the scene's would move {found.moved:.0%} of the area"
        if found
        else "They have too few bands in common"
    )
    raise InputError(
        f"{cause}. {effect}. Fit a model on the bands of this scene, with unmix or cover."
    )


def _offset(model: Model, pixels: Array) -> float:
    """Return how far the darkest values lie above the baseline's, as a share of a bright value."""
    good = model.noise_weights >= np.median(model.noise_weights)
    ours, theirs = (
        darkest(v[good] / model.noise_weights[good, None]) for v in (model.baseline.pixels, pixels)
    )
    return max(theirs - ours, 0)


def _fits_every_band(model: Model, errors: Array) -> bool:
    """Say whether the residuals rule out ruined bands and spikes, which saves screening."""
    residuals = np.sqrt(np.einsum("ln,ln->l", errors, errors) / errors.shape[1]) / model.gain
    return bool((residuals < RUINED * model.materials.residuals[model.materials.used]).all())


def _ruined_bands(model: Model, sample: Sample, found: Conversion, factor: float) -> Array:
    """Return True for each of the scene's bands that is noise here, and was not for the model."""
    noisy = sample.noise_weights < NOISY_WEIGHT
    ruined = np.zeros(len(sample.used), bool)
    if noisy.any():
        pixels, materials = sample.pixels[:, sample.inliers], model.materials
        noise = band_noise(second_moments(pixels), pixels.shape[1]) * sample.level * factor
        counterpart = np.abs(found.matrix[:, sample.used]).argmax(axis=0)
        ruined[sample.used] = noisy & (
            noise > RUINED * materials.residuals[materials.used][counterpart]
        )
    return ruined & found.needed


def _decoder(model: Model, info: SceneInfo, matrix: Array) -> Decoder:
    """Return the decoder for a matrix from all the scene's bands to the model's physical units."""
    used = np.abs(matrix).sum(axis=0) > 0
    matrix = model.gain[:, None] * matrix[:, used]
    scale, offset = info.bands.scale[used], info.bands.offset[used]
    if matrix.shape[0] == matrix.shape[1] and np.array_equal(matrix, np.diag(np.diag(matrix))):
        return Decoder(used, scale * np.diag(matrix), offset * np.diag(matrix), info.nodata)
    return Decoder(used, scale, offset, info.nodata, matrix)


def _about_bands(model: Model, info: SceneInfo, found: Conversion) -> Iterator[Notice]:
    name, start = _name(info), f"of the model's {model.materials.used.sum()} bands"
    if np.isnan(info.bands.wavelengths).all() and np.isfinite(model.materials.wavelengths).any():
        yield (
            Notice(
                "bands-matched-by-order",
                f"{name} has no wavelengths, so its bands were taken to be the model's, in order. "
                "If it is from another sensor, give them with --wavelengths or --sensor.",
                parameter="wavelengths",
            )
        )
    if found.resampled:
        yield Notice(
            "bands-resampled",
            f"{name} has other bands, so {found.resampled} {start} were resampled from them.",
        )
    if found.estimated:
        yield (
            Notice(
                "bands-estimated",
                f"{found.estimated} {start} have no usable match in {name}, and were estimated "
                "from the bands that it has. On the model's own scene, that moves "
                f"{found.moved:.1%} of the area.",
            )
        )


def _about_fit(model: Model, name: str, residual: float, unexplained: float) -> Iterator[Notice]:
    """Yield a warning if a scene's mean residual or its unexplained share is too large."""
    baseline = model.baseline
    signal = np.linalg.norm(baseline.pixels, axis=0).mean()
    worse = residual / max(baseline.mean_residual, SMALL_RESIDUAL * signal)
    if worse > WORSE:
        yield (
            Notice(
                "poor-fit",
                f"The model explains {name} much worse than its own scene: the residual is "
                f"{worse:.1f} times as large. The scene may hold other materials, or differ in "
                "season or correction. Look at the residual map, or fit a model on this scene.",
            )
        )
    elif unexplained > baseline.unexplained_share + MORE_UNEXPLAINED:
        yield (
            Notice(
                "partly-poor-fit",
                f"The model explains part of {name} much worse than its own scene: "
                f"{unexplained:.1%} of the pixels resemble no mixture of its materials. The "
                "residual map shows where. Mask them if they are cloud, or fit a model that "
                "includes them.",
            )
        )


def check_fit(model: Model, adapted: Adapted, warn: Warn) -> float:
    """Warn if a scene is explained poorly. Returns the share of it that resembles no mixture."""
    residuals, inliers = adapted.residuals, adapted.inliers
    unexplained = float((residuals > model.baseline.residual_limit).mean())
    usual = residuals[inliers | ~inliers.any()].mean()
    for notice in _about_fit(model, _name(adapted.prepared.scene.info), usual, unexplained):
        warn(*notice)
    return unexplained


def least_sample(info: SceneInfo) -> int:
    """Return a sample size with which checking a small tile costs no more than mapping it."""
    least = max(LEAST_PIXELS, PIXELS_PER_BAND * len(info.bands))
    return min(max(info.grid.height * info.grid.width // 10, least), CALIBRATION_PIXELS)


def adapt(
    model: Model, scene: Scene, runner: Runner, progress: Progress, size: int = CALIBRATION_PIXELS
) -> Adapted:
    """Sample a scene, and work out how the model reads it. Refuses one that it cannot read."""
    info = scene.info
    _require_wavelengths(model, info)
    needed = _convert_bands(model, info, ~info.bands.flagged).needed
    try:
        sample = take_sample([scene], runner, progress, size, needed, by_transects=True)
    except NoValidPixels:
        decoder = _decoder(model, info, _convert_bands(model, info, needed).matrix)
        return Adapted(
            PreparedScene(scene, decoder, 0),
            model.baseline.pixels[:, :0],
            np.empty(0, np.int64),
            np.empty(0, bool),
            np.empty(0),
        )

    scene, info = sample.scenes[0], sample.scenes[0].info  # its scale may have been completed

    def compared(found: Conversion) -> tuple[Array, Likeness, Array]:
        """Return the weighted pixels, their likeness to the baseline's, and their errors."""
        matrix = model.gain[:, None] * found.matrix[:, sample.used] * sample.level
        pixels = matrix.astype(np.float32) @ sample.pixels
        alike = likeness(pixels, model.baseline.pixels)
        pixels *= alike.factor
        return pixels, alike, model.errors(pixels)

    found = _convert_bands(model, info, sample.used)
    pixels, alike, errors = compared(found)
    is_clean, warn = _fits_every_band(model, errors), runner.monitor.warn
    if not is_clean and (ruined := _ruined_bands(model, sample, found, alike.factor)).any():
        found = _convert_bands(model, info, sample.used & ~ruined)
        pixels, alike, errors = compared(found)
    offset = _offset(model, pixels) if alike.factor != 1 else 0.0  # it matters only then
    factor = unit_factor(alike, offset, _name(info), "the model", warn)
    for notice in _about_bands(model, info, found):
        warn(*notice)
    decoder = _decoder(model, info, found.matrix * factor)
    return Adapted(
        PreparedScene(scene, decoder, sample.flagged[0], factor=factor),
        pixels,
        sample.positions,
        np.ones(pixels.shape[1], bool) if is_clean else sample.inliers,
        np.linalg.norm(errors, axis=0),
    )


def adapt_all(
    model: Model, scenes: Sequence[Scene], runner: Runner
) -> tuple[Model, list[PreparedScene]]:
    """Prepare each scene for a saved model. Returns the model `as_applied`, and the scenes."""
    prepared, unexplained = [], []
    with runner.monitor.stage("checking", 0, 0.5) as progress:
        for scene, scene_progress in each(scenes, progress):
            adapted = adapt(model, scene, runner, scene_progress)
            prepared.append(adapted.prepared)
            if adapted.pixels.size:
                model = model.calibrated_on(adapted.pixels)
                unexplained.append(check_fit(model, adapted, runner.monitor.warn))
    if not unexplained:
        raise no_valid_pixels(scenes)
    return as_applied(model, unexplained, runner.monitor), prepared


def as_applied(model: Model, unexplained: Sequence[float], monitor: Monitor) -> Model:
    """Repeat a saved model's warnings, and give it the diagnostics of the scenes it now maps.

    `unexplained` has the share of each scene that resembles no mixture of the materials.
    """
    monitor.pass_on(notice.after("From the run that made the model: ") for notice in model.warnings)
    share = sum(unexplained) / len(unexplained)
    return replace(model, diagnostics=Diagnostics(unexplained_share=share))
