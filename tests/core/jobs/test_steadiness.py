"""Blind maps of real scenes hold still, and say where they cannot."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import rrlbs
from rrlbs.core.unmixing import rrlbs as method
from rrlbs.core.unmixing.descent import descend
from support import as_array, read_raster


def moved(first, second):
    overlap = np.minimum(first[:, None], second).mean(axis=(2, 3))
    return 1 - overlap[linear_sum_assignment(-overlap)].sum()


@pytest.mark.newest_only
def test_another_seed_on_the_mirrored_city(shared):
    cube = read_raster(shared / "surveyed/berlin/scene.tif")
    plain, mirrored = (
        rrlbs.unmix(as_array(cube), 6),
        rrlbs.unmix(as_array(cube[..., ::-1]), 6, seed=1),
    )
    assert moved(plain.abundance.values, mirrored.abundance.values[..., ::-1]) < 0.1


@pytest.mark.newest_only
def test_too_many_endmembers_for_the_city_are_called_unstable(shared):
    cube = read_raster(shared / "surveyed/berlin/scene.tif")
    lines = rrlbs.unmix(as_array(cube), 7).warnings.split("\n")
    (warning,) = (line for line in lines if "unstable" in line)
    whole = re.fullmatch(
        r"(?:endmember \d is unstable: only \d+ of 24 restarts found it\. )+Such an endmember may "
        r"stand for several materials\. With (\d) endmembers the result is stable\.",
        warning,
    )
    assert "unstable" not in rrlbs.unmix(as_array(cube), int(whole[1])).warnings


@pytest.mark.newest_only
def test_where_the_starts_disagree_the_options_act_on_the_descent_that_is_reported(
    shared, tmp_path, monkeypatch
):
    minima = []
    monkeypatch.setattr(method, "descend", lambda *given: noted(descend(*given)))

    def noted(minimum):
        minima.append(minimum)
        return minimum

    def fit(**options):
        scene = shared / "surveyed/berlin/scene.tif"
        result = rrlbs.unmix(scene, 6, output=tmp_path, overwrite=True, report=False, **options)
        record = json.loads((tmp_path / "run.json").read_text())
        assert record["fit"]["start"] == "the mean of 128 starts"
        assert record["objective"] == minima[-1].objective != minima[-2].objective
        assert record["fit"]["iterations"] == 10 * len(record["objective"])
        return result.abundance.values, record["fit"]

    plain, record = fit()
    assert record["converged"] and record["iterations"] > 20
    assert moved(plain, fit(guidance_mode="initial")[0]) > 0.003
    for options, ending in (
        ({"max_iterations": 10}, (10, False)),
        ({"tolerance": 0.5}, (20, True)),
    ):
        maps, record = fit(**options)
        assert moved(plain, maps) > 0.003
        assert (record["iterations"], record["converged"]) == ending


def test_where_the_starts_agree_the_tolerance_ends_the_descent_too(scene, tmp_path):
    rrlbs.unmix(scene, 3, tolerance=0.5, output=tmp_path / "out", report=False)
    record = json.loads((tmp_path / "out/run.json").read_text())["fit"]
    assert (record["start"], record["iterations"]) == ("the best of 8 starts", 20)


def test_the_shoreline_gets_no_endmember(shared):
    results = rrlbs.unmix(sorted((shared / "field/enmap").glob("*.tif")), "auto")
    assert (results[0].endmembers.mean("band") < 0.02).sum() == 1
    assert np.min(np.mean([tile.abundance.mean(("y", "x")) for tile in results], axis=0)) > 0.09
