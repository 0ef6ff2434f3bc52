"""A small run of each job, in a folder whose name troubles shells, patterns and code pages."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from zipfile import ZipFile

import numpy as np
import pytest

import interface
from rrlbs.core.result.record import quoted
from support import (
    COMMAND,
    angles_and_order,
    purest_points,
    read_raster,
    read_table,
    run,
    wavelengths,
    write_envi,
    write_features,
    write_raster,
    write_reference,
)

pytestmark = pytest.mark.windows
NAMES = ["forêt", "水", "R&D"]


def succeed(*words):
    done = run(*words)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.strip().split("\n")


def maps(result):
    assert not list(result.glob(".*")), "a hidden folder is left"
    return read_raster(result / "abundance.tif")


def repeated(result, elsewhere):
    """Give a result's recorded command to the system's shell, and return the new maps."""
    arguments = json.loads((result / "run.json").read_bytes())["command"].removeprefix("rrlbs")
    subprocess.run(quoted(COMMAND) + arguments, shell=True, cwd=elsewhere, check=True)
    return maps(elsewhere / "repeat")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small):
    """The scene, its truth and a first result."""
    folder = tmp_path_factory.mktemp("jobs") / "R&D_(é)^森林[1]"
    folder.mkdir()
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    write_raster(folder / "scene.tif", small.cube, scale=1e-4, band_tags=tags)
    write_reference(folder / "truth", small.endmembers, small.abundance)
    succeed("unmix", folder / "scene.tif", "-k", 3, "-o", folder / "first run", "--dominant")
    return folder


@pytest.fixture
def out(folder, request):
    return folder / f"{request.node.name} 100%"


def test_no_job_is_missing_here():
    assert {f"test_{name}" for name in interface.commands()} <= set(globals())


def test_unmix(tmp_path, folder, small):
    first = folder / "first run"
    rows = read_table(first / "endmembers.csv")
    spectra = np.array([list(row.values())[-3:] for row in rows], float)
    angles, order = angles_and_order(small.endmembers, spectra)
    assert angles.max() < 0.03 and np.abs(maps(first)[order] - small.abundance).mean() < 0.03
    assert "森林" in (first / "report.html").read_text("utf-8")
    np.testing.assert_allclose(repeated(first, tmp_path), maps(first), atol=1e-5)


def test_abundance(folder, out, small):
    succeed("abundance", folder / "scene.tif", "--library", folder / "truth", "-o", out)
    assert np.abs(maps(out) - small.abundance).mean() < 0.03


def test_cover(folder, out, small):
    samples = write_features(folder / "s.json", purest_points(small.abundance, NAMES), "EPSG:32633")
    succeed("cover", folder / "scene.tif", "--samples", samples, "--classes", "class", "-o", out)
    names = json.loads((out / "run.json").read_bytes())["names"]
    assert np.abs(maps(out)[[names.index(n) for n in NAMES]] - small.abundance).mean() < 0.1


def test_apply(folder, out):
    succeed("apply", folder / "scene.tif", "--model", folder / "first run", "-o", out)
    np.testing.assert_allclose(maps(out), maps(folder / "first run"), atol=1e-4)


def test_merge(tmp_path, folder, out):
    succeed("merge", folder / "first run", "--names", '水,"dry, R&D",水', "-o", out)
    first = maps(folder / "first run")
    np.testing.assert_allclose(maps(out), [first[0] + first[2], first[1]], atol=1e-5)
    np.testing.assert_array_equal(repeated(out, tmp_path), maps(out))


def test_count(folder, out):
    assert succeed("count", folder / "scene.tif", "-o", out / "count.csv")[-1] == "3"
    assert len(read_table(out / "count.csv")) >= 3


def test_identify(folder, out):
    succeed("identify", folder / "first run", "--library", folder / "truth", "-o", out / "a.csv")
    verdicts = [row["verdict"] for row in read_table(out / "a.csv") if row["rank"] == "1"]
    assert verdicts == ["match"] * 3


def test_evaluate(folder, out):
    scores = succeed("evaluate", folder / "first run", folder / "truth", "-o", out)[-1].split()
    assert max(map(float, scores[1::2])) < 0.04 and (out / "error.tif").exists()


def test_plots(folder, out):
    succeed("plots", folder / "first run", "--count", 7, "-o", out / "é.gpkg")
    with closing(sqlite3.connect(out / "é.gpkg")) as database:
        assert database.execute("SELECT max(plot) FROM plots").fetchone() == (7,)
    succeed("evaluate", folder / "first run", folder / "first run/abundance.tif", "-o", out)
    assert [float(row["mae"]) < 1e-6 for row in read_table(out / "evaluation.csv")] == [True] * 3


def test_change(folder, out):
    dates = [folder / "scene.tif"] * 2
    succeed("change", *dates, "--model", folder / "first run", "-o", out)
    assert not read_raster(out / "scene-2/changed.tif").any()


def test_compare(folder, out):
    given = folder / "scene.tif", "--reference", folder / "truth", "--methods", "vca", "--runs", 1
    succeed("compare", *given, "-o", out)
    means = [row for row in read_table(out / "comparison.csv") if row["endmember"] == "mean"]
    assert [float(row["sad_mean"]) < 0.1 for row in means] == [True]


def test_demo(out):
    assert float(succeed("demo", "-o", out)[-2].split()[1]) < 0.01
    assert len(maps(out)) == 5


def test_an_archive_is_unpacked_and_leaves_nothing(tmp_path, folder, small):
    write_envi(tmp_path / "é.bsq", small.cube)
    with ZipFile(folder / "scene.zip", "w") as archive:
        for name in ("é.bsq", "é.hdr"):
            archive.write(tmp_path / name, f"inside/{name}")
    temporary = folder / "temporary"
    temporary.mkdir()
    done = run("count", folder / "scene.zip", env={**os.environ, "TMPDIR": str(temporary)})
    assert done.stdout.split()[-1:] == ["3"], done.stderr
    assert not list(temporary.iterdir())


@pytest.mark.skipif(sys.platform != "win32", reason="other systems allow these names")
@pytest.mark.parametrize(("name", "fault"), [("out ", "ends in a space"), ("nul", "a device")])
def test_an_output_that_windows_forbids(tmp_path, folder, name, fault):
    done = run("unmix", folder / "scene.tif", "-k", 3, "-o", name, cwd=tmp_path)
    assert done.returncode == 1 and fault in done.stderr and not list(tmp_path.iterdir())
