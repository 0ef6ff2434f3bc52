"""The fast updates against the paper's, and the paper's against its theorem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrlbs.core.unmixing import paper, solver
from rrlbs.core.unmixing.guidance import penalty_slope


def factors(seed, count=3, bands=12, size=60):
    rng = np.random.default_rng(seed)
    X = rng.random((bands, count)) @ rng.random((count, size)) + rng.random((bands, size)) / 5
    X[0] = 3 * rng.random(size)
    return (
        X,
        rng.random((bands, count)) + 0.1,
        rng.random((count, size)) + 0.1,
        rng.random(size) / 2,
    )


def reduced(X):
    axes = np.linalg.svd(X)[0]
    return solver.Reduced(axes.astype("f4"), (axes.T @ X).astype("f4"), np.zeros(len(X)))


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from([0, 0.01, 1]), st.sampled_from([0.5, 1, 2]))
def test_the_papers_objective_never_rises_with_fixed_guidance(seed, lam, p):
    X, M, A, h = factors(seed)
    history = []
    for _ in range(60):
        e = paper.residual_norms(X, M, A, 1e-8)
        history.append(paper.objective(e, A, h, lam, p))
        U = paper.band_weights(e, p)
        A = paper.update_A(X, M, A, U, h, lam)
        M = paper.update_M(X, M, A, U)
    assert (np.diff(history) <= 1e-10 * history[0]).all()
    assert history[-1] < 0.9 * history[0]


def test_band_weights_are_the_inverse_of_twice_the_residual():
    assert paper.band_weights(np.array([0.5, 4.0])).ravel().tolist() == [1, 0.125]


def test_a_band_that_fits_perfectly_does_not_take_all_the_weight():
    weights = solver.robust_weights(np.array([1e-9, 1, 1, 1, 50]), 1)
    np.testing.assert_allclose(weights, [0.5 / 0.3, 0.5, 0.5, 0.5, 0.01])


@given(st.integers(0, 999), st.integers(2, 6), st.sampled_from([0.5, 1, 2]))
def test_the_fast_updates_equal_the_papers_for_every_start(seed, count, p):
    X, _, _, h = factors(seed, count)
    starts = [factors(seed + number, count)[1:3] for number in (1, 2)]
    pixels, guidance = reduced(X), np.array([h, h], "f4")
    endmembers, abundance = (np.array(stack, "f4") for stack in zip(*starts))

    residuals = solver.band_residuals(
        pixels.energy, endmembers, *solver.products(pixels, abundance)
    )
    weights = solver.robust_weights(residuals, p, floor=0)
    solver.update_abundance(
        pixels, endmembers, abundance, weights, 0.3 * penalty_slope(abundance, guidance), 1
    )
    solver.update_endmembers(endmembers, *solver.products(pixels, abundance), 1)

    for number, (M, A) in enumerate(starts):
        U = paper.band_weights(paper.residual_norms(X, M, A, 0), p)
        A = paper.update_A(X, M, A, U, h, 0.3)
        np.testing.assert_allclose(abundance[number], A, rtol=1e-3)
        np.testing.assert_allclose(endmembers[number], paper.update_M(X, M, A, U), rtol=1e-3)


def test_the_descent_records_the_papers_objective():
    X, M, A, h = factors(0)
    descent = solver.Descent(reduced(X), *(np.array([v], "f4") for v in (M, A, h)), 0.05, 1)
    descent.run_round(5, relearn=False)
    M, A = descent.endmembers[0], descent.abundance[0]
    expected = paper.objective(paper.residual_norms(X, M, A, 0), A, h, 0.05)
    assert descent.history[0][0] == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose((M**2).mean(axis=0), 1, rtol=1e-5)
