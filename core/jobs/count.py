"""Recommend how many materials to map."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job, Value
from ..monitor import Monitor
from ..options import (
    READING_OPTIONS,
    RUNNING_OPTIONS,
    Options,
)
from .common import (
    SCENES,
    text_table,
)

if TYPE_CHECKING:
    from ..spectra.dimensionality import Count


def _evidence(found: Count) -> list[tuple[int, float, float]]:
    """Return K, the residual and its part beyond noise."""
    return [(k, *pair) for k, pair in enumerate(zip(found.residuals, found.misfits), 1)]


def count(
    inputs: Sequence[Any],
    output: Path | None,
    report: Path | None,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
) -> Count:
    """Return the recommendation, and write its evidence as a table and a page if asked."""
    from ..io.open import open_scenes
    from ..io.text import write_table
    from ..result.report.write import write_count_report
    from ..result.staging import staged
    from ..runtime import start_runner
    from ..sample import take_sample
    from ..spectra.dimensionality import estimate

    with open_scenes(inputs, options, monitor) as scenes, start_runner(options, monitor) as runner:
        files = [file for scene in scenes for file in scene.info.files]
        with staged(files, overwrite) as staging:
            table, page = (path and staging.reserve(path) for path in (output, report))
            with monitor.stage("sampling", 0, 0.8) as progress:
                sample = take_sample(scenes, runner, progress)
            with monitor.stage("counting", 0.8, 1):
                found = estimate(sample.pixels[:, sample.inliers], sample.noise_weights)
                if table:
                    write_table(table, ("endmembers", "residual", "beyond_noise"), _evidence(found))
                if page:
                    write_count_report(page, scenes, found, monitor)
        return found


def _summary(found: Count, arguments: dict[str, Any]) -> list[str]:
    """The last line is the number alone, for scripts."""
    return [
        *text_table(("K", "residual", "beyond noise"), _evidence(found)),
        f"HySime's subspace size is {found.subspace_size}. It also counts how materials vary.",
        f"Map {found.recommended} materials: {found.reason}.",
        str(found.recommended),
    ]


JOB = Job(
    name="count",
    title="Count materials",
    help="""Recommends how many materials are worth mapping in a scene.

    The report shows how the residual falls as materials are added. On real scenes, also try one
    more and one fewer.""",
    group=Group.LOOK,
    manual="mapping.md#find-the-materials",
    function=count,
    arguments=(
        SCENES,
        Argument("report", "page output", "Report", "The evidence as a chart.", default=True),
        Argument(
            "output",
            "table output",
            "Residual table",
            "The residual for each count.",
            default=True,
            parameter="EVIDENCE",
        ),
    ),
    options=(*READING_OPTIONS, "seed", *RUNNING_OPTIONS),
    summary=_summary,
    values=(
        Value(
            "ENDMEMBER_COUNT",
            "number",
            "Recommended number of materials",
            lambda found: found.recommended,
        ),
        Value(
            "SUBSPACE_SIZE", "number", "HySime's subspace size", lambda found: found.subspace_size
        ),
    ),
)
