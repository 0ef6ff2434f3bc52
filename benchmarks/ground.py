"""`make ground`: the judge's tracks, then the further checks. Name parts to run only those."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import rrlbs
from cover_peers import PEERS
from rrlbs.core.fitting.labels import Labels
from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.vectors import read_features
from rrlbs.core.monitor import Monitor, no_progress
from rrlbs.core.options import Options
from rrlbs.core.runtime import start_runner
from rrlbs.core.sample import split_positions, take_sample
from scenes import RRLBS, SHARED, print_table

sys.path.append(str(SHARED))
import cover as judge

SEEDS = range(5)
BERLIN, POTSDAM = SHARED / "surveyed/berlin", SHARED / "surveyed/potsdam-west"
LIBRARY = {"library": SHARED / "field/libraries/library_berlin.sli", "classes": "level_2"}
CASES: dict[str, tuple[Path, dict[str, Any]]] = {
    "Berlin, library": (BERLIN, LIBRARY),
    "Potsdam, library": (POTSDAM, LIBRARY),
    "Potsdam, samples": (POTSDAM, {"samples": POTSDAM / "samples.geojson", "classes": "class"}),
}
TRACKS = ("blind", "labels", "none", "plots", "areas", "change")


def _ours(case: str, options: dict[str, Any]) -> tuple[float, ...]:
    """Return the misplaced area, the share inside the intervals, their score and a margin's."""
    folder, given = CASES[case]
    with TemporaryDirectory() as output:
        rrlbs.cover(folder / "scene.tif", output=output, report=False, **given | options)
        return judge.by_name(output, folder), *judge.intervals(output, folder)


def _peers(case: str, seed: int) -> list[float]:
    """Give the peers the same bands and spectra, and return a constant map's figure and theirs."""
    folder, given = CASES[case]
    options, monitor = Options(), Monitor()
    with (
        open_scenes([folder / "scene.tif"], options, monitor) as scenes,
        start_runner(options, monitor) as workers,
    ):
        library = read_library(given["library"]) if "library" in given else None
        layer = read_features(given["samples"]) if "samples" in given else None
        labels = Labels.of(library, layer, given["classes"], scenes[0].info, monitor.warn)
        sample = take_sample(scenes, workers, no_progress, covered=labels.covered)
        names, spectra, _ = labels.read(sample, workers, no_progress)
    _, rows, columns = split_positions(sample.positions)
    truth, classes = judge.read(folder / "cover.tif")
    truth = truth[:, rows, columns]
    known = np.isfinite(truth[0])
    owners = [[name in group.split("+") for group in classes].index(True) for name in names]
    inputs = sample.pixels[:, known], spectra.spectra.astype(float), spectra.labels
    maps = [peer(*inputs, np.random.default_rng(seed)) for peer in PEERS.values()]
    maps = [judge.summed(mapped, owners, len(truth)) for mapped in maps]
    constant = truth[:, known].mean(axis=1, keepdims=True)
    return [judge.misplaced(mapped, truth[:, known]) for mapped in (constant, *maps)]


def _spread(values: Any) -> str:
    return f"{np.max(values):.3f} ({np.mean(values):.3f})"


def _runs(pool: Any) -> Any:
    """Return (cases, seeds, figures)."""
    calls = [[pool.submit(_ours, c, {"seed": seed}) for seed in SEEDS] for c in CASES]
    return np.array([[call.result() for call in seeds] for seeds in calls])


def tracks(pool: Any) -> None:
    """Print every track of the independent judge, on all the surveyed landscapes."""
    settings = os.environ | {"RRLBS": shlex.join(map(str, RRLBS))}

    def judged(track: str) -> str:
        command = [sys.executable, SHARED / "ground.py", track]
        return subprocess.check_output(command, env=settings, text=True)

    with ThreadPoolExecutor(2) as threads:
        for printed in threads.map(judged, TRACKS):
            print(printed, flush=True)


