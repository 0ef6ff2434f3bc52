import numpy as np
import pytest
from rasterio import Affine
from rasterio.crs import CRS

from rrlbs.core.io.grid import Grid, pixel_areas


def total(height, width, transform, epsg):
    grid = Grid(height, width, transform, CRS.from_epsg(epsg))
    return np.broadcast_to(pixel_areas(grid, 0, height), (height, width)).sum()


def test_the_whole_globe_has_the_ellipsoids_area():
    assert total(720, 4, Affine(90, 0, -180, 0, -0.25, 90), 4326) == pytest.approx(
        5.10065622e14, rel=1e-5
    )


def test_projected_areas():
    assert total(2, 5, Affine(24, 18, 4e5, 18, -24, 58e5), 32633) == pytest.approx(9000)
    assert total(1, 1, Affine(100, 0, 1e6, 0, -100, 2e5), 2263) == pytest.approx(929.034, rel=1e-5)


def test_web_mercator_is_corrected():
    # At 60° north its metres are about half a metre each.
    assert total(2, 2, Affine(10, 0, 0, 0, -10, 8_399_738), 3857) == pytest.approx(100, rel=0.005)


def test_without_a_crs_the_area_is_unknown():
    assert np.isnan(pixel_areas(Grid(2, 2, Affine.scale(30)), 0, 2)).all()


def test_a_system_in_grads():
    grads, degrees = (
        total(1, 1, Affine(size, 0, 0, 0, -size, size), epsg)
        for size, epsg in ((1, 4807), (0.9, 4275))
    )
    assert grads == pytest.approx(degrees)
