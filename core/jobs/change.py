"""Map several dates with one model, and find what changed since the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Group, Job, Value
from ..monitor import Monitor, Progress
from ..options import (
    READING_OPTIONS,
    RUNNING_OPTIONS,
    Options,
)
from ..outputs import CHANGE_OUTPUTS, RASTERS, outputs_of
from ..result.destinations import Destinations
from .common import (
    DESTINATIONS,
    MODEL,
    SCENES,
    result_summary,
)

if TYPE_CHECKING:
    from ..mapping import Stream
    from ..model.model import Model
    from ..result.result import Result


def change(
    inputs: Sequence[Any],
    model: str | Path | Model,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map each date on the first one's grid and radiometry, with an earlier result's model."""
    from ..change import adapt_dates, as_series, warn_of_other_ground, with_change, without_cloud
    from ..io.open import open_scenes
    from ..mapping import estimate_scene
    from ..pipeline import new_result, sink_for, write_streams
    from ..result.reader import given_model
    from ..result.sinks import FileSink
    from ..runtime import start_runner

    model, title, files = given_model(model, monitor.warn)
    with (
        open_scenes(inputs, options, monitor, same_bands=False) as opened,
        start_runner(options, monitor, model.estimator.count) as runner,
    ):
        scenes = as_series(opened, monitor)
        outputs = [*outputs_of(bool(model.margins)), *CHANGE_OUTPUTS]
        with sink_for(destinations, scenes, files, monitor, outputs) as sink:
            applied, dates, changes = adapt_dates(model, scenes, runner)

            def stream_of(number: int, progress: Progress) -> Stream:
                strips = estimate_scene(applied, dates[number], runner, progress, sink.in_memory)
                if not options.keep_flagged:
                    strips = without_cloud(strips)
                stream = ((window, found.rasters(sink.rasters)) for window, found in strips)
                if number == 0:
                    return stream
                grid = None if sink.in_memory else scenes[0].info.grid
                return with_change(stream, partial(sink.abundance, 0), changes[number - 1], grid)

            write_streams(stream_of, applied.materials, sink, monitor)
            result = new_result(JOB, {"model": title}, applied, dates, sink, runner)
            result.record["are_dates"] = True
            if isinstance(sink, FileSink):
                named = zip(changes, result.dates[1:], result.stems[1:])
                result.changes = [replace(one, date=date, stem=stem) for one, date, stem in named]
                valid = [totals.valid_pixels for totals in sink.totals]
                warn_of_other_ground(result.changes, valid, monitor.warn)
            return sink.finish(result)


def _value(key: str, label: str) -> Value:
    """Return the output that names one of the result's files: for a raster, the last date's."""
    kind: Any = "raster" if key in RASTERS else "file"
    return Value(key.upper(), kind, label, lambda r: str((r.scenes[-1].files | r.files)[key]))


JOB = Job(
    name="change",
    title="Map change between dates",
    help="""Maps several dates with one result's model, and finds what changed since the first.

    Later dates are brought to the first one's grid, light and haze. Make the result from the first
    date, with `cover` or `unmix`, and use dates of one season.""",
    group=Group.REUSE,
    manual="change.md#change",
    function=change,
    arguments=(
        replace(
            SCENES,
            kind="dates",
            label="First date",
            help="Two or more scenes of the same ground, earliest first. If every scene states "
            "its date, they are sorted by that.",
            metavar="DATE",
        ),
        replace(MODEL, label="Result to map them with"),
        DESTINATIONS,
    ),
    options=("no_adjustment", *READING_OPTIONS, *RUNNING_OPTIONS),
    summary=result_summary,
    values=(
        _value("change", "Each class's change by the last date"),
        _value("changed", "Ground changed by the last date"),
        _value("changes", "Gains and losses"),
        _value("transitions", "What became what"),
    ),
    basis="By the earlier result's model",
)
