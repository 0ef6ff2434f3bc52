"""`make plots`: the sample design, the estimator of areas and small surveys, on surveyed ground."""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import rasterio
from threadpoolctl import threadpool_limits

import rrlbs
from rrlbs.core.io.vectors import Features
from rrlbs.core.survey.design import draw_sample
from rrlbs.core.survey.estimation import PLOTS, Comparison, estimate_shares
from scenes import SHARED, print_table

sys.path.insert(0, str(SHARED))  # first, since there is a ground.py here too
import ground as judge

CASES = judge.cases(sorted((SHARED / "surveyed").iterdir()), "plots")
SURVEYS, DRAWS = 1000, 3


def labels_of(case: Any) -> dict[str, Any]:
    """Return the arguments of `cover` that give a case's labels."""
    if case.source == "samples":
        return {"samples": case.folder / "samples.geojson", "classes": "class"}
    if (case.folder / "library.csv").exists():
        return {"library": case.folder / "library.csv", "classes": "class"}
    return {"library": judge.BERLIN_LIBRARY, "classes": "level_2"}


def mapped_by(case: Any, **given: Any) -> Any:
    """Return the (judged pixels, classes) fractions that `cover` maps."""
    result = rrlbs.cover(case.folder / "scene.tif", **given)
    names = [name.casefold() for name in result.endmember.values]
    fractions = result.abundance.values[:, case.judged]
    return np.column_stack(
        [fractions[[n == name for n in names]].sum(axis=0) for name in case.classes]
    )


def truth_of(case: Any) -> Any:
    """Return the (judged pixels, classes) surveyed fractions."""
    return judge.read(case.folder / "cover.tif")[0][:, case.judged].T.astype(float)


def surveys(truth: Any, mapped: Any, places: Any, designed: bool) -> list[float]:
    """Return the estimator's RMS error, half-width and coverage, and the plain mean's error."""
    rng, true, rows = np.random.default_rng(0), truth.mean(axis=0), []
    for _ in range(SURVEYS):
        chosen, chances = rng.choice(len(truth), judge.PLOTS, replace=False), np.ones(judge.PLOTS)
        if designed:
            chosen, chances = draw_sample(mapped, places, judge.PLOTS, rng)
        plots = Comparison([], truth[chosen], mapped[chosen], None, 1 / chances, PLOTS, True)
        shares = estimate_shares(plots, mapped.mean(axis=0), len(truth))
        plain = np.average(truth[chosen], axis=0, weights=1 / chances)
        held = (shares.lower <= true) & (true <= shares.upper)
        rows.append(
            [
                (shares.estimate - true) ** 2,
                (shares.upper - shares.lower) / 2,
                held,
                (plain - true) ** 2,
            ]
        )
    squares, width, held, plain = np.mean(rows, axis=0)[:, true >= judge.COMMON].mean(axis=1)
    return [100 * squares**0.5, 100 * width, held, 100 * plain**0.5]


def _designs(case: Any) -> list[float]:
    known = truth_of(case), mapped_by(case, **labels_of(case)), np.argwhere(case.judged)
    *simple, plain = surveys(*known, designed=False)
    return [plain, *simple, *surveys(*known, designed=True)[:3]]


def _with_plots(case: Any) -> list[float]:
    truth, rng = truth_of(case), np.random.default_rng(0)
    with rasterio.open(case.folder / "cover.tif") as raster:
        points = [
            {"type": "Point", "coordinates": raster.xy(*cell)} for cell in np.argwhere(case.judged)
        ]

    def misplaced(count: int, labels: dict[str, Any]) -> float:
        chosen = rng.choice(len(truth), count, replace=False)
        rows = [dict(zip(case.classes, truth[n])) for n in chosen]
        plots = Features("plots", [points[n] for n in chosen], rows, None) if count else None
        errors = np.abs(mapped_by(case, plots=plots, **labels) - truth).sum(axis=1) / 2
        return np.delete(errors, chosen).mean()

    runs = [(10, labels_of(case)), (50, labels_of(case)), (50, {})]
    return [misplaced(0, labels_of(case))] + [
        np.mean([misplaced(*run) for _ in range(DRAWS)]) for run in runs
    ]


def _show(header: list[str], rows: Any, decimals: int) -> None:
    rows = np.array(list(rows))
    titled = zip([*map(str, CASES), "Mean"], [*rows, rows.mean(axis=0)])
    print_table(
        ["Case", *header], [[title, *(f"{v:.{decimals}f}" for v in row)] for title, row in titled]
    )


def quiet() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)


if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=quiet) as pool:
        figures = ["error", "half-width", "held"]
        header = [
            "Plain mean's error",
            *(f"{d} {f}" for d in ("Random:", "Ours:") for f in figures),
        ]
        _show(header, pool.map(_designs, CASES), 2)
        _show(
            ["No plots", "10 plots", "50 plots", "50 plots alone"], pool.map(_with_plots, CASES), 3
        )