def classes(pool: Any) -> None:
    """Print the misplaced area of cover and its peers, and how its intervals do on Berlin."""
    ours = _runs(pool)
    theirs = np.array([list(pool.map(_peers, [case] * len(SEEDS), SEEDS)) for case in CASES])
    rows = [["`cover`", *map(_spread, ours[:, :, 0])]]
    for number, name in enumerate(["A constant map of the survey's mean", *PEERS]):
        rows.append([name, *map(_spread, theirs[:, :, number])])
    print_table(["Worst (mean) of five seeds", *CASES], rows)
    rows = [[str(seed), *(f"{v:.3f}" for v in row[1:])] for seed, row in zip(SEEDS, ours[0])]
    print_table(["Seed", "Inside", "Interval score", "Best fixed margin's"], rows)


def repeats(pool: Any) -> None:
    """Print the misplaced area with each class's spectra five times in the library."""
    spectra, rows = read_library(LIBRARY["library"]).spectra, []
    with TemporaryDirectory() as folder:
        for name in dict.fromkeys(one.attributes["level_2"] for one in spectra):
            lines = [["level_2", *spectra[0].wavelengths]]
            for spectrum in spectra:
                label = spectrum.attributes["level_2"]
                lines += [[label, *spectrum.values]] * (5 if label == name else 1)
            path = Path(folder, f"{name}.csv")
            path.write_text("\n".join(",".join(map(str, line)) for line in lines))
            figures = pool.map(_ours, list(CASES)[:2], [{"library": path}] * 2)
            rows.append([name, *(f"{row[0]:.3f}" for row in figures)])
    print_table(["Repeated", *list(CASES)[:2]], rows)


def _blind(folder: Path, seed: int, mirrored: bool) -> Any:
    with TemporaryDirectory() as scratch:
        scene = Path(scratch, "scene.tif")
        scene.write_bytes((folder / "scene.tif").read_bytes())
        step = -1 if mirrored else 1
        with rasterio.open(scene, "r+") as raster:
            raster.write(raster.read()[:, :, ::step])
        return rrlbs.unmix(scene, 6, seed=seed).abundance.values[:, :, ::step]


def _moved(first: Any, second: Any) -> float:
    overlap = np.nanmean(np.minimum(first[:, None], second), axis=(2, 3))
    return 1 - overlap[linear_sum_assignment(-overlap)].sum()


def blind(pool: Any) -> None:
    """Print how much of the area moves between blind runs with six endmembers."""
    rows = []
    for folder in (BERLIN, POTSDAM):
        plain, mirrored = (
            list(pool.map(_blind, [folder] * len(SEEDS), SEEDS, [flip] * len(SEEDS)))
            for flip in (False, True)
        )
        truth = judge.read(folder / "cover.tif")[0]
        known = np.isfinite(truth[0])
        figures = (
            [_moved(*pair) for pair in combinations(plain, 2)],
            list(map(_moved, plain, mirrored)),
            [judge.best_naming(maps[:, known], truth[:, known]) for maps in plain],
        )
        rows.append([folder.name, *map(_spread, figures)])
    print_table(["Worst (mean)", "Moved between seeds", "Moved by mirroring", "Misplaced"], rows)


def _named(folder: Path, options: dict[str, Any]) -> float:
    truth = judge.read(folder / "cover.tif")[0]
    maps = rrlbs.unmix(folder / "scene.tif", max(len(truth) + 1, 4), **options).abundance.values
    known = np.isfinite(truth[0])
    return judge.best_naming(np.nan_to_num(maps[:, known]), truth[:, known])


def landscapes(pool: Any) -> None:
    """Print the misplaced area of blind maps of every surveyed scene, for several settings."""
    variants = {
        mode: {"guidance_mode": mode} for mode in ("learned", "initial", "constant", "none")
    }
    variants["no RRLbS updates"] = {"max_iterations": 0}
    variants["VCA"] = {"method": "vca"}
    folders, rows, figures = sorted((SHARED / "surveyed").iterdir()), [], []
    for folder in folders:
        runs = [flags | {"seed": seed} for flags in variants.values() for seed in SEEDS]
        figures.append(list(pool.map(_named, [folder] * len(runs), runs)))
    table = np.reshape(figures, (len(folders), len(variants), len(SEEDS)))
    for name, row in zip([*(folder.name for folder in folders), "Mean"], [*table, table.mean(0)]):
        rows.append([name, *map(_spread, row)])
    print_table(["Worst (mean) of five seeds", *variants], rows)


def _quiet() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tracks, classes, repeats, blind, landscapes)}
    with ProcessPoolExecutor(2, initializer=_quiet) as workers:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](workers)
