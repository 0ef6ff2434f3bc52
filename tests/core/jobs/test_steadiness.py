"""Blind maps of real scenes hold still, and say where they cannot."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import rrlbs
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
    assert (
        "does not decide every endmember. Few of the independent starts found endmember"
        in plain.warnings
    )
    steady = int(plain.warnings.split("With ")[1].split()[0])
    assert "does not decide" not in rrlbs.unmix(as_array(cube), steady).warnings


def test_the_shoreline_gets_no_endmember(shared):
    results = rrlbs.unmix(sorted((shared / "field/enmap").glob("*.tif")), "auto")
    assert (results[0].endmembers.mean("band") < 0.02).sum() == 1
    assert np.min(np.mean([own.abundance.mean(("y", "x")) for own in results], axis=0)) > 0.09
