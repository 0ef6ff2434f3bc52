"""What several jobs share: some of their arguments, and the tables that they print."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..job import Argument

if TYPE_CHECKING:
    from ..evaluation.scores import Evaluation
    from ..result.result import Area, Result

SCENES = Argument(
    "inputs",
    "scenes",
    "Hyperspectral scene",
    "Reflectance or radiance with all its bands: rasters, folders of tiles, or products as "
    "delivered. Bad bands and no-data can stay in.",
    required=True,
    positional=True,
    metavar="INPUT",
)
RESULT = Argument(
    "result",
    "result",
    "A layer of the result",
    "An earlier result.",
    required=True,
    positional=True,
    metavar="RESULT_DIR",
)
MODEL = Argument(
    "model",
    "model",
    "Result to apply",
    "The result of unmix, abundance, cover or merge whose model is used.",
    required=True,
    metavar="RESULT_DIR",
)
DESTINATIONS = Argument(
    "destinations",
    "destinations",
    "Result folder",
    "Gets the maps, the tables, the report and the model.",
    required=True,
    parameter="FOLDER",
)


def library(purpose: str, required: bool = False) -> Argument:
    """Return the argument for a spectral library."""
    kinds = "A table, a spectral library, a folder of spectra, or an earlier result."
    return Argument(
        "library", "library", "Spectral library", f"{purpose} {kinds}", required=required
    )


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Return the lines of a table, with its columns aligned."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.4f}"
        return "" if value is None else str(value)

    cells = [[cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def area_table(areas: Sequence[Area], kinds: Sequence[str] = ()) -> list[str]:
    """Return the lines of a table of areas, and what its bounds mean."""
    first = areas[0]
    columns = {"material": [area.name for area in areas]}
    columns["cover"] = [f"{area.percent:5.1f}%" for area in areas]
    if first.bounds:
        columns["bounds"] = ["{:.1f} to {:.1f}%".format(*area.bounds[4:]) for area in areas]
    if first.mapped_percent is not None:
        columns["in the map"] = [f"{area.mapped_percent:5.1f}%" for area in areas]
    if any(kinds):
        columns["kind"] = list(kinds)
    lines = text_table(list(columns), list(zip(*columns.values())))
    return [*lines, first.meaning] if first.meaning else lines


def _date_table(result: Result) -> list[str]:
    header = ["date", "scene", *result.materials.names]
    if result.changes:
        header.append("changed class")
    percents = [[area.percent for area in areas] for *_, areas in result.dated_areas]
    for row, changes in zip(percents[1:], result.changes):
        row.append(changes.percents.sum())
    rows = []
    for date, stem, row in zip(result.dates, result.stems, percents):
        cells = [date, stem, *("" if math.isnan(value) else f"{value:5.1f}%" for value in row)]
        if len(cells) < len(header):  # the first date has no change
            cells.append("")
        rows.append(cells)
    return text_table(header, rows)


def result_summary(result: Result, arguments: dict[str, Any]) -> list[str]:
    """Return the areas of a mapping job, and where its result is."""
    lines = (
        _date_table(result)
        if result.are_dates
        else area_table(result.areas, result.materials.shown_kinds)
    )
    if checked := result.record.get("cross_validation"):
        lines.append(
            f"On {checked['plots']:,} plots, each left out in turn, {checked['misplaced']:.1%} of "
            "the area is in the wrong class."
        )
    return [*lines, f"Results are in {arguments['destinations'].folder}"]


def score_table(scores: Evaluation) -> list[str]:
    """Return the errors against known endmembers. The last line has their means."""
    rmse = "" if scores.mean_rmse is None else f" RMSE {scores.mean_rmse:.4f}"
    table = text_table(("reference", "result", "SAD", "RMSE"), scores.rows()[:-1])
    return [*table, f"SAD {scores.mean_sad:.4f}{rmse}"]
