"""Rename a result's materials, and add up those that get the same name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..job import Argument, Job
from ..monitor import Monitor, each
from ..outputs import RASTERS
from ..result.destinations import Destinations
from .common import (
    DESTINATIONS,
    RESULT,
    result_summary,
)

if TYPE_CHECKING:
    from ..result.result import Result


def merge(
    result: str | Path | Result,
    names: str | Sequence[str],
    destinations: Destinations | None,
    monitor: Monitor,
) -> Result:
    """Return a result with a band for each distinct name, in order of first appearance."""
    from ..result.merging import merged_result, open_for_merging, with_merged_shares
    from ..result.result import strips_of
    from ..result.sinks import open_sink

    earlier, title = open_for_merging(result, monitor)
    merged, members = merged_result(earlier, title, names, monitor)
    merged.basis = JOB.basis
    monitor.pass_on(merged.model.warnings if merged.model else ())  # they still hold after merging
    inputs = [*earlier.files.values(), *(entry["path"] for entry in earlier.record["inputs"])]
    inputs += [path for scene in earlier.scenes for path in scene.files.values()]
    # The rasters of change are left out here, since the first date has none.
    keys = [key for key in RASTERS if all(key in scene.present for scene in earlier.scenes)]
    with open_sink(
        destinations and replace(destinations, dominant=True), merged.scenes, inputs, monitor
    ) as sink:
        with monitor.stage("mapping", 0.5, 0.95) as progress:
            for number, (scene, scene_progress) in enumerate(each(earlier.scenes, progress)):
                stream = strips_of(scene, keys, scene_progress, sink.is_lazy)
                stream = with_merged_shares(stream, members, sink.rasters)
                sink.write(number, merged.materials, stream, is_final=True)
        return sink.finish(merged)


JOB = Job(
    name="merge",
    title="Rename and merge",
    help="""Gives a result's materials your names, and adds up those of one name.

    It does not unmix again, and leaves the earlier result as it is. Bounds, guidance and residual
    are carried over where the result has them. The map of the dominant material is always
    written.""",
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
