"""`cover` on the surveyed landscapes: its use of RRLbS, the seed's effect, and each part's gain."""

from __future__ import annotations

import json
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from plots import judge, labels_of, quiet, truth_of

import rrlbs
from rrlbs.core.cover import learn
from scenes import SHARED, print_table

FOLDERS = sorted((SHARED / "surveyed").iterdir())
CASES, UNLABELLED = judge.cases(FOLDERS, "labels"), judge.cases(FOLDERS, "none")
SEEDS = range(2)
#: Each part, and the options, or else the constants of `core.cover`, that switch it off.
PARTS: dict[str, dict[str, Any]] = {
    "A prior from the scene": {"learn.PULL": 1},
    "Adopted pixels": {"guidance_mode": "none"},
    "Learned, not constant, guidance for those": {"guidance_mode": "constant"},
    "The scene's endmembers": {"no_endmembers": True},
    "The scene's residuals": {"simulation.RESIDUAL_GAIN": 0},
    "Tilts": {"simulation.TILT": 0},
    "Pooled variation": {"simulation.POOLED_VARIATION": 0},
    "Shadows": {"simulation.SHADED": 0},
    "Weight decay": {"network.WEIGHT_DECAY": 0},
}


def _maps(case: Any, changes: dict[str, Any]) -> Any:
    """Return (seeds, judged pixels, surveyed classes) fractions."""
    options, maps = {key: value for key, value in changes.items() if "." not in key}, []
    with ExitStack() as patches:
        for name in changes.keys() - options.keys():
            patches.enter_context(patch(f"rrlbs.core.cover.{name}", changes[name]))
        for seed in SEEDS:
            result = rrlbs.cover(case.folder / "scene.tif", seed=seed, **labels_of(case) | options)
            names = [name.casefold() for name in result.endmember.values]
            groups = np.array([np.isin(names, group.split("+")) for group in case.classes])
            maps.append((groups @ result.abundance.values[:, case.judged]).T)
    return np.array(maps)


def _use_of_rrlbs(case: Any) -> list[str]:
    """Return a row: whether `cover` ran the solver, and the weight that it gave the result."""
    labels = {} if case.source == "none" else labels_of(case)
    with (
        TemporaryDirectory() as output,
        patch.object(learn, "rough_endmembers", wraps=learn.rough_endmembers) as solver,
    ):
        rrlbs.cover(case.folder / "scene.tif", output=output, report=False, **labels)
        weight = json.loads(Path(output, "run.json").read_text())["fit"]["endmember_weight"]
    return [str(case), "yes" if solver.called else "no", f"{weight:.2f}"]


def _moved(first: Any, second: Any) -> float:
    return np.abs(first - second).sum(axis=-1).mean() / 2


def _errors(all_maps: list[Any]) -> Any:
    """Return each case's misplaced area and area error."""
    pairs = [(maps, truth_of(case)) for case, maps in zip(CASES, all_maps)]
    return np.array([[_moved(m, t), _moved(m.mean(axis=1), t.mean(axis=0))] for m, t in pairs])


if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=quiet) as pool:
        uses = list(pool.map(_use_of_rrlbs, CASES + UNLABELLED))
        print_table(["Case", "Runs RRLbS", "Weight of its endmembers"], uses)
        whole = list(pool.map(_maps, CASES, [{}] * len(CASES)))
        moves = [[str(case), f"{_moved(*maps):.3f}"] for case, maps in zip(CASES, whole)]
        print_table(["Case", "Area that moves with the seed"], moves)
        folders, rows = np.array([case.folder.name for case in CASES]), []
        for title, changes in PARTS.items():
            loss = _errors(list(pool.map(_maps, CASES, [changes] * len(CASES)))) - _errors(whole)
            left_out = [loss[folders != name, 0].mean() for name in np.unique(folders)]
            figures = loss[:, 0].mean(), min(left_out), loss[:, 1].mean()
            rows.append([title, *(f"{figure:+.3f}" for figure in figures)])
        print_table(
            ["Without", "Misplaced", "Least, with a landscape left out", "Area error"], rows
        )
