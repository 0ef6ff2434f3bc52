import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rrlbs
from rrlbs.core.unmixing import guidance
from support import as_array


@pytest.mark.parametrize(
    ("abundance", "expected"),
    [
        ([1, 0, 0, 0], 0.75),
        ([0.25] * 4, 0),
        # 1 - 2 (0.1 · 3.5 + 0.2 · 2.5 + 0.3 · 1.5 + 0.4 · 0.5) / 4
        ([0.4, 0.1, 0.3, 0.2], 0.25),
        # 1 - 2 (0 · 2.5 + 0.25 · 1.5 + 0.75 · 0.5) / 3, from amounts that do not sum to 1
        ([6, 0, 2], 0.5),
        ([0, 0, 0], 0),
    ],
)
def test_gini_of_worked_examples(abundance, expected):
    assert guidance.gini(np.array(abundance, float)[:, None])[0] == pytest.approx(expected)


@given(st.integers(2, 40), st.integers(0, 99))
def test_gini_is_the_papers_sorted_sum(count, seed):
    abundance = np.random.default_rng(seed).random((count, 9)) ** 3
    ranks = (count - np.arange(1, count + 1) + 0.5) / count
    printed = 1 - 2 * ranks @ np.sort(abundance, axis=0) / abundance.sum(axis=0)
    np.testing.assert_allclose(guidance.gini(abundance), printed, atol=1e-12)


def test_a_constant_map_rescales_to_the_middle():
    assert guidance.rescale_to_own_range(np.full(4, 0.7)).tolist() == [0.25] * 4


def test_the_penalty_slope_is_the_penalty_derivative():
    abundance, h, step = np.array([[0.3], [0.05]]), np.array([0.4]), np.array([[0], [1e-7]])
    change = guidance.penalty(abundance + step, h) - guidance.penalty(abundance - step, h)
    assert guidance.penalty_slope(abundance, h)[1, 0] == pytest.approx(change / 2e-7)


@pytest.mark.parametrize("block_pixels", [None, 1, 4])
def test_initial_guidance_at_borders_and_next_to_no_data(block_pixels):
    # a and b are a squared distance of 2 apart, so with σ = 2 their similarity is 1/e.
    a, b, hole = [2, 1], [1, 2], [np.nan] * 2
    cube = np.array([[a, a, b], [a, hole, b], [a, b, b]], float).transpose(2, 0, 1)
    s = np.exp(-1)
    half = (1 + s) / 2
    means = np.array([[1, half, half], [1, np.nan, 1], [half, half, 1]])
    result = rrlbs.unmix(as_array(cube), 2, sigma=2, block_pixels=block_pixels)
    np.testing.assert_allclose(
        result.initial_guidance, (means - half) / (2 * (1 - half)), atol=1e-6
    )


def test_initial_guidance_equals_a_loop_over_neighbours():
    rng = np.random.default_rng(0)
    cube = rng.random((5, 7, 9))
    cube[:, rng.random((7, 9)) < 0.2] = np.nan
    means = np.full((7, 9), np.nan)
    for y, x in np.argwhere(np.isfinite(cube[0])):
        places = [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]
        others = [cube[:, i, j] for i, j in places if 0 <= i < 7 and 0 <= j < 9]
        alike = [np.exp(-((o - cube[:, y, x]) ** 2).sum() / 0.8) for o in others if o[0] == o[0]]
        means[y, x] = np.mean(alike or [0])
    expected = (means - np.nanmin(means)) / (2 * (np.nanmax(means) - np.nanmin(means)))
    result = rrlbs.unmix(as_array(cube), 2, sigma=0.8, block_pixels=4)
    np.testing.assert_allclose(result.initial_guidance, expected, atol=1e-5)
