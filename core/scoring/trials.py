"""Single scored runs for `compare`, each kept on disk so that an interrupted comparison resumes."""

from __future__ import annotations

import hashlib
import io
import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ..arrays import Array
from ..io.scene import Scene
from ..monitor import Monitor, no_progress
from ..options import Options
from ..passes.fitting import solve
from ..passes.streaming import whole_maps
from ..results.staging import staged
from ..results.summary import PREVIEW_SIDE
from ..runtime import runner
from ..unmixing.guidance import gini, rescale
from ..version import VERSION
from .pairing import pair_up
from .reference import Reference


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
    """Runs trials on one scene, or finds them done."""

    def __init__(
        self, scenes: Sequence[Scene], reference: Reference, folder: Path, monitor: Monitor
    ) -> None:
        self.scenes, self.reference, self.folder, self.monitor = scenes, reference, folder, monitor
        self.truth = reference.fractions() if reference.raster else None
        self.files = [*scenes[0].info.files, *reference.files]

    def _path(self, options: Options) -> Path:
        """Name a trial by all that decides its result, so that a changed input is run anew."""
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
        with runner(options, Monitor(is_cancelled=self.monitor.is_cancelled)) as workers:
            solution = solve(self.scenes, len(self.reference.names), workers)
            maps = whole_maps(solution, 0, workers, no_progress)
            fractions, guidance = (
                np.asarray(maps["abundance"]),
                list(map(np.asarray, maps["guidance"])),
            )
        seconds = time.perf_counter() - began

        pairing = pair_up(solution.model.materials.endmembers, self.reference)
        fractions = pairing.comparable(fractions)
        rmse, guidance_errors = np.full(len(fractions), np.nan), np.full(2, np.nan)
        squares = np.full(fractions.shape, np.nan)
        if self.truth is not None:
            squares = (fractions - self.truth) ** 2
            rmse = np.sqrt(np.nanmean(squares, axis=(1, 2)))
            guidance_errors = np.sqrt(
                np.nanmean((guidance - true_guidance(self.truth)) ** 2, axis=(1, 2))
            )
        resolved, fit = solution.model.diagnostics.resolved, solution.model.diagnostics.fit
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
