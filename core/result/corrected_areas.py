"""A map's areas, corrected by a sample of its ground."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..io.text import from_text_cell, read_text
from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError, Warn
from ..outputs import EVALUATION_FOLDER, SHARED_FILES
from ..survey.estimation import (
    LEAST_PLOTS,
    PIXELS,
    PLOTS,
    SAMPLES,
    WEIGHTED_PLOTS,
    Comparison,
    estimate_shares,
    independent_units,
)
from .areas import Area
from .result import Result
from .tables import BOUND_COLUMNS

_ASSUMPTIONS = {
    WEIGHTED_PLOTS: "plots and their weights",
    PLOTS: "plots. They have no weights, so the bounds rest on their being a simple random sample",
    PIXELS: "pixels of the reference. The bounds rest on those being like the rest of the map",
}
#: Added to the meaning of bounds that come from a map's own training plots.
TOO_NARROW = " Some of them trained the map, so the bounds are too narrow."


def why_no_bounds(comparison: Comparison) -> str | None:
    """Say why a comparison cannot correct the areas, if it cannot."""
    if comparison.kind == SAMPLES:
        return "the samples were chosen by hand"
    if independent_units(comparison) < LEAST_PLOTS:
        return f"the reference has fewer than {LEAST_PLOTS} separate places"
    return None if comparison.representative else "the reference covers only a part of the map"


def corrected_areas(mapped: Sequence[Area], comparison: Comparison, warn: Warn) -> list[Area]:
    """Return the areas with 95% bounds. If the comparison cannot give any, return the `mapped`."""
    if reason := why_no_bounds(comparison):
        warn(
            "areas-not-corrected",
            f"The areas are not corrected, since {reason}. The accuracy holds there alone. For "
            "areas with 95% bounds, draw plots over the whole map.",
        )
        return list(mapped)
    pixels, square_metres, _ = np.sum([area[1:4] for area in mapped], axis=0)
    shares = estimate_shares(comparison, np.array([area.percent for area in mapped]) / 100, pixels)
    meaning = (
        f"95% confidence bounds of the area as corrected by {len(comparison.weights):,} "
        f"{_ASSUMPTIONS[comparison.kind]}."
    )
    totals, rows = np.array([pixels, square_metres, 100]), []
    for area, estimate, *ends in zip(mapped, shares.estimate, shares.lower, shares.upper):
        size, ground, percent = (totals * estimate).tolist()
        bounds = tuple(np.outer(totals, ends).ravel().tolist())
        rows.append(Area(area.name, size, ground, percent, bounds, meaning, area.percent))
    return rows


def with_plots(result: Result, mapped: list[Area], warn: Warn) -> list[Area]:
    """Return a new result's areas: corrected if it learned from plots, and else the `mapped`."""
    plots = result.model and result.model.diagnostics.plots
    return corrected_areas(mapped, plots, warn) if plots else mapped


def _corrected_in(path: Path) -> list[Area]:
    with suppress(InputError, KeyError, ValueError, TypeError, csv.Error):
        return [
            Area(
                name=from_text_cell(row["name"]),
                pixels=float(row["pixels"]),
                area_m2=float(row["area_m2"] or "nan"),
                percent=float(row["percent"]),
                bounds=tuple(float(row[column] or "nan") for column in BOUND_COLUMNS),
                meaning=row["bounds"],
                mapped_percent=float(row["mapped_percent"]),
            )
            for row in csv.DictReader(read_text(path, MAX_SIDECAR_BYTES).split("\n"))
        ]
    return []


def stored_areas(result: Result, mapped: list[Area]) -> list[Area]:
    """Return the corrected areas of a stored result's evaluation, or its own, or else the `mapped`.

    A table counts only if it is of these very maps.
    """
    for folder in (result.folder / EVALUATION_FOLDER, result.folder):
        stored = _corrected_in(folder / SHARED_FILES["areas"])
        if stored and stored[0].meaning.endswith(TOO_NARROW):
            continue
        if [area.name for area in stored] == [area.name for area in mapped] and np.allclose(
            [area.mapped_percent or 0 for area in stored],
            [area.percent for area in mapped],
            0,
            1e-4,
        ):
            return stored
    return mapped
