"""The defaults, on generated scenes that are each hard in one way, and on the real ones."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import nnls

import rrlbs
from rrlbs.core.evaluation.experiment import true_guidance
from rrlbs.core.spectra.similarity import spectral_angles
from support import angles_and_order, as_array, errors, judge, mix, read_raster

#: Each scene's traits, and the limit for its worst endmember's angle.
HARD = {
    (): 0.01,
    ("no pure pixels",): 0.05,
    ("rare",): 0.015,
    ("similar",): 0.01,
    ("dark",): 0.04,
    ("shade",): 0.01,
    ("stripes",): 0.04,
    ("saturated",): 0.01,
    ("uneven noise",): 0.02,
    ("ruined bands",): 0.01,
    ("variable",): 0.03,
    ("variable", "rare"): 0.05,
    ("variable", "no pure pixels"): 0.1,
}


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize("traits", HARD, ids=str)
def test_hard_scenes(traits, seed):
    mixed = mix(seed=seed, traits=traits, snr=40 if "variable" in traits else 30)
    angle, rmse = errors(mixed, rrlbs.unmix(as_array(mixed.cube), 5))
    assert angle < HARD[traits]
    # Noise limits the fractions, so the yardstick is what SciPy gets from the true endmembers.
    good = np.isfinite(mixed.endmembers[:, 0])
    pixels, wanted = (v.reshape(len(v), -1)[:, ::7] for v in (mixed.cube[good], mixed.abundance))
    best = np.array([nnls(mixed.endmembers[good], pixel)[0] for pixel in pixels.T]).T
    assert rmse < np.sqrt(((best / best.sum(axis=0) - wanted) ** 2).mean(axis=1)).mean() + 0.015


@pytest.mark.parametrize("seed", [0, 1])
def test_varying_materials_with_few_pure_pixels_are_not_pulled_in_among_the_mixtures(seed):
    """Means of the purest pixels, as suit a sparse scene, are over 0.11 rad and 0.1 out."""
    mixed = mix(3, 60, 60, seed, ("variable", "few pure pixels"), snr=40)
    angle, rmse = errors(mixed, rrlbs.unmix(as_array(mixed.cube), 3))
    assert angle < 0.095
    assert rmse < 0.075


@pytest.mark.parametrize(("traits", "low", "high"), [((), 0.5, 1), (("few pure pixels",), 0, 0)])
def test_the_scene_decides_how_sparse_it_is(tmp_path, traits, low, high):
    cube = mix(3, 60, 60, 0, ("variable", *traits), snr=40).cube
    rrlbs.unmix(as_array(cube), 3, output=tmp_path / "out", report=False)
    assert low <= json.loads((tmp_path / "out/run.json").read_text())["fit"]["sparseness"] <= high


def test_black_water_does_not_inflate_the_land(shared):
    """EnMAP's water is at 0.2% reflectance, so a trace of it in a spectrum looks like much area."""
    tiles = sorted((shared / "field/enmap").glob("*.tif"))
    infrared = np.array([read_raster(tile)[70] for tile in tiles])
    results = rrlbs.unmix(tiles, 3)
    water = np.array([result.abundance.values[-1] for result in results])
    assert results[0].endmembers.max() < 1
    assert np.nanmean(water[infrared < 200]) > 0.9
    assert np.nanmean(water[infrared > 2500]) < 0.15


@pytest.mark.parametrize("count", [2, 3, 8, 15])
def test_few_and_many_materials(count):
    mixed = mix(count, side=110, seed=count)
    result = rrlbs.unmix(as_array(mixed.cube), "auto")
    assert result.sizes["endmember"] == count
    angle, rmse = errors(mixed, result)
    assert angle < 0.02
    assert rmse < 0.03


