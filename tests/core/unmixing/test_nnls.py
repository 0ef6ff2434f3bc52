import numpy as np
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.spectra.similarity import fractions
from rrlbs.core.unmixing import nnls
from rrlbs.core.unmixing.abundance import Inversion, LinearEstimator
from support import read_raster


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


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([3, 6, 10, 14, 30]), st.sampled_from([0, 1e5]))
def test_smooth_and_nearly_dependent_spectra_are_solved_exactly(seed, count, weight):
    rng = np.random.default_rng(seed)
    endmembers = 0.3 + rng.normal(0, 0.001, (100, count)).cumsum(axis=0).cumsum(axis=0) / 10
    pixels = endmembers @ rng.dirichlet(np.full(count, 0.3), 40).T + rng.normal(0, 0.005, (100, 40))
    pixels[:, :2] *= [0.01, 3]
    # As a row of the matrix, and not in its Gram matrix, a huge weight on the sum does no harm.
    rows = np.vstack([endmembers, np.full(count, weight)])
    expected = [scipy.optimize.nnls(rows, np.r_[x, weight], maxiter=999)[0] for x in pixels.T]
    found = Inversion(endmembers, np.ones(100), np.inf if weight else 0).amounts(pixels)
    np.testing.assert_allclose(found.T, expected, atol=1e-4)


def test_pixels_far_from_every_endmember_still_sum_to_one():
    endmembers = np.array([[1.0, 0], [0, 1], [1, 2]])
    pixels = np.outer([1, 1, 1], [-1e9, 0, 1e9])
    found = Inversion(endmembers, np.ones(3), np.inf).amounts(pixels)
    np.testing.assert_allclose(found, [[1, 1, 0], [0, 0, 1]], atol=1e-6)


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


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([3, 25, 38]), st.booleans())
def test_the_active_set_method_settles_on_scipys_solution_from_any_start(seed, count, cold):
    endmembers, pixels = problem(seed, count)
    pixels[:, 0], pixels[:, 1], pixels[:, 2] = 0, -1, endmembers[:, 1]
    start = np.random.default_rng(seed).normal(size=(count, 25)).clip(0) * (not cold)
    found, unsettled = nnls.solve_active_set(
        endmembers.T @ endmembers, endmembers.T @ pixels, start
    )
    expected = [scipy.optimize.nnls(endmembers, x)[0] for x in pixels.T]
    assert len(unsettled) <= 1  # the exact fit has only rounding to go by
    np.testing.assert_allclose(
        np.delete(found.T, unsettled, 0), np.delete(expected, unsettled, 0), atol=1e-7
    )


def test_a_real_library_maps_as_scipy_does_despite_float32(shared):
    library = read_library(shared / "field/libraries/library_berlin.sli", print)
    spectra = np.column_stack([spectrum.values for spectrum in library.spectra]) / 1e4
    pixels = read_raster(shared / "surveyed/berlin/scene.tif")[:, ::4, ::4].reshape(177, -1)
    pixels = (pixels[:, pixels.min(axis=0) > -999] / 1e4).astype("f4")
    estimator = LinearEstimator.of(Inversion(spectra, np.ones(177)))
    seen = (axes.T.astype("f4") @ pixels for axes in (estimator.projection, estimator.basis))
    expected = np.transpose([scipy.optimize.nnls(spectra, x)[0] for x in pixels.T])
    np.testing.assert_allclose(estimator.estimate(*seen)[0], fractions(expected), atol=2e-4)
