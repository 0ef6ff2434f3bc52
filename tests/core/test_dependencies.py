import sys
import sysconfig

import numpy as np
import pytest
import rasterio

from rrlbs.core.dependencies import complaint, install_advice


@pytest.mark.parametrize(
    ("platform", "place"),
    [("win32", "OSGeo4W Shell"), ("darwin", "In Terminal"), ("linux", "In a terminal")],
)
def test_the_advice_names_the_system_and_pins_numpy(monkeypatch, tmp_path, platform, place):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))  # not a conda environment
    advice = install_advice(["rasterio", "xarray"], platform)
    assert place in advice
    assert f'"rasterio>=1.2" "xarray>=0.19" "numpy=={np.__version__}"' in advice


def test_pip_is_told_to_go_on_only_where_python_is_externally_managed(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    assert "--break" not in install_advice(["xarray"], "linux")
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    assert "--user --break-system-packages" in install_advice(["xarray"], "linux")


def test_a_package_that_is_too_old_is_named_before_the_run(monkeypatch):
    assert complaint() is None
    monkeypatch.setattr(rasterio, "__version__", "1.1.5")
    assert "rasterio (it is 1.1.5, and the oldest that works is 1.2)" in complaint()
    monkeypatch.setattr(np, "__version__", "1.19.5")
    assert "newer QGIS" in complaint() and "pip" not in complaint()
