"""Compare methods over repeated seeds, as the paper does, on any scene with a reference."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Job
from ..limits import MAX_WHOLE_SCENE_VALUES
from ..monitor import Monitor
from ..notices import InputError
from ..options import (
    EXPERIMENT_OPTIONS,
    READING_OPTIONS,
    Experiment,
    Options,
)
from .common import (
    SCENES,
    text_table,
)

if TYPE_CHECKING:
    pass

TABLE, PAGE = "comparison.csv", "comparison.html"


def compare(
    source: Any,
    reference: str | Path,
    output: Path,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Run the experiment, write its table and page to `output`, and return the table's rows.

    The `settings` are the fields of `Experiment`.
    """
    from ..evaluation.endmembers import check_same_grid, read_reference
    from ..evaluation.experiment import (
        BRACKET,
        HEADER,
        REFINEMENT,
        Trial,
        Trials,
        plan,
        run_entry,
        small,
        true_guidance,
    )
    from ..io.open import open_scenes
    from ..io.text import write_table
    from ..result.report.write import can_report
    from ..result.staging import staged
    from ..sample import pixel_count

    experiment = Experiment(**settings)
    wanted = read_reference(reference, monitor.warn)
    with open_scenes([source], options, monitor) as scenes:
        check_same_grid(scenes[0].info.grid, wanted)
        if pixel_count(scenes) * len(scenes[0].info.bands) > MAX_WHOLE_SCENE_VALUES:
            raise InputError(
                f"A comparison holds the scene in memory, and its limit is "
                f"{MAX_WHOLE_SCENE_VALUES:,} values (pixels × bands). Clip the scene and the "
                f"reference."
            )
        trials, entries = (
            Trials(scenes, wanted, output / "trials", monitor),
            plan(experiment, options),
        )
        searching = 1 + (len(BRACKET) + 2 * len(REFINEMENT)) * experiment.search_runs
        total, done = sum(experiment.runs + entry.searched * searching for entry in entries), 0

        def get(chosen: Options) -> Trial:
            nonlocal done
            monitor.check()
            monitor.on_progress(done / total, f"{chosen.method}, run {done + 1} of {total}")
            done += 1
            return trials.get(chosen)

        with staged(trials.files, overwrite) as staging:
            table, page = staging.reserve(output / TABLE), staging.reserve(output / PAGE)
            for entry in entries:
                run_entry(entry, experiment, get)
            rows = [row for entry in entries for row in entry.rows(wanted.names)]
            write_table(table, HEADER, [list(row.values()) for row in rows])
            if can_report(monitor):
                from ..result.report.pages import Truth, comparison_page

                maps = trials.truth
                truth = None if maps is None else Truth(small(maps), small(true_guidance(maps)))
                page.write_bytes(comparison_page(scenes[0].info.name, wanted.names, entries, truth))
            monitor.on_progress(1, "done")
        return rows


def _summary(rows: list[dict[str, Any]], arguments: dict[str, Any]) -> list[str]:
    keys = ("method", "variant", "sad_mean", "rmse_mean", "seconds")
    means = [[row[key] for key in keys] for row in rows if row["endmember"] == "mean"]
    table = text_table(("method", "", "SAD", "RMSE", "seconds"), means)
    return [*table, f"Results are in {arguments['output']}"]


JOB = Job(
    name="compare",
    title="Compare methods",
    help="""Compares unmixing methods on a scene that has a reference, over repeated seeds.

    Each run is kept in the folder trials, so the same command resumes after an interruption.""",
    function=compare,
    arguments=(
        replace(SCENES, name="source", kind="scene"),
        Argument(
            "reference",
            "folder",
            "Reference",
            "A folder with endmembers.csv, and perhaps abundance.tif.",
            required=True,
        ),
        Argument(
            "output",
            "folder output",
            "Output folder",
            "Gets the table, the page and the single runs.",
            required=True,
        ),
        *EXPERIMENT_OPTIONS.values(),
    ),
    options=(*READING_OPTIONS, "seed", "max_iterations", "tolerance", "workers"),
    summary=_summary,
    only="command",
)
