import sys

import numpy as np
import pytest

from rrlbs.core.dependencies import install_advice


@pytest.mark.parametrize(
    ("platform", "place"),
    [("win32", "OSGeo4W Shell"), ("darwin", "In Terminal"), ("linux", "In a terminal")],
)
def test_the_advice_names_the_system_and_pins_numpy(monkeypatch, tmp_path, platform, place):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))  # not a conda environment
    advice = install_advice(["rasterio", "xarray"], platform)
    assert place in advice
    assert f'rasterio xarray "numpy=={np.__version__}"' in advice
