"""The templates, and the pages of a count, an evaluation and a comparison."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...arrays import Array
from ...legend import GUIDANCE_RAMP, RESIDUAL_RAMP, area_texts, material_colour
from ...spectra.dimensionality import Count
from ...survey.estimation import PIXELS, Accuracy, Comparison, misplaced_share
from ...version import VERSION
from . import charts, verdict

#: With more classes than this, the first get scatter plots.
MOST_SCATTERS = 24
#: One scale for all the error maps, so that they can be compared.
ERROR_HIGH = 0.5


def render(template: str, **context: Any) -> bytes:
    """Fill a template. Autoescaping keeps users' names as text."""
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["known"] = lambda value: bool(np.isfinite(value))
    shared = {"version": VERSION, "colour": material_colour, "area_texts": area_texts}
    ramps = {"guidance_ramp": GUIDANCE_RAMP, "residual_ramp": RESIDUAL_RAMP}
    return (
        environment.get_template(template).render(shared | ramps | context).encode(errors="replace")
    )


def count_page(inputs: list[str], count: Count) -> bytes:
    """Return the page with the evidence for a count."""
    return render("count.html", inputs=inputs, count=count, chart=charts.residual_by_count(count))


@dataclass(frozen=True)
class Checked:
    """What `accuracy.html` shows."""

    #: Such as "50 plots".
    size: str
    misplaced: float
    representative: bool
    accuracy: list[Accuracy]
    #: By class.
    colours: dict[str, str]
    scatters: dict[str, str]


def checked(
    comparison: Comparison,
    accuracy: list[Accuracy],
    colours: Sequence[str],
    check_cancelled: Callable[[], None],
) -> Checked:
    """Draw the classes that have an `accuracy`."""
    scatters = {}
    for row in accuracy[:MOST_SCATTERS]:
        check_cancelled()
        k = comparison.names.index(row.name)
        scatters[row.name] = charts.scatter(
            comparison.surveyed[:, k], comparison.mapped[:, k], colours[k]
        )
    return Checked(
        size=f"{len(comparison.weights):,} {'pixels' if comparison.kind == PIXELS else 'plots'}",
        misplaced=misplaced_share(comparison),
        representative=comparison.representative,
        accuracy=accuracy,
        colours=dict(zip(comparison.names, colours)),
        scatters=scatters,
    )


def evaluation_page(
    scene: str,
    reference: str,
    check: Checked,
    areas: Sequence[Any],
    advice: str,
    warnings: list[str],
) -> bytes:
    """Return the page of `evaluate`."""
    sentences = [verdict.on_the_ground(check.size, check.misplaced, check.accuracy, False)]
    sentences += filter(None, [verdict.corrected(areas), advice])
    return render(
        "evaluation.html",
        scene=scene,
        reference=reference,
        check=check,
        areas=areas,
        sentences=sentences,
        warnings=warnings,
    )


@dataclass(frozen=True)
class Truth:
    """Previews of the reference's fractions, and of their rescaled Gini index."""

    fractions: Array
    guidance: Array


def _median_run(entry: Any) -> Any:
    """Return the run of median score: the best would flatter methods that vary between runs."""
    return sorted(entry.trials, key=lambda trial: trial.score)[len(entry.trials) // 2]


def _guidance_maps(entries: Sequence[Any], truth: Truth | None) -> list[tuple[str, str, float]]:
    first = _median_run(entries[0])
    constant = np.where(np.isfinite(first.guidance[1]), 0.5, np.nan)
    error = np.sqrt(np.nanmean((0.5 - truth.guidance.astype(float)) ** 2)) if truth else np.nan
    maps = [("Reference", truth.guidance, np.nan)] if truth else []
    maps += [
        ("Constant", constant, error),
        ("Initial", first.guidance[1], first.guidance_errors[1]),
    ]
    titles = {"dgs-nmf": "DgS", "rrlbs-paper": "Learned (rrlbs-paper)", "rrlbs": "Learned (rrlbs)"}
    for label, title in titles.items():
        for trial in (_median_run(entry) for entry in entries if entry.label == label):
            maps.append((title, trial.guidance[0], trial.guidance_errors[0]))
    return [
        (title, charts.ramp(values, GUIDANCE_RAMP, 0.5), error) for title, values, error in maps
    ]


def comparison_page(
    scene: str, names: Sequence[str], entries: Sequence[Any], truth: Truth | None
) -> bytes:
    """Return the page for the entries of `evaluation.experiment`."""
    typical = [(entry, _median_run(entry)) for entry in entries]
    curves = [
        (entry.label, trial.objective, trial.iterations)
        for entry, trial in typical
        if len(trial.objective) and not entry.variant
    ]
    maps = [
        (
            entry.label,
            charts.composite(trial.fractions),
            charts.ramp(trial.error, RESIDUAL_RAMP, ERROR_HIGH),
        )
        for entry, trial in typical
    ]
    return render(
        "comparison.html",
        scene=scene,
        names=names,
        table=[(entry.label, entry.rows(names)) for entry in entries],
        reference=charts.composite(truth.fractions) if truth else None,
        maps=maps,
        error_high=ERROR_HIGH,
        guidance=_guidance_maps(entries, truth),
        convergence=charts.convergence(curves) if curves else None,
    )
