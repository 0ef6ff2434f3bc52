"""One function for each command. It calls a job, and returns the lines for standard output.

Each imports its own job, so that a command does not pay for the libraries of the others.
"""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..core.monitor import Monitor
from ..core.options import EXPERIMENT_SPECS, JOB_OPTIONS, Experiment, Options
from ..core.result.destinations import Destinations

if TYPE_CHECKING:
    from ..core.evaluation.evaluate import Evaluation
    from ..core.result.areas import Area
    from ..core.result.result import Result


def _options(arguments: Namespace) -> Options:
    return Options(**{name: getattr(arguments, name) for name in JOB_OPTIONS[arguments.command]})


def _destinations(arguments: Namespace) -> Destinations:
    return Destinations(
        arguments.output, {}, not arguments.no_report, arguments.dominant, arguments.overwrite
    )


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.4f}"
        return "" if value is None else str(value)

    cells = [[cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _area_table(areas: Sequence[Area], kinds: Sequence[str] = ()) -> list[str]:
    first = areas[0]
    columns = {"material": [area.name for area in areas]}
    columns["cover"] = [f"{area.percent:5.1f}%" for area in areas]
    if first.bounds:
        columns["bounds"] = ["{:.1f} to {:.1f}%".format(*area.bounds[4:]) for area in areas]
    if first.mapped_percent is not None:
        columns["in the map"] = [f"{area.mapped_percent:5.1f}%" for area in areas]
    if kinds:
        columns["kind"] = list(kinds)
    return _table(list(columns), list(zip(*columns.values()))) + [first.meaning] * bool(
        first.meaning
    )


def _dates(result: Result) -> list[str]:
    header = ["date", "scene", *result.materials.names] + ["changed class"] * bool(result.changes)
    percents = [[area.percent for area in areas] for *_, areas in result.dated_areas]
    for row, changes in zip(percents[1:], result.changes):
        row.append(changes.percents.sum())
    rows = [
        [date, stem, *("" if math.isnan(value) else f"{value:5.1f}%" for value in row), ""][
            : len(header)
        ]
        for date, stem, row in zip(result.dates, result.stems, percents)
    ]
    return _table(header, rows)


def _areas(result: Result, arguments: Namespace) -> list[str]:
    lines = (
        _dates(result) if result.are_dates else _area_table(result.areas, result.materials.kinds)
    )
    if checked := result.record.get("cross_validation"):
        lines.append(
            f"On {checked['plots']:,} plots, each left out in turn, {checked['misplaced']:.1%} of "
            "the area is in the wrong class."
        )
    return [*lines, f"Results are in {arguments.output}"]


def _scores(scores: Evaluation) -> list[str]:
    rmse = "" if scores.mean_rmse is None else f" RMSE {scores.mean_rmse:.4f}"
    table = _table(("reference", "result", "SAD", "RMSE"), scores.rows()[:-1])
    return [*table, f"SAD {scores.mean_sad:.4f}{rmse}"]


def unmix(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs unmix`."""
    from ..core.jobs.unmix import unmix as job

    given = arguments.inputs, arguments.endmembers, arguments.library
    return _areas(job(*given, _destinations(arguments), _options(arguments), monitor), arguments)


def abundance(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs abundance`."""
    from ..core.jobs.abundance import abundance as job

    given = arguments.inputs, arguments.library
    return _areas(job(*given, _destinations(arguments), _options(arguments), monitor), arguments)


def cover(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs cover`."""
    from ..core.jobs.cover import cover as job

    given = arguments.inputs, arguments.library, arguments.samples, arguments.classes
    result = job(*given, _destinations(arguments), _options(arguments), monitor, arguments.plots)
    return _areas(result, arguments)


def apply(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs apply`."""
    from ..core.jobs.apply import apply as job
    from ..core.result.archive import raise_failures

    given = arguments.inputs, arguments.model
    result = job(*given, _destinations(arguments), _options(arguments), monitor)
    raise_failures(result)
    return _areas(result, arguments)


def change(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs change`."""
    from ..core.jobs.change import change as job

    given = arguments.inputs, arguments.model
    return _areas(job(*given, _destinations(arguments), _options(arguments), monitor), arguments)


def count(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs count`. Its last line is the number alone."""
    from ..core.jobs import count as job

    files = arguments.output, arguments.report, arguments.overwrite
    result = job.count(arguments.inputs, *files, _options(arguments), monitor)
    table = _table(("K", "residual", "beyond noise"), job.evidence_rows(result))
    return [*table, *job.describe(result), str(result.recommended)]


def identify(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs identify`."""
    from ..core.jobs import identify as job

    given = arguments.endmembers, arguments.library, arguments.output, arguments.overwrite
    return job.describe(job.identify(*given, _options(arguments), monitor))


def merge(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs merge`."""
    from ..core.jobs.merge import merge as job

    return _areas(
        job(arguments.result, arguments.names, _destinations(arguments), monitor), arguments
    )


def plots(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs plots`."""
    from ..core.jobs.plots import plots as job

    given = arguments.result, arguments.count, arguments.output, arguments.extend
    drawn = job(*given, arguments.seed, arguments.overwrite, monitor)
    return [
        f"{arguments.output} has {len(drawn.geometries):,} plots. Fill in each class's cover, in "
        "the order of their numbers.",
        "Then check the map with 'rrlbs evaluate', or correct it with 'rrlbs cover --plots'.",
    ]


def evaluate(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs evaluate`."""
    from ..core.evaluation import evaluate as job

    result, reference, folder = arguments.result, arguments.reference, arguments.output
    if folder is None and result.is_dir():
        folder = result if job.is_of_endmembers(reference) else job.default_folder(result)
    files = job.files_in(folder, reference, not arguments.no_report) if folder else {}
    # Asking for the figures a second time is no mistake.
    if not (arguments.output or arguments.overwrite) and any(p.exists() for p in files.values()):
        monitor.warn(
            "evaluation-exists",
            f"{folder} has an evaluation already. To replace it, add --overwrite.",
            parameter="overwrite",
        )
        files = {}
    scores = job.evaluate(
        result, reference, files, arguments.overwrite, monitor, None, arguments.classes
    )
    if not scores.accuracy:
        return _scores(scores)
    lines = [
        *_table(("class", "bias", "MAE", "RMSE", "R2", "inside"), scores.accuracy),
        job.describe(scores)[0],
        "",
        *_area_table(scores.areas),
    ]
    lines += [job.advice(scores)] if job.advice(scores) else []
    return [*lines, f"Results are in {folder}"] if files else lines


def compare(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs compare`."""
    from ..core.jobs.compare import compare as job

    experiment = Experiment(**{name: getattr(arguments, name) for name in EXPERIMENT_SPECS})
    given = arguments.input, arguments.reference, arguments.output, arguments.overwrite
    rows = job(*given, experiment, _options(arguments), monitor)
    keys = ("method", "variant", "sad_mean", "rmse_mean", "seconds")
    means = [[row[key] for key in keys] for row in rows if row["endmember"] == "mean"]
    table = _table(("method", "", "SAD", "RMSE", "seconds"), means)
    return [*table, f"Results are in {arguments.output}"]


def demo(arguments: Namespace, monitor: Monitor) -> list[str]:
    """Run `rrlbs demo`."""
    from ..core.jobs.demo import demo as job

    scores = job(arguments.output, arguments.seed, arguments.overwrite, monitor)
    return [
        "Errors against the truth: spectral angle (SAD, radians) and RMSE of the fractions.",
        *_scores(scores),
        f"The scene and the results are in {arguments.output}. Open report.html there.",
    ]
