"""An error from reading an argument's file names that argument."""

import numpy as np
import pytest

import rrlbs

CUBE = np.random.default_rng(0).random((20, 20, 12))
CALLS = [
    ("library", lambda path: rrlbs.unmix(CUBE, 3, library=path)),
    ("library", lambda path: rrlbs.abundance(CUBE, path)),
    ("library", lambda path: rrlbs.cover(CUBE, path)),
    ("samples", lambda path: rrlbs.cover(CUBE, samples=path)),
    ("plots", lambda path: rrlbs.cover(CUBE, plots=path)),
    ("model", lambda path: rrlbs.apply(CUBE, path)),
    ("model", lambda path: rrlbs.change([CUBE, CUBE], path)),
    ("endmembers", lambda path: rrlbs.identify(path)),
    ("library", lambda path: rrlbs.identify(CUBE[0], path)),
    ("result", lambda path: rrlbs.merge(path, "a,b")),
    ("result", lambda path: rrlbs.plots(path)),
    ("result", lambda path: rrlbs.evaluate(path, path.with_name("plots.gpkg"))),
]


@pytest.mark.parametrize(("parameter", "call"), CALLS)
def test_a_missing_file_is_the_fault_of_its_argument(tmp_path, parameter, call):
    with pytest.raises(rrlbs.InputError) as raised:
        call(tmp_path / "missing.csv")
    assert raised.value.parameter == parameter
