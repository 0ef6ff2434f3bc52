"""Check a result: against plots or a finer map of the ground, or against known endmembers."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job, Value
from ..monitor import Monitor
from .common import (
    RESULT,
    area_table,
    score_table,
    text_table,
)

if TYPE_CHECKING:
    from ..evaluation.scores import Evaluation


def evaluate(
    result: Path,
    reference: str,
    classes: str | None,
    output: Path | None,
    no_report: bool,
    overwrite: bool,
    monitor: Monitor,
) -> Evaluation:
    """Check a stored result. With no `output`, the tables and the report go within its folder."""
    from ..evaluation.evaluate import default_folder, evaluate, files_in, is_of_endmembers

    folder = output
    if folder is None and result.is_dir():
        folder = result if is_of_endmembers(reference) else default_folder(result)
    files = files_in(folder, reference, not no_report) if folder else {}
    # Asking for the figures a second time is no mistake.
    if not (output or overwrite) and any(path.exists() for path in files.values()):
        text = f"{folder} has an evaluation already. To replace it, add --overwrite."
        monitor.warn("evaluation-exists", text, parameter="overwrite")
        files = {}
    return evaluate(result, reference, files, overwrite, monitor, classes=classes)


def _summary(scores: Evaluation, arguments: dict[str, Any]) -> list[str]:
    from ..evaluation.evaluate import advice, describe

    if not scores.accuracy:
        return score_table(scores)
    accuracy = text_table(("class", "bias", "MAE", "RMSE", "R2", "inside"), scores.accuracy)
    lines = [*accuracy, describe(scores)[0], "", *area_table(scores.areas)]
    lines += [advice(scores)] if advice(scores) else []
    return [*lines, f"Results are in {scores.files['table'].parent}"] if scores.files else lines


def _number(name: str, label: str, attribute: str) -> Value:
    def get(scores: Evaluation) -> float | None:
        figure = getattr(scores, attribute)
        return None if figure is None or math.isnan(figure) else float(figure)

    return Value(name, "number", label, get)


_COMMAND = (
    RESULT,
    Argument(
        "reference",
        "ground",
        "Reference",
        "Plots as a vector file or a table with coordinates, a raster of fractions, a finer class "
        "raster, or class polygons. Or a folder with endmembers.csv, and perhaps abundance.tif.",
        required=True,
        positional=True,
        metavar="REFERENCE",
    ),
    Argument(
        "output",
        "folder output",
        "Output folder",
        "Where the tables and the report go, if not within the result folder.",
    ),
    Argument("no_report", "bool", "Skip the report", "Do not write the report.", default=False),
)
#: A dialog needs a parameter for each kind of reference, and a model one for each output.
_QGIS = (
    Argument("abundance", "raster", "Abundance", "The result's fractions."),
    Argument("result", "folder", "Or a result folder", "In place of the layer."),
    Argument(
        "plots",
        "features",
        "Plots or class polygons",
        "A layer, or a table with coordinates, with each class's cover in a field named for it. "
        "Or polygons or points of one class each.",
    ),
    Argument(
        "reference_raster",
        "raster",
        "Or a reference raster",
        "A band of fractions for each class, or a finer map of classes.",
    ),
    Argument(
        "reference_file",
        "ground",
        "Or a reference file",
        "A KML or KMZ with all its folders, ENVI regions, or a table with coordinates.",
    ),
    Argument(
        "keep",
        "bool",
        "Keep with the result",
        "Put the outputs that you do not save elsewhere into the result's folder, under "
        "evaluation. The panel and the figure then show these corrected areas, in place of any "
        "earlier ones.",
        default=False,
    ),
    Argument(
        "reference",
        "folder",
        "Reference folder",
        "A folder with endmembers.csv and, if there are true maps, abundance.tif.",
        advanced=True,
    ),
    Argument(
        "endmembers",
        "spectra",
        "Endmember spectra",
        "The result's table, to score its spectra against a reference folder.",
        advanced=True,
    ),
    Argument(
        "report", "page output", "Report", "The accuracy, scatter plots and areas.", default=True
    ),
    Argument(
        "areas",
        "table output",
        "Corrected areas",
        "Each class's area, with 95% bounds.",
        default=True,
    ),
    Argument(
        "table",
        "table output",
        "Scores",
        "The errors of each class or endmember.",
        default=True,
        parameter="SCORES",
    ),
    Argument(
        "error_map",
        "raster output",
        "Error map",
        "The length of each pixel's error. Only a reference folder gives it.",
        advanced=True,
    ),
)
JOB = Job(
    name="evaluate",
    title="Evaluate against a reference",
    help="""Checks a result against plots or a finer map, and corrects its areas by them.

    It gives each class's bias, MAE, RMSE and R², a report with scatter plots, and the areas with
    95% bounds. Classes are matched by name. The reference may be in any CRS.

    With a reference folder of true endmembers, it gives their spectral angle (SAD) and the RMSE of
    their fractions, matched one to one.""",
    group=Group.CHECK,
    manual="plots.md#checking-a-map",
    function=evaluate,
    arguments=(
        *(replace(argument, only="command") for argument in _COMMAND),
        *(replace(argument, only="qgis") for argument in _QGIS[:5]),
        Argument(
            "classes",
            "text",
            "Class field or names",
            "For polygons or points of one class each: the field that holds it. For a raster that "
            "does not name its classes: its codes, as 1=tree,2=grass, or its bands, as tree,grass. "
            "Plots need none.",
            metavar="FIELD",
        ),
        *(replace(argument, only="qgis") for argument in _QGIS[5:]),
    ),
    summary=_summary,
    values=(
        _number("SAD", "Mean SAD", "mean_sad"),
        _number("RMSE", "Mean RMSE", "mean_rmse"),
        _number("MISPLACED", "Share of the area in the wrong class", "misplaced"),
        _number(
            "MARGIN", "Furthest that a 95% bound lies from its area, in percentage points", "margin"
        ),
    ),
)
