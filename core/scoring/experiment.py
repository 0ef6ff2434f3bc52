"""What a comparison runs: its entries, the ablations and the search for λ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..options import Experiment, Options
from ..unmixing.methods import REGISTRY
from .trials import Trial

#: The search first brackets λ by these multiples of the method's default,
BRACKET = (1, 0.1, 10, 0.01, 100)
#: then tries either side of the best so far, by each of these factors in turn.
REFINEMENT = (10**0.5, 10**0.25)
#: Each takes one part of the default method away.
ABLATIONS: dict[str, dict[str, Any]] = {
    "squared loss": {"loss_power": 2.0},
    "all bands trusted": {"trust_all_bands": True},
    "squared loss, all bands trusted": {"loss_power": 2.0, "trust_all_bands": True},
    "initial guidance": {"guidance_mode": "initial"},
    "constant guidance": {"guidance_mode": "constant"},
    "no guidance": {"guidance_mode": "none"},
    "VCA start": {"init": "vca"},
    "no refinement": {"no_refine": True},
}
HEADER = (
    *("method", "variant", "endmember", "sad_mean", "sad_std", "rmse_mean", "rmse_std"),
    *("guidance_error", "seconds", "lambda", "lambda_from", "runs"),
)


@dataclass
class Entry:
    """A method with its settings, and its runs."""

    options: Options
    variant: str = ""
    searched: bool = False
    trials: Sequence[Trial] = ()

    @property
    def label(self) -> str:
        """The entry's name in tables and figures."""
        return f"{self.options.method} ({self.variant})" if self.variant else self.options.method

    def rows(self, names: Sequence[str]) -> list[dict[str, Any]]:
        """Return a row of the table for each endmember, then one for their mean."""
        columns: list[Any] = [[*names, "mean"]]
        for errors in (
            np.array([t.sad for t in self.trials]),
            np.array([t.rmse for t in self.trials]),
        ):
            errors = np.column_stack([errors, errors.mean(axis=1)])
            columns += [errors.mean(axis=0).tolist(), errors.std(axis=0).tolist()]
        weight = float(np.mean([trial.sparsity for trial in self.trials]))
        shared = (
            float(np.mean([trial.guidance_errors[0] for trial in self.trials])),
            float(np.median([trial.seconds for trial in self.trials])),
            weight,
            "" if np.isnan(weight) else "reference" if self.searched else "default",
            len(self.trials),
        )
        return [
            dict(zip(HEADER, (self.options.method, self.variant, *row, *shared)))
            for row in zip(*columns)
        ]


def plan(experiment: Experiment, options: Options) -> list[Entry]:
    """Return the entries to run. The default method is never tuned: users cannot tune it either."""
    entries = []
    for method in experiment.method_names:
        settings = replace(options, method=method)
        if method == "rrlbs":
            entries.append(Entry(settings))
            ablations = ABLATIONS.items() if experiment.ablation else ()
            entries += [Entry(replace(settings, **change), name) for name, change in ablations]
            continue
        searched = experiment.search and REGISTRY[method].has_weight
        entries.append(Entry(settings, "", searched))
        if experiment.both_starts and method != "vca":
            entries.append(Entry(replace(settings, init="clusters"), "cluster start", searched))
    return entries


def search(default: float, score: Callable[[float | None], float]) -> float | None:
    """Return the λ of least score by bracketing and refining, or None if it is the default."""
    scores = {
        factor: score(None if factor == 1 else default * factor) for factor in map(float, BRACKET)
    }
    for step in REFINEMENT:
        centre = min(scores, key=scores.__getitem__)
        scores.update(
            {factor: score(default * factor) for factor in (centre / step, centre * step)}
        )
    best = min(scores, key=scores.__getitem__)
    return None if best == 1 else default * best


def run_entry(entry: Entry, experiment: Experiment, get: Callable[[Options], Trial]) -> None:
    """Give an entry its trials, after the search if it has one."""

    def runs(sparsity: float | None, count: int) -> list[Trial]:
        seeds = range(entry.options.seed, entry.options.seed + count)
        return [get(replace(entry.options, sparsity=sparsity, seed=seed)) for seed in seeds]

    def score(sparsity: float | None) -> float:
        return float(np.mean([trial.score for trial in runs(sparsity, experiment.search_runs)]))

    best = search(float(runs(None, 1)[0].sparsity), score) if entry.searched else None
    entry.trials = runs(best, experiment.runs)
