"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..legend import GUIDANCE_RAMP, RESIDUAL_RAMP
from . import charts, images
from .pages import render

#: One scale for all the error maps, so that they can be compared.
ERROR_HIGH = 0.5


@dataclass(frozen=True)
class Truth:
    """Previews of the reference's fractions, and of their rescaled Gini index."""

    fractions: Array
    guidance: Array


def _typical(entry: Any) -> Any:
    """Return the run of median score: the best would flatter methods that vary between runs."""
    return sorted(entry.trials, key=lambda trial: trial.score)[len(entry.trials) // 2]


def _guidance_maps(entries: Sequence[Any], truth: Truth | None) -> list[tuple[str, str, float]]:
    first = _typical(entries[0])
    constant = np.where(np.isfinite(first.guidance[1]), 0.5, np.nan)
    error = np.sqrt(np.nanmean((0.5 - truth.guidance.astype(float)) ** 2)) if truth else np.nan
    maps = [("Reference", truth.guidance, np.nan)] if truth else []
    maps += [
        ("Constant", constant, error),
        ("Initial", first.guidance[1], first.guidance_errors[1]),
    ]
    titles = {"dgs-nmf": "DgS", "rrlbs-paper": "Learned (rrlbs-paper)", "rrlbs": "Learned (rrlbs)"}
    for label, title in titles.items():
        for trial in (_typical(entry) for entry in entries if entry.label == label):
            maps.append((title, trial.guidance[0], trial.guidance_errors[0]))
    return [
        (title, images.ramp(values, GUIDANCE_RAMP, 0.5), error) for title, values, error in maps
    ]


def comparison_page(
    scene: str, names: Sequence[str], entries: Sequence[Any], truth: Truth | None
) -> bytes:
    """Return the page for the entries of `scoring.experiment`."""
    typical = [(entry, _typical(entry)) for entry in entries]
    curves = [
        (entry.label, trial.objective, trial.iterations)
        for entry, trial in typical
        if len(trial.objective) and not entry.variant
    ]
    maps = [
        (
            entry.label,
            images.composite(trial.fractions),
            images.ramp(trial.error, RESIDUAL_RAMP, ERROR_HIGH),
        )
        for entry, trial in typical
    ]
    return render(
        "comparison.html",
        scene=scene,
        names=names,
        table=[(entry.label, entry.rows(names)) for entry in entries],
        reference=images.composite(truth.fractions) if truth else None,
        maps=maps,
        error_high=ERROR_HIGH,
        guidance=_guidance_maps(entries, truth),
        convergence=charts.convergence(curves) if curves else None,
    )
