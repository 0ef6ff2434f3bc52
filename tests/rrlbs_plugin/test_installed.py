"""The zip, installed by QGIS's own installer into an empty profile, and run by qgis_process."""

import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

import qgis_support
import rrlbs
from support import ROOT, judge, plot_table, purest_points, read_raster, read_table, write_features

pytestmark = pytest.mark.qgis


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    qgis_support.application()
    from pyplugin_installer.unzip import unzip

    folder = tmp_path_factory.mktemp("profile")
    subprocess.run(
        [sys.executable, ROOT / "tools/build_plugin.py", folder / "rrlbs.zip"], check=True
    )
    names = ZipFile(folder / "rrlbs.zip").namelist()
    assert {"rrlbs/LICENSE", "rrlbs/metadata.txt"} <= set(names)
    assert not [name for name in names if "/tests/" in name or name.endswith((".sh", ".pyc"))]
    plugins = folder / "profiles/default/python/plugins"
    os.makedirs(plugins)
    unzip(str(folder / "rrlbs.zip"), str(plugins))
    (plugins / "rrlbs").rename(plugins / "any_name")
    profile = qgis_support.Profile(folder)
    assert profile.call("plugins", "enable", "any_name").returncode == 0
    return profile


def test_jasper_through_qgis_process(tmp_path, profile, shared):
    jasper = shared / "scenes/jasper"
    scene = tmp_path / "scene.tif"
    scene.write_bytes((jasper / "scene.tif").read_bytes())  # QGIS leaves statistics beside a layer
    outputs = {name: tmp_path / f"{name.lower()}.tif" for name in ("ABUNDANCE", "GUIDANCE")}
    profile.run(
        "rrlbs:unmix",
        INPUT=scene,
        ENDMEMBER_COUNT=4,
        ENDMEMBERS=tmp_path / "endmembers.csv",
        **outputs,
    )
    sad, rmse = judge(shared, tmp_path, jasper)
    assert sad <= 0.045 and rmse <= 0.035
    np.testing.assert_allclose(
        read_raster(outputs["ABUNDANCE"]), rrlbs.unmix(scene, 4).abundance, atol=1e-4
    )


def test_numbers_choices_and_booleans_as_text(tmp_path, profile, scene):
    counted = profile.run("rrlbs:count", INPUT=scene)
    assert counted.pop("EVIDENCE").endswith(".csv") and counted.pop("REPORT").endswith(".html")
    assert counted == {"ENDMEMBER_COUNT": 3, "SUBSPACE_SIZE": 3}
    options = {"INIT": "vca", "NO_REFINE": "no", "SEED": 3, "SPARSITY": "0.5"}
    profile.run(
        "rrlbs:unmix", INPUT=scene, ENDMEMBER_COUNT=3, ABUNDANCE=tmp_path / "a.tif", **options
    )
    expected = rrlbs.unmix(scene, 3, init="vca", seed=3, sparsity=0.5).abundance
    np.testing.assert_allclose(read_raster(tmp_path / "a.tif"), expected, atol=1e-5)


def test_a_saved_model_runs_headless(tmp_path, profile, scene, truth):
    outputs = {"unmix:Abundance": "a.tif", "unmix:Report": "r.html", "identify:Ranking": "r.csv"}
    model = ROOT / "rrlbs_plugin/models/count_unmix_identify.model3"
    paths = {name: tmp_path / file for name, file in outputs.items()}
    profile.run(model, scene=scene, library=truth / "endmembers.csv", **paths)
    assert [row["verdict"] for row in read_table(tmp_path / "r.csv") if row["rank"] == "1"] == [
        "match"
    ] * 3


def test_the_zips_model_goes_from_samples_and_plots_to_areas(tmp_path, profile, scene, small):
    plugins = Path(profile.environment["HOME"], "profiles/default/python/plugins")
    marks = purest_points(small.abundance, "abc")
    files = {
        "samples": write_features(tmp_path / "samples.geojson", marks, "EPSG:32633"),
        "plots": plot_table(tmp_path / "plots.csv", small.abundance, "abc", whole=1),
        "check:Report before correction": tmp_path / "before.html",
        "correct:Corrected areas": tmp_path / "areas.csv",
        "correct:Corrected cover": tmp_path / "cover.tif",
        "correct:Report": tmp_path / "after.html",
    }
    model = plugins / "any_name/rrlbs_plugin/models/corrected_areas.model3"
    profile.run(model, scene=scene, classes="class", **files)
    rows = read_table(tmp_path / "areas.csv")
    assert all("corrected by 40 plots" in row["bounds"] for row in rows)
    np.testing.assert_allclose(
        [float(row["percent"]) for row in rows], 100 * small.abundance.mean(axis=(1, 2)), atol=1.5
    )
    assert "RMSE" in (tmp_path / "before.html").read_text("utf-8")


@pytest.mark.parametrize("package", ["rasterio", "xarray"])
def test_without_a_package_it_is_listed_and_a_run_says_what_to_do(
    tmp_path, profile, scene, package
):
    (tmp_path / f"{package}.py").write_text("raise ImportError('not here')")
    assert "rrlbs:unmix" in profile.call("list", PYTHONPATH=str(tmp_path)).stdout
    words = ("run", "rrlbs:unmix", "--", f"INPUT={scene}", f"ABUNDANCE={tmp_path / 'a.tif'}")
    done = profile.call(*words, PYTHONPATH=str(tmp_path))
    assert done.returncode != 0
    assert f"sudo apt install python3-{package}" in done.stderr and "Traceback" not in done.stderr


def test_a_headless_run_never_imports_the_panel(tmp_path, profile, scene):
    words = ("run", "rrlbs:count", "--", f"INPUT={scene}")
    imported = profile.call(*words, PYTHONPROFILEIMPORTTIME="1").stderr
    assert "any_name.rrlbs_plugin.plugin" in imported and "rrlbs_plugin.panel" not in imported
