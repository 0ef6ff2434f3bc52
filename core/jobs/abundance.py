"""Map scenes with known endmembers, from a library or an earlier run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Group, Job
from ..monitor import Monitor
from ..notices import fault_of
from ..options import (
    READING_OPTIONS,
    RUNNING_OPTIONS,
    Options,
)
from ..outputs import outputs_of
from ..result.destinations import Destinations
from . import common
from .common import (
    DESTINATIONS,
    SCENES,
    result_summary,
)

if TYPE_CHECKING:
    from ..io.libraries.library import Library
    from ..result.result import Result


def abundance(
    inputs: Sequence[Any],
    library: str | Path | Library,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map the inputs with the library's spectra as endmembers, in the library's order."""
    import numpy as np

    from ..fitting.library import brightness_for, distinct_spectra, fit_library
    from ..io.libraries.read import read_library
    from ..io.open import open_scenes
    from ..mapping import prepared_scenes
    from ..pipeline import map_scenes, new_result, sink_for
    from ..result.reader import with_result_details
    from ..runtime import start_runner
    from ..sample import take_sample

    with open_scenes(inputs, options, monitor) as scenes:
        with fault_of("library"):
            known = with_result_details(read_library(library, monitor.warn))
        names, spectra = distinct_spectra(known, scenes[0].info.bands, monitor)
        brightness = brightness_for(names, spectra, options.brightness, monitor.warn)
        outputs = outputs_of(options.intervals)
        with (
            start_runner(replace(options, brightness=brightness), monitor, len(names)) as runner,
            sink_for(destinations, scenes, known.files, monitor, outputs) as sink,
        ):
            with monitor.stage("sampling", 0, 0.3) as progress:
                covered = np.isfinite(spectra.sum(axis=1))
                sample = take_sample(scenes, runner, progress, covered=covered)
            model = fit_library(sample, known, names, spectra, runner)
            monitor.pass_on(model.warnings)
            prepared = prepared_scenes(model, sample)
            del sample  # mapping needs the memory
            map_scenes(model, prepared, sink, runner)
            arguments = {"library": str(known.path)}
            return sink.finish(new_result(JOB, arguments, model, prepared, sink, runner))


JOB = Job(
    name="abundance",
    title="Map known materials",
    help="""Maps each pixel's fractions of materials whose spectra you have.

    Every spectrum in the library becomes a material, so keep only those that are in the scene.
    They are resampled to the scene's bands. If it has several spectra for a material, use
    `cover`.""",
    group=Group.MAP,
    manual="mapping.md#map-known-endmembers",
    function=abundance,
    arguments=(SCENES, common.library("The materials to map.", required=True), DESTINATIONS),
    options=(
        "brightness",
        *READING_OPTIONS,
        "seed",
        "sigma",
        "loss_power",
        "intervals",
        *RUNNING_OPTIONS,
    ),
    summary=result_summary,
    basis="By the library's spectra",
)