def test_the_sample_of_a_large_scene_keeps_a_material_on_a_thousandth_of_it():
    mixed = mix(3, 40, 400, seed=5)
    rare = np.linspace(0.6, 0.1, 40)
    mixed.cube[:, 200:213, 100:113] = rare[:, None, None] + np.random.default_rng(0).normal(
        0, 0.01, (40, 13, 13)
    )
    found = rrlbs.unmix(as_array(mixed.cube), 4).endmembers.values
    assert angles_and_order(np.c_[mixed.endmembers, rare], found)[0].max() < 0.02


@pytest.mark.parametrize("traits", [(), ("variable",)])
def test_scale_and_tiling_do_not_matter(traits):
    cube = mix(4, 50, 40, seed=2, traits=traits).cube
    plain = rrlbs.unmix(as_array(cube), 4)
    for factor in (1e-6, 37.0, 1e12):
        scaled = rrlbs.unmix(as_array(cube * np.float32(factor)), 4)
        np.testing.assert_allclose(scaled.abundance, plain.abundance, atol=1e-3)
        np.testing.assert_allclose(scaled.endmembers / factor, plain.endmembers, rtol=1e-2)
    tiled = rrlbs.unmix(as_array(np.tile(cube, (1, 10, 10))), 4)
    assert angles_and_order(plain.endmembers.values, tiled.endmembers.values)[0].max() < 0.02


TARGETS = {
    "jasper": (4, 0.045, 0.035, 1),
    "jasper-noisy": (4, 0.045, 0.035, 1),
    "samson": (3, 0.025, 0.025, 1),
    "samson-noisy": (3, 0.025, 0.025, 1),
    "urban-synthetic": (4, 0.010, 0.015, 0),
    "cuprite-synthetic": (12, 0.020, 0.060, 2),
}


@pytest.mark.parametrize("name", TARGETS)
def test_benchmark_scenes(shared, tmp_path, name):
    count, most_sad, most_rmse, count_slack = TARGETS[name]
    folder = shared / "scenes" / name
    if not folder.exists():
        folder = tmp_path / name
        subprocess.run([sys.executable, shared / "make_scene.py", name, folder], check=True)
    rrlbs.unmix(folder / "scene.tif", count, output=tmp_path / "out", report=False)
    sad, rmse = judge(shared, tmp_path / "out", folder)
    assert sad <= most_sad
    assert rmse <= most_rmse
    scores = rrlbs.evaluate(tmp_path / "out", folder)
    assert (scores.mean_sad, scores.mean_rmse) == pytest.approx((sad, rmse), abs=6e-5)
    assert abs(rrlbs.count(folder / "scene.tif").recommended - count) <= count_slack


def test_many_endmembers_of_a_real_scene_stay_near_its_pixels(shared):
    cube = read_raster(shared / "scenes/jasper/scene.tif")
    found = rrlbs.unmix(as_array(cube), 12).endmembers.values
    used = np.isfinite(found[:, 0])
    assert spectral_angles(found[used], cube[used].reshape(used.sum(), -1)).min(axis=1).max() < 0.15


def test_learning_halves_the_guidance_error_on_jasper(shared):
    result = rrlbs.unmix(shared / "scenes/jasper/scene.tif", 4)
    wanted = true_guidance(read_raster(shared / "scenes/jasper/abundance.tif"))
    learned, initial = (
        np.sqrt(((result[n].values - wanted) ** 2).mean()) for n in ("guidance", "initial_guidance")
    )
    assert learned <= initial / 2


def test_scale_and_tiling_do_not_matter_on_jasper(shared):
    cube = read_raster(shared / "scenes/jasper/scene.tif")
    plain, scaled, tiled = (
        rrlbs.unmix(as_array(c), 4) for c in (cube, cube * 0.37, np.tile(cube, (1, 3, 3)))
    )
    np.testing.assert_allclose(scaled.abundance, plain.abundance, atol=1e-3)
    assert angles_and_order(plain.endmembers.values, tiled.endmembers.values)[0].max() < 0.02
