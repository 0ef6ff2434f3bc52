"""Map scenes with the model of an earlier result. Nothing is fitted."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Group, Job
from ..monitor import Monitor
from ..options import (
    READING_OPTIONS,
    RUNNING_OPTIONS,
    Options,
)
from ..outputs import outputs_of
from ..result.destinations import Destinations
from .common import (
    DESTINATIONS,
    MODEL,
    SCENES,
    result_summary,
)

if TYPE_CHECKING:
    from ..model.model import Model
    from ..result.result import Result


def apply(
    inputs: Sequence[Any],
    model: str | Path | Model,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map each input by itself with the model of a result, a model file, or a model.

    Several files are an archive, in which each is committed by itself and a bad one stops no other.
    """
    from ..archive import map_archive
    from ..fitting.transfer import adapt_all
    from ..io.open import Failures, open_scenes
    from ..io.scene import Source
    from ..pipeline import map_scenes, new_result, sink_for
    from ..result.reader import given_model
    from ..runtime import start_runner

    model, title, files = given_model(model, monitor.warn)
    arguments = {"model": title}
    sources = [item.data if isinstance(item, Source) else item for item in inputs]
    are_files = all(isinstance(data, (str, os.PathLike)) for data in sources)
    failed: Failures | None = {} if are_files and destinations and not destinations.copies else None
    with (
        open_scenes(inputs, options, monitor, same_bands=False, failed=failed) as scenes,
        start_runner(options, monitor, model.estimator.count) as runner,
    ):
        if failed and not scenes:
            raise next(iter(failed.values()))
        if destinations and failed is not None and len(scenes) + len(failed) > 1:
            errors = {name: str(error) for name, error in failed.items()}
            return map_archive(JOB, arguments, model, scenes, errors, files, destinations, runner)
        with sink_for(
            destinations, scenes, files, monitor, outputs_of(bool(model.margins))
        ) as sink:
            model, prepared = adapt_all(model, scenes, runner)
            map_scenes(model, prepared, sink, runner)
            return sink.finish(new_result(JOB, arguments, model, prepared, sink, runner))


JOB = Job(
    name="apply",
    title="Apply a result to another scene",
    help="""Maps a scene with the model of an earlier result, so that the maps can be compared.

    Nothing is fitted: the materials, their names and their colours stay the same. Other bands or
    units are converted where that is sound. There are intervals if the result has them.""",
    group=Group.REUSE,
    manual="mapping.md#apply-a-result-to-other-scenes",
    function=apply,
    arguments=(SCENES, MODEL, DESTINATIONS),
    options=(*READING_OPTIONS, *RUNNING_OPTIONS),
    summary=result_summary,
    basis="By the earlier result's model",
)
