"""Scenes with known truth, and the plumbing that the tests share."""

import csv
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.optimize import linear_sum_assignment

from rrlbs.core.dependencies import SPECTRA_PYTHON, library_file
from rrlbs.core.io.open import open_scenes
from rrlbs.core.jobs import JOBS
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options

ROOT = Path(__file__).resolve().parents[1]
SOURCES = [
    path
    for name in ("core", "cli", "processing_provider", "rrlbs_plugin")
    for path in (ROOT / name).rglob("*.py")
]
UTM = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 400_000, 0, -30, 5_800_000)}
JOB_OPTIONS = {job.name: job.options for job in JOBS if job.options}
COMMAND = [sys.executable, "-m", "rrlbs"]
#: Seconds after which a test takes a wait for a hang. A busy machine must never come near it.
PATIENCE = 300
#: The command prints such a line every few seconds, so a slow run has more of them than a fast one.
PROGRESS_LINE = re.compile(r"^rrlbs: \d+% .*\n", re.MULTILINE)
#: The command, made to wait for its standard input to close once a pattern matches in a folder.
HELD_COMMAND = """
import pathlib, runpy, sys
from rrlbs.cli.terminal import Terminal

folder, pattern = pathlib.Path(sys.argv.pop(1)), sys.argv.pop(1)

def hold(self, done, stage):
    if any(folder.glob(pattern)):
        print("held", flush=True)
        sys.stdin.read()

Terminal.progress = hold
runpy.run_module("rrlbs", run_name="__main__")
"""


