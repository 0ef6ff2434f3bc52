"""Draw plots for a result: a probability sample of its pixels, for the analyst to fill in."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job
from ..monitor import Monitor
from ..notices import fault_of
from ..options import (
    OPTIONS,
)
from .common import (
    RESULT,
)

if TYPE_CHECKING:
    from ..io.vectors import Features
    from ..result.result import Result

COUNT = Argument(
    "count",
    "int",
    "Number of plots",
    "How many plots to draw. Fifty give each area to within about five percentage points.",
    default=50,
    low=1,
    high=100_000,
)


def plots(
    result: str | Path | Result,
    count: int,
    output: Path | None,
    extend: str | Path | Features | None,
    seed: int,
    overwrite: bool,
    monitor: Monitor,
) -> Features:
    """Return `count` new plots after any to `extend`, and write them if there is an `output`."""
    from ..io.vectors import check_suffix, features_in, write_features
    from ..result.plots import check_replaceable, draw_plots
    from ..result.reader import one_date
    from ..result.staging import staged

    count, seed = COUNT.check(count), OPTIONS["seed"].check(seed)
    result = one_date(result, monitor.warn)
    with fault_of("extend"):
        earlier = features_in(extend) if extend else None
    if output is None:
        return draw_plots(result, count, earlier, seed, monitor)
    check_suffix(output)
    check_replaceable(output)
    with staged(earlier.files if earlier else (), overwrite) as staging:
        part = staging.reserve(output)
        for end in ("-wal", "-shm"):  # SQLite would replay them onto the new file
            staging.retire(Path(f"{output}{end}"))
        drawn = draw_plots(result, count, earlier, seed, monitor)
        write_features(part, output.suffix, drawn, "plots")
    return drawn


def _summary(drawn: Features, arguments: dict[str, Any]) -> list[str]:
    return [
        f"{arguments['output']} has {len(drawn.geometries):,} plots. Fill in each class's cover, "
        "in the order of their numbers.",
        "Then check the map with 'rrlbs evaluate', or correct it with 'rrlbs cover --plots'.",
    ]


JOB = Job(
    name="plots",
    title="Draw plots",
    help="""Draws a probability sample of a result's pixels, for you to enter their true cover.

    Each plot is a pixel's footprint, with its weight and an empty field for each class. Fill them
    in the order of their numbers, in the RRLbS panel's Plots tab or in the field. Then give them
    to `evaluate`, or to `cover`.""",
    group=Group.CHECK,
    manual="plots.md#drawing-plots",
    function=plots,
    arguments=(
        RESULT,
        COUNT,
        Argument(
            "extend",
            "features",
            "Plots to extend",
            "Plots that were drawn before. The output has them, with their entries, and more.",
            advanced=True,
        ),
        OPTIONS["seed"],
        Argument(
            "output",
            "vector output",
            "Plots",
            "A GeoPackage or GeoJSON file. One that has filled plots is never replaced.",
            required=True,
        ),
    ),
    summary=_summary,
)
