import numpy as np
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from rrlbs.core.model import nnls
from rrlbs.core.model.mapping.abundance import Inversion
from rrlbs.core.model.metrics import fractions


def problem(seed, count):
    rng = np.random.default_rng(seed)
    endmembers = 1 + 0.3 * rng.random((40, count))  # alike, as real spectra are
    return endmembers, endmembers @ rng.normal(0.2, 0.3, (count, 25)) + rng.normal(
        0, 0.05, (40, 25)
    )


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from([2, 4, 9, 15, 30]))
def test_variable_brightness_equals_scipy(seed, count):
    endmembers, pixels = problem(seed, count)
    roots = np.linspace(0.1, 1, 40)
    expected = [scipy.optimize.nnls(endmembers * roots[:, None], x * roots)[0] for x in pixels.T]
    np.testing.assert_allclose(
        Inversion(endmembers, roots**2).amounts(pixels).T, expected, atol=1e-5
    )


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(2, 7))
def test_fixed_brightness_equals_scipy(seed, count):
    endmembers, pixels = problem(seed, count)
    found = Inversion(endmembers, np.ones(40), np.inf).amounts(pixels)
    for pixel, shares in list(zip(pixels.T, found.T))[:5]:
        best = scipy.optimize.minimize(
            lambda a, x=pixel: ((endmembers @ a - x) ** 2).mean(),
            np.full(count, 1 / count),
            method="SLSQP",
            bounds=[(0, 1)] * count,
            constraints={"type": "eq", "fun": lambda a: a.sum() - 1},
            options={"ftol": 1e-14, "maxiter": 500},
        )
        np.testing.assert_allclose(shares, best.x, atol=2e-3)


def test_repeated_endmembers_still_fit():
    endmembers = np.array([[1.0, 1, 0], [0, 0, 1], [1, 1, 1]])
    pixels = endmembers @ np.array([[0.2], [0.3], [0.5]])
    np.testing.assert_allclose(endmembers @ nnls.fit(endmembers, pixels), pixels, atol=1e-5)


def test_a_dark_material_gets_only_the_room_that_is_left():
    endmembers = np.array([[0.4, 0.002], [0.4, 0], [0.4, 0]])
    land = np.array([[0.41], [0.4], [0.4]])
    assert fractions(Inversion(endmembers, np.ones(3)).amounts(land))[1] > 0.8
    assert fractions(Inversion(endmembers, np.ones(3), 0, 1e-3).amounts(land))[1] < 0.02
    shore = endmembers @ np.array([[0.4], [0.6]])
    np.testing.assert_allclose(
        Inversion(endmembers, np.ones(3), 0, 1e-3).amounts(shore).ravel(), [0.4, 0.6], atol=1e-4
    )