def require(present, reason):
    """Skip without something that is not the product's own. Under CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_earthlib():
    """Return the folder of earthlib, which every test environment has if its Python can."""
    if sys.version_info < SPECTRA_PYTHON:
        pytest.skip("earthlib needs Python {}.{} or later".format(*SPECTRA_PYTHON))
    require(library_file(), "earthlib is missing")
    return library_file().parents[1]


@dataclass
class Mixed:
    cube: np.ndarray
    endmembers: np.ndarray
    abundance: np.ndarray


def wavelengths(bands):
    return 400.0 + 10 * np.arange(bands)


def random_spectra(count, bands, rng):
    """Return smooth continua with a few absorption features each."""
    x, orders = np.linspace(0, 1, bands)[:, None, None], np.arange(1, 6)
    waves = rng.normal(0, 0.45 / orders, (count, 5)) * np.cos(
        np.pi * orders * x + rng.uniform(0, 7, (count, 5))
    )
    depth, centre, width = (
        rng.uniform(*span, (count, 4)) for span in ((0.1, 0.5), (0, 1), (0.01, 0.05))
    )
    spectra = np.exp(
        waves.sum(axis=2) - (depth * np.exp(-0.5 * ((x - centre) / width) ** 2)).sum(axis=2)
    )
    return spectra / spectra.mean(axis=0) * rng.uniform(0.15, 0.45, count)


def smooth_fields(count, side, rng, width=4):
    fields = gaussian_filter(rng.normal(size=(count, side, side)), (0, width, width))
    fields -= fields.mean(axis=(1, 2), keepdims=True)
    return fields / fields.std(axis=(1, 2), keepdims=True)


def mix(count=5, bands=100, side=80, seed=0, traits=(), snr=30, spread=0.05):
    """Mix patches of random materials. Each of the `traits` makes the scene hard in one way."""
    rng = np.random.default_rng(seed)
    spectra = random_spectra(count, bands, rng)
    sharpness = 0.8 if "few pure pixels" in traits else 4
    abundance = np.exp(sharpness * smooth_fields(count, side, rng, min(4, side / 12)))
    brightness = np.exp(rng.normal(0, spread, (side, side)))
    if "no pure pixels" in traits:
        draws = rng.dirichlet(np.full(count, 0.5), 5 * side**2)
        abundance = draws[draws.max(axis=1) < 0.75][: side**2].T.reshape(count, side, side)
    if "rare" in traits:
        distance = np.hypot(*(np.mgrid[:side, :side] - side // 3))
        disc = np.clip(np.sqrt(0.01 / np.pi) * side + 0.5 - distance, 0, 1)
        abundance[:-1] *= (1 - disc) / abundance[:-1].sum(axis=0)
        abundance[-1] = disc
    abundance /= abundance.sum(axis=0)
    if "similar" in traits:
        change = np.log(spectra[:, 1] / spectra[:, 0])
        spectra[:, 1] = spectra[:, 0] * (1 + 0.06 * (change - change.mean()) / change.std())
    if "dark" in traits:
        spectra[:, 0] *= 0.03 / spectra[:, 0].mean()
    if "shade" in traits:
        brightness = np.clip(1 + 0.35 * smooth_fields(1, side, rng, 3)[0], 0.15, 1.3)

    cube = np.tensordot(spectra, abundance, 1)
    if "variable" in traits:
        for spectrum, share in zip(spectra.T, abundance):
            modes = np.log(random_spectra(4, bands, rng))
            change = np.tensordot(modes - modes.mean(axis=0), smooth_fields(4, side, rng, 1.5), 1)
            cube += spectrum[:, None, None] * np.expm1(0.04 * change) * share
    cube *= brightness
    noise = np.sqrt((cube**2).mean()) / 10 ** (snr / 20)
    if "uneven noise" in traits:
        noise = noise * np.exp(rng.normal(0, 1, (bands, 1, 1)))
    cube += noise * rng.normal(size=cube.shape)
    if "stripes" in traits:
        cube[rng.choice(bands, bands // 6, replace=False)] += rng.normal(
            0, 0.05, (bands // 6, 1, side)
        )
        cube[rng.integers(bands, size=15), rng.integers(side, size=15)] = 0
    if "saturated" in traits:
        rows, columns = rng.integers(side, size=(2, 28))
        cube[:, rows[:8], columns[:8]] = np.minimum(20 * cube[:, rows[:8], columns[:8]], 3.2)
        cube[rng.integers(bands, size=20), rows[8:], columns[8:]] = 3.2
    if "ruined bands" in traits:
        ruined = rng.choice(bands, bands // 4, replace=False)
        cube[ruined], spectra[ruined] = rng.uniform(0, 1, cube[ruined].shape), np.nan
    return Mixed(cube.astype("float32"), spectra, abundance)


def as_array(cube):
    return xr.DataArray(cube, dims=("band", "y", "x"))


def angles_and_order(wanted, found):
    """Match spectra one to one, without the product's own code."""
    known = np.isfinite(wanted + found).all(axis=1)
    wanted, found = (m[known] / np.linalg.norm(m[known], axis=0) for m in (wanted, found))
    angles = np.arccos(np.clip(wanted.T @ found, -1, 1))
    rows, order = linear_sum_assignment(angles)
    return angles[rows, order], order


def errors(mixed, result):
    """Return the worst endmember's angle, and the mean RMSE of the fractions."""
    angles, order = angles_and_order(mixed.endmembers, result.endmembers.values)
    squares = (result.abundance.values[order] - mixed.abundance) ** 2
    return angles.max(), np.sqrt(np.nanmean(squares, axis=(1, 2))).mean()


def assert_same_maps(first, second, tolerance=1e-4):
    for name in ("abundance", "guidance", "initial_guidance"):
        np.testing.assert_allclose(first[name].values, second[name].values, atol=tolerance)
    for name in ("residual", "endmembers"):
        np.testing.assert_allclose(first[name].values, second[name].values, 10 * tolerance, 1e-6)


def write_raster(
    path, cube, scale=None, offset=None, band_tags=(), names=None, tags=None, **profile
):
    count, height, width = cube.shape
    profile = {"driver": "GTiff", **UTM, **profile}
    with rasterio.open(
        path, "w", count=count, height=height, width=width, dtype=cube.dtype, **profile
    ) as raster:
        raster.write(cube)
        if scale is not None:
            raster.scales = [scale] * count
        if offset is not None:
            raster.offsets = [offset] * count
        if names:
            raster.descriptions = names
        for band, entries in enumerate(band_tags, 1):
            raster.update_tags(band, **entries)
        raster.update_tags(**(tags or {}))
    return path


