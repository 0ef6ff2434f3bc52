"""What the pages show of a map beside the ground."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..survey.estimation import PIXELS, Accuracy, Comparison, misplaced_share
from . import charts, verdict
from .pages import render

#: With more classes than this, the first get scatter plots.
MOST_SCATTERS = 24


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
