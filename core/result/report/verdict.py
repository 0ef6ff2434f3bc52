"""The report's three sentences: the weakest finding first, what was found, and what to try."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...survey.estimation import Accuracy

#: The first sentence names this many materials.
MOST_NAMED = 6
#: Above this share of unexplained pixels, dealing with them comes first.
MANY_UNEXPLAINED = 0.02
#: A finding is mentioned if it puts more than this share of a material or of the scene in doubt.
NOTABLE = 0.005


@dataclass(frozen=True)
class Evidence:
    """A run's measures of quality. Those that its job does not compute are None."""

    warnings: int
    unexplained_share: float | None
    #: The furthest that a bound lies from its area, in percentage points.
    margin: float | None
    #: The share of the restarts that found each endmember.
    found_by: Array | None
    stable_count: int | None
    confusion: Array | None
    shares: Array


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def found(basis: str, labels: Sequence[str], percents: Array) -> str:
    """Say which materials cover the scene, largest area first."""
    order = np.argsort(-percents, kind="stable")
    items = [f"{percents[k]:.0f}% {labels[k]}" for k in order[:MOST_NAMED]]
    if len(order) > MOST_NAMED:
        items.append(f"{percents[order[MOST_NAMED:]].sum():.0f}% in {len(order) - MOST_NAMED} more")
    return f"{basis}, the scene is {_listed(items)}."


def _weaknesses(names: Sequence[str], evidence: Evidence) -> Iterator[tuple[float, str]]:
    """Yield each finding, with the share of a material or of the scene that it puts in doubt."""
    if evidence.confusion is not None:
        worst = int(np.diag(evidence.confusion).argmin())
        recovered = evidence.confusion[worst, worst]
        only = "only " if recovered < 0.8 else ""
        yield (
            1 - recovered,
            f"In a test on held-out spectra, {only}{recovered:.0%} of "
            f"{names[worst]} was mapped as {names[worst]}.",
        )
    if evidence.found_by is not None:
        worst = int(evidence.found_by.argmin())
        share = evidence.found_by[worst]
        yield 1 - share, f"{1 - share:.0%} of the restarts did not find {names[worst]}."
    if evidence.unexplained_share is not None:
        share = evidence.unexplained_share
        yield share, f"{share:.1%} of the pixels resemble no mixture of the materials."
    if evidence.margin is not None:
        margin = max(evidence.margin, 1)
        yield margin / 100, f"An area may be off by up to {margin:.0f}% of the scene."


def reliability(names: Sequence[str], evidence: Evidence) -> str:
    """Say how far the maps can be relied on, the weakest finding first."""
    ranked = sorted(_weaknesses(names, evidence), reverse=True)
    sentences = [text for doubt, text in ranked if doubt > NOTABLE]
    sentences += about_warnings(evidence.warnings)
    return " ".join([*sentences, "The maps have not been checked against the ground."])


def about_warnings(count: int) -> list[str]:
    """Return the sentence that points to the warnings, if there are any."""
    if not count:
        return []
    return [f"Read the {count} warnings below." if count > 1 else "Read the warning below."]


def on_the_ground(size: str, misplaced: float, accuracy: Sequence[Accuracy], left_out: bool) -> str:
    """Say how the map fares on plots or pixels of known cover."""
    worst = max(accuracy, key=lambda row: row.mae)
    method = ", each left out in turn" if left_out else ""
    return (
        f"On {size}{method}, {misplaced:.0%} of the area is in the "
        f"wrong class. The weakest is {worst.name}, whose cover is off by {100 * worst.mae:.0f} "
        "points on average."
    )


def corrected(areas: Sequence[Any]) -> str:
    """Say what covers the scene, if the areas are corrected."""
    if areas[0].mapped_percent is None:
        return ""
    items = [
        "{:.0f}% {} ({:.0f} to {:.0f})".format(area.percent, area.name, *area.bounds[4:])
        for area in sorted(areas, key=lambda area: -area.percent)
    ]
    if len(items) > MOST_NAMED:
        items[MOST_NAMED:] = [f"{len(items) - MOST_NAMED} smaller"]
    return f"Corrected by the ground, with 95% bounds, the scene is {_listed(items)}."


def next_step(names: Sequence[str], evidence: Evidence, is_blind: bool) -> str:
    """Say what would most improve the result."""
    if (evidence.unexplained_share or 0) > MANY_UNEXPLAINED:
        return (
            "Look at the bright parts of the residual map: mask cloud, or add a missing material."
        )
    if evidence.stable_count:
        return f"Try {evidence.stable_count} materials, on which the starts agree."
    if evidence.confusion is not None:
        lost = evidence.confusion * evidence.shares[:, None] * (1 - np.eye(len(names)))
        first, second = np.unravel_index(lost.argmax(), lost.shape)
        weakest = np.diag(evidence.confusion).argmin()
        wanted = [names[k] for k in dict.fromkeys(map(int, [first, second, weakest]))]
        return (
            f"The mistake that costs most area is {evidence.confusion[first, second]:.0%} of "
            f"{names[first]} mapped as {names[second]}. It needs more pure samples of "
            f"{_listed(wanted)}. For areas that you can state, draw plots and check the map."
        )
    if is_blind:
        return (
            "Compare each material's map and spectrum with what you know of the ground, and name "
            "it with Rename and merge. Its kind is only a guess from the spectrum's shape."
        )
    return "For cover classes with intervals, mark samples of each and run Map cover classes."
