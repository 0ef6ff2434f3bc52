"""Rename a result's materials, and add up those that get the same name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..job import Argument, Group, Job
from ..monitor import Monitor, Progress
from ..outputs import RASTERS, outputs_of
from ..result.destinations import Destinations
from .common import (
    DESTINATIONS,
    RESULT,
    result_summary,
)

if TYPE_CHECKING:
    from ..mapping import Stream
    from ..result.result import Result


def merge(
    result: str | Path | Result,
    names: str | Sequence[str],
    destinations: Destinations | None,
    monitor: Monitor,
) -> Result:
    """Return a result with a band for each distinct name, in order of first appearance."""
    from ..pipeline import write_streams
    from ..result.merging import merged_result, open_for_merging, with_merged_shares
    from ..result.result import strips_of
    from ..result.sinks import open_sink

    earlier, title = open_for_merging(result, monitor)
    inputs = [*earlier.files.values(), *(entry["path"] for entry in earlier.record["inputs"])]
    inputs += [path for scene in earlier.scenes for path in scene.files.values()]
    # The rasters of change are left out here, since the first date has none.
    keys = [key for key in RASTERS if all(key in scene.present for scene in earlier.scenes)]
    scenes = [replace(scene, files={}, maps={}) for scene in earlier.scenes]
    destinations = destinations and replace(destinations, dominant=True)
    with open_sink(destinations, scenes, inputs, monitor, outputs_of("lower" in keys)) as sink:
        merged, members = merged_result(earlier, title, names, monitor)
        monitor.pass_on(merged.model.warnings if merged.model else ())  # they still hold

        def stream_of(number: int, progress: Progress) -> Stream:
            stream = strips_of(earlier.scenes[number], keys, progress, sink.in_memory)
            return with_merged_shares(stream, members, sink.rasters)

        write_streams(stream_of, merged.materials, sink, monitor, is_final=True)
        return sink.finish(replace(merged, scenes=scenes, basis=JOB.basis))


JOB = Job(
    name="merge",
    title="Rename and merge",
    help="""Gives a result's materials your names, and adds up those of one name.

    It does not unmix again, and leaves the earlier result as it is. Bounds, guidance and residual
    are carried over where the result has them. The map of the dominant material is always
    written.""",
    group=Group.NAME,
    manual="mapping.md#find-the-materials",
    function=merge,
    arguments=(
        RESULT,
        Argument(
            "names",
            "text",
            "Names",
            "A name for each material in the bands' order, such as roof,tree,roof,water. Those of "
            "one name are added up. Put a name that has a comma in double quotes.",
            required=True,
            metavar="A,B,A",
        ),
        DESTINATIONS,
    ),
    summary=result_summary,
    basis="With the earlier result's materials renamed and merged",
)