def write_envi(path, cube, interleave="bsq", order="<", **entries):
    """Write ENVI by the format's description, without GDAL."""
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    path.write_bytes(cube.transpose(axes).astype(order + "i2").tobytes())
    sizes = dict(zip(("bands", "lines", "samples"), cube.shape))
    layout = {"data_type": 2, "interleave": interleave, "byte_order": int(order == ">")}
    write_header(path.with_suffix(".hdr"), **{**sizes, **layout, **entries})
    return path


def write_header(path, **entries):
    def text(value):
        return "{" + ",\n ".join(map(str, value)) + "}" if np.ndim(value) else value

    lines = (f"{key.replace('_', ' ')} = {text(value)}\n" for key, value in entries.items())
    path.write_text("ENVI\n" + "".join(lines), "utf-8")


def write_spectra(path, spectra, names=None, nm=None):
    names = names or [f"material {number}" for number in range(spectra.shape[1])]
    nm = wavelengths(len(spectra)) if nm is None else nm
    rows = [
        [n + 1, nm[n], *("" if np.isnan(v) else v for v in row)]
        for n, row in enumerate(spectra.tolist())
    ]
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["band", "wavelength_nm", *names], *rows])
    return path


def write_reference(folder, spectra, abundance=None, **profile):
    folder.mkdir()
    write_spectra(folder / "endmembers.csv", spectra)
    if abundance is not None:
        write_raster(folder / "abundance.tif", abundance.astype("float32"), **profile)
    return folder


def read_raster(path):
    with rasterio.open(path) as raster:
        return raster.read()


def read_table(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Return every file below a folder, with its bytes."""
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def run(*words, **settings):
    """Run the real command. Its lines of progress are left out of `stderr`."""
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, **settings)
    done.stderr = PROGRESS_LINE.sub("", done.stderr)
    return done


def run_until(folder, pattern, *words, **settings):
    """Start the command, and return its process once `pattern` matches a path in `folder`.

    The job waits there until `communicate` is called, so it cannot finish before a signal arrives.
    """
    command = [sys.executable, "-c", HELD_COMMAND, *map(str, (folder, pattern, *words))]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(command, text=True, **pipes, **settings)
    assert process.stdout.readline() == "held\n", process.communicate()[1]
    return process


def judge(shared, result, reference):
    """Return what the independent scorer prints: SAD, and RMSE if there is one."""
    printed = subprocess.check_output(
        [sys.executable, shared / "score.py", result, reference], text=True
    )
    return [float(word) for word in printed.split()[1::2]]


def write_features(path, features, crs=None):
    """Write GeoJSON from (geometry, properties) pairs."""
    items = [
        {"type": "Feature", "geometry": shape, "properties": entries} for shape, entries in features
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items, **named}))
    return path


def point(row, column):
    """Return the centre of a pixel on the `UTM` grid."""
    return {"type": "Point", "coordinates": [400_015 + 30 * int(column), 5_799_985 - 30 * int(row)]}


def purest_points(abundance, names, each=4):
    """Return features on each material's purest pixels."""
    return [
        (point(*np.unravel_index(place, share.shape)), {"class": name})
        for share, name in zip(abundance, names)
        for place in np.argsort(-share, axis=None)[:each]
    ]


def noting(texts):
    """Return a `Warn` that adds each warning's text to a list."""
    return lambda code, text, *rest, **named: texts.append(text)


def described(source, **options):
    """Return what is known of a scene before its pixels are read."""
    with open_scenes([source], Options(**options), Monitor()) as (scene,):
        return scene.info


def plot_table(path, abundance, names, count=40, whole=100):
    """Write random pixels of the `UTM` grid as a table of plots, with their true shares."""
    places = np.random.default_rng(0).choice(abundance[0].size, count, replace=False)
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["x", "y", *names])
        for row, column in zip(*np.unravel_index(places, abundance[0].shape)):
            shares = whole * abundance[:, row, column]
            table.writerow([*point(row, column)["coordinates"], *shares.round(4)])
    return path
