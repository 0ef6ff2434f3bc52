"""Shapes to pixels, and vector files to shapes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine, features

from rrlbs.core.io.geometry import marked_pixels
from rrlbs.core.io.grid import Grid

GRID = Grid(20, 30, Affine(24, 18, 1000, 18, -24, 5000))


def polygon(corners):
    ring = [GRID.locate(*corner) for corner in (*corners, corners[0])]
    return {"type": "Polygon", "coordinates": [ring]}


@given(st.integers(0, 10**6))
def test_a_polygon_marks_what_drawing_it_on_the_whole_grid_does(seed):
    shape = polygon(np.random.default_rng(seed).uniform(-10, 40, (3, 2)).tolist())
    drawn = np.argwhere(features.geometry_mask([shape], (20, 30), GRID.transform, invert=True))
    found = marked_pixels(shape, GRID)
    assert found.tolist() == drawn.tolist() or not len(drawn)


@pytest.mark.parametrize(
    ("shape", "wanted"),
    [
        (polygon([(3.1, 5.1), (3.3, 5.1), (3.1, 5.3)]), [[5, 3]]),
        (
            {"type": "MultiPoint", "coordinates": [GRID.locate(*p) for p in ((1.5, 2.5), (-1, 3))]},
            [[2, 1]],
        ),
        ({"type": "Point", "coordinates": [*GRID.locate(29.9, 19.9), 100]}, [[19, 29]]),
        ({"type": "Point", "coordinates": GRID.locate(30.1, 19.9)}, []),
        ({"type": "Point", "coordinates": []}, []),
    ],
)
def test_small_and_stray_shapes(shape, wanted):
    assert marked_pixels(shape, GRID).tolist() == wanted


@pytest.mark.parametrize("y", [4.5, -4.5])
def test_with_no_georeferencing_y_may_count_either_way(y):
    assert marked_pixels({"type": "Point", "coordinates": [2.5, y]}, Grid(9, 9)).tolist() == [
        [4, 2]
    ]
