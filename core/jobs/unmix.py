"""Blind unmixing: find the endmembers in the scenes themselves, and map them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job
from ..limits import MAX_ENDMEMBERS
from ..monitor import Monitor
from ..notices import fault_of
from ..options import (
    MIN_ENDMEMBERS,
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

ENDMEMBERS = Argument(
    "endmembers",
    "count",
    "Number of materials",
    "How many materials (endmembers) to find, or auto to have that estimated.",
    required=True,
    low=MIN_ENDMEMBERS,
    high=MAX_ENDMEMBERS,
    metavar="K|auto",
    aliases=("-k",),
    parameter="ENDMEMBER_COUNT",
)


def parse_endmember_count(value: Any) -> int | None:
    """Return the number of endmembers, or None for `auto`."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "auto"):
        return None
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,9}\s*", value):
        value = int(value)
    return int(ENDMEMBERS.check(value))


def unmix(
    inputs: Sequence[Any],
    endmembers: int | str | None,
    library: str | Path | Library | None,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Unmix the inputs with one set of endmembers, named from `library` where they match."""
    from ..fitting.endmembers import fit_endmembers, sample_for_method
    from ..io.libraries.matching import on_bands
    from ..io.libraries.read import read_library
    from ..io.open import open_scenes
    from ..mapping import prepared_scenes
    from ..pipeline import map_scenes, new_result, sink_for
    from ..runtime import start_runner

    count = parse_endmember_count(endmembers)
    with open_scenes(inputs, options, monitor) as scenes, start_runner(options, monitor) as runner:
        with fault_of("library"):
            known = read_library(library, monitor.warn) if library else None
            if known:  # a library that misses the scene's bands is refused before the fit
                on_bands(known, scenes[0].info.bands)
        arguments = {"endmembers": count or "auto", "library": known and str(known.path)}
        files, outputs = known.files if known else [], outputs_of(options.intervals)
        with sink_for(destinations, scenes, files, monitor, outputs) as sink:
            sample = sample_for_method(scenes, runner)
            model = fit_endmembers(sample, count, runner, known)
            monitor.pass_on(model.warnings)
            prepared = prepared_scenes(model, sample)
            del sample  # mapping needs the memory
            map_scenes(model, prepared, sink, runner)
            return sink.finish(new_result(JOB, arguments, model, prepared, sink, runner))


JOB = Job(
    name="unmix",
    title="Unmix a scene",
    help="""Finds the materials in a hyperspectral scene, and maps each pixel's fractions of them.

    Give the scene and the number of materials. Nothing else needs setting. The materials come
    brightest first. Read the report before you rely on the maps.""",
    group=Group.MAP,
    manual="mapping.md#find-the-materials",
    function=unmix,
    arguments=(
        SCENES,
        ENDMEMBERS,
        common.library("Names the materials that match one of its spectra."),
        DESTINATIONS,
    ),
    options=(
        *READING_OPTIONS,
        *("method", "seed", "sparsity", "sigma", "max_iterations", "tolerance"),
        *("guidance_interval", "starts", "init", "loss_power", "guidance_mode"),
        *("trust_all_bands", "no_refine", "intervals", "max_angle"),
        *RUNNING_OPTIONS,
    ),
    summary=result_summary,
    basis="From the image alone",
)
