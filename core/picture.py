"""Show a scene in true or false colour, by its wavelengths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.windows import Window

from .arrays import Array
from .io.decoder import Decoder
from .io.open import open_scenes
from .io.scene import Block, Scene
from .legend import COMPOSITES
from .monitor import Monitor
from .notices import InputError
from .options import Options
from .runtime import Runner, start_runner
from .sample import take_sample
from .spectra import appearance
from .unmixing.abundance import CALIBRATION_PIXELS


@dataclass(frozen=True)
class Composite:
    """How to show a scene. Each list has an entry for red, green and blue."""

    #: Counted from 0, among all the scene's bands.
    bands: list[int]
    band_count: int
    #: The stored values that are shown as black and as white.
    black: list[float]
    white: list[float]


def shared_composites(scenes: Sequence[Scene], name: str, workers: Runner) -> list[Composite]:
    """Return the composites that show scenes of the same bands alike."""
    scene, bands = scenes[0], scenes[0].info.bands
    if not np.isfinite(bands.wavelengths).any():
        raise InputError(
            f"{scene.info.stem} has no wavelengths, so its colours are not known. Give them with "
            "--sensor or --wavelengths.",
            parameter="sensor",
        )
    with workers.monitor.stage("sampling", 0, 0.5) as progress:
        sample = take_sample(scenes, workers, progress, CALIBRATION_PIXELS)
    chosen = appearance.composite_bands(bands.wavelengths, sample.band_reasons == "", name)
    if chosen is None:
        raise InputError(
            "{} has no good bands near {}, {} and {} nm, which {} needs. Choose other "
            "colours.".format(scene.info.stem, *COMPOSITES[name], name)
        )
    values = sample.on_all_bands(sample.pixels)[chosen] * sample.level
    if name == "true colour":
        ends = np.array(appearance.colour_stretch(values))
    else:  # infrared is far brighter, so each band needs its own stretch
        ends = np.array([appearance.stretch(band) for band in values]).T
    found = []
    for bands in (scene.info.bands for scene in sample.scenes):  # brought to the same units
        black, white = ((ends - bands.offset[chosen]) / bands.scale[chosen]).tolist()
        found.append(Composite(chosen, len(bands), black, white))
    return found


def composites(inputs: Sequence[Any], name: str, monitor: Monitor) -> list[Composite]:
    """Return how to show each scene. Those with the same bands share a stretch, so tiles match."""
    options = Options()
    found: dict[int, Composite] = {}
    with (
        open_scenes(inputs, options, monitor, same_bands=False) as scenes,
        start_runner(options, monitor) as workers,
    ):
        alike: dict[bytes, list[int]] = {}
        for number, scene in enumerate(scenes):
            alike.setdefault(scene.info.bands.wavelengths.round().tobytes(), []).append(number)
        for numbers in alike.values():
            try:
                shown = shared_composites([scenes[n] for n in numbers], name, workers)
            except InputError:  # their units do not convert. Any other fault comes up again
                shown = [shared_composites([scenes[n]], name, workers)[0] for n in numbers]
            found.update(zip(numbers, shown))
    return [found[number] for number in sorted(found)]


def _levels(block: Block, window: Window, decoder: Decoder, composite: Composite) -> Array:
    values, valid = decoder(block.values, block.inside)
    rows = np.searchsorted(np.flatnonzero(decoder.used), composite.bands)
    levels = appearance.levels(values[rows], np.c_[composite.black], np.c_[composite.white])
    return np.where(valid, levels, np.nan).reshape(3, window.height, window.width)


def picture_blocks(
    scene: Scene, composite: Composite, runner: Runner
) -> Iterator[tuple[Window, Array]]:
    """Yield the (3, rows, columns) levels of red, green and blue in each of a scene's blocks."""
    used = np.isin(np.arange(composite.band_count), composite.bands)
    decoder = Decoder(used, np.ones(used.sum()), np.zeros(used.sum()), scene.info.nodata)
    windows = runner.windows(scene)
    return zip(windows, runner.map(_levels, scene, ((w, (decoder, composite)) for w in windows)))
