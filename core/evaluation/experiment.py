"""Compare methods against a reference.

`plan` lists the entries: each method, and its variants. An entry is run with several seeds, after
an optional search for its λ. Each run is a `Trial`, which is cached in a file.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..arrays import Array
from ..fitting.endmembers import fit_endmembers, sample_for_method
from ..io.scene import Scene
from ..mapping import prepared_scenes
from ..monitor import Monitor
from ..options import Experiment, Options
from ..pipeline import map_scenes, sink_for
from ..result.report.write import PREVIEW_SIDE
from ..result.staging import staged
from ..runtime import start_runner
from ..unmixing.guidance import gini, rescale
from ..unmixing.methods import REGISTRY
from ..version import VERSION
from .endmembers import Reference, pair_up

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
    "no RRLbS updates": {"max_iterations": 0},
}
HEADER = (
    *("method", "variant", "endmember", "sad_mean", "sad_std", "rmse_mean", "rmse_std"),
    *("guidance_error", "seconds", "lambda", "lambda_from", "runs"),
)


@dataclass(frozen=True)
class Trial:
    """One run's errors, for each of the reference's endmembers, and previews of its maps."""

    sad: Array
    rmse: Array  #: NaN if the reference has no maps
    seconds: float
    sparsity: float  #: NaN if the method has none
    objective: Array
    iterations: int
    fractions: Array  #: in the reference's order and convention
    error: Array
    #: The method's guidance and the initial one, and the RMS error of each.
    guidance: Array
    guidance_errors: Array

    @property
    def score(self) -> float:
        """What the search for λ minimises: mean SAD plus mean RMSE."""
        return float(self.sad.mean() + np.nan_to_num(self.rmse.mean()))


def true_guidance(fractions: Array) -> Array:
    """Return the rescaled Gini index of (K, rows, columns) reference fractions."""
    index = gini(fractions.reshape(len(fractions), -1)).reshape(fractions.shape[1:])
    return rescale(index, np.nanmin(index), np.nanmax(index))


def small(maps: Array) -> Array:
    """Return a preview of (..., rows, columns) maps."""
    step = -(-max(maps.shape[-2:]) // PREVIEW_SIDE)
    return maps[..., ::step, ::step].astype(np.float16)


class Trials:
    """Runs trials on one scene, and caches them in a folder."""

    def __init__(
        self, scenes: Sequence[Scene], reference: Reference, folder: Path, monitor: Monitor
    ) -> None:
        self.scenes, self.reference, self.folder, self.monitor = scenes, reference, folder, monitor
        self.truth = reference.fractions() if reference.raster else None
        self.files = [*scenes[0].info.files, *reference.files]

    def _path(self, options: Options) -> Path:
        """Return a trial's file. Its name is a hash of the inputs and the options."""
        files = [name for name in (*self.files, options.mask) if name and os.path.exists(name)]
        states = [(name, os.stat(name).st_size, os.stat(name).st_mtime_ns) for name in files]
        identity = [VERSION, self.scenes[0].info.name, states, asdict(options) | {"workers": None}]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        return self.folder / f"{options.method}-{digest}.npz"

    def get(self, options: Options) -> Trial:
        """Return the trial with these options."""
        path = self._path(options)
        with (
            suppress(OSError, ValueError, TypeError, EOFError, BadZipFile),
            np.load(path) as stored,
        ):
            return Trial(**{key: stored[key][()] for key in stored.files})
        trial, buffer = self._run(options), io.BytesIO()
        np.savez_compressed(buffer, **asdict(trial))
        with staged(self.files, overwrite=True) as staging:
            staging.reserve(path).write_bytes(buffer.getvalue())
        return trial

    def _run(self, options: Options) -> Trial:
        began = time.perf_counter()
        with start_runner(options, Monitor(is_cancelled=self.monitor.is_cancelled)) as workers:
            sample = sample_for_method(self.scenes, workers)
            model = fit_endmembers(sample, len(self.reference.names), workers)
            with sink_for(None, self.scenes, [], workers.monitor, ()) as sink:
                map_scenes(model, prepared_scenes(model, sample), sink, workers)
            maps = sink.scenes[0].maps
            fractions, guidance = np.asarray(maps["abundance"]), list(np.asarray(maps["guidance"]))
        seconds = time.perf_counter() - began

        pairing = pair_up(model.materials.endmembers, self.reference)
        fractions = pairing.comparable(fractions)
        rmse, guidance_errors = np.full(len(fractions), np.nan), np.full(2, np.nan)
        squares = np.full(fractions.shape, np.nan)
        if self.truth is not None:
            squares = (fractions - self.truth) ** 2
            rmse = np.sqrt(np.nanmean(squares, axis=(1, 2)))
            guidance_errors = np.sqrt(
                np.nanmean((guidance - true_guidance(self.truth)) ** 2, axis=(1, 2))
            )
        resolved, fit = model.diagnostics.resolved, model.diagnostics.fit
        return Trial(
            pairing.angles,
            rmse,
            seconds,
            np.nan if resolved.get("sparsity") is None else resolved["sparsity"],
            np.array(fit.objective if fit else []),
            resolved.get("iterations", 0),
            small(fractions),
            small(np.sqrt(squares.sum(axis=0))),
            small(np.array(guidance)),
            guidance_errors,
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
            clusters = replace(settings, init="clusters")
            entries.append(Entry(clusters, "cluster start", searched))
            if experiment.ablation:  # the cluster start weights noisy bands down, for any method
                trusting = replace(clusters, trust_all_bands=True)
                entries.append(Entry(trusting, "cluster start, all bands trusted", searched))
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
    """Fill in an entry's trials, after searching for its λ if that was asked for."""

    def runs(sparsity: float | None, count: int) -> list[Trial]:
        seeds = range(entry.options.seed, entry.options.seed + count)
        return [get(replace(entry.options, sparsity=sparsity, seed=seed)) for seed in seeds]

    def score(sparsity: float | None) -> float:
        return float(np.mean([trial.score for trial in runs(sparsity, experiment.search_runs)]))

    best = search(float(runs(None, 1)[0].sparsity), score) if entry.searched else None
    entry.trials = runs(best, experiment.runs)
