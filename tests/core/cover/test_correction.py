"""The correction by plots, against the plain forms of its shortcuts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from rrlbs.core.cover.correction import Ridge, onto_simplex
from rrlbs.core.cover.plots import margins_from_errors
from rrlbs.core.monitor import no_progress


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=8))
def test_the_projection_is_the_shift_that_makes_the_sum_one(values):
    values = np.array(values)
    shift = brentq(lambda level: np.maximum(values - level, 0).sum() - 1, -5, 5)
    np.testing.assert_allclose(
        onto_simplex(values[None])[0], np.maximum(values - shift, 0), atol=1e-8
    )


def test_closed_form_errors_are_those_of_refitting_without_each_row():
    rng = np.random.default_rng(0)
    design, targets, prior = (
        rng.normal(size=(12, 5)),
        rng.normal(size=(12, 3)),
        np.full((1, 5), 0.7),
    )
    refitted = [
        targets[n]
        - design[n]
        @ Ridge(
            np.delete(design, n, 0), prior, rest := np.delete(targets, n, 0), no_progress
        ).coefficients(rest)
        for n in range(12)
    ]
    errors = Ridge(design, prior, targets, no_progress).left_out_errors(targets)
    np.testing.assert_allclose(errors, refitted, atol=1e-9)


@pytest.mark.parametrize("noise", [0.2, 0.8])
def test_margins_hold_four_in_five_new_errors(noise):
    rng = np.random.default_rng(0)
    found = rng.dirichlet([1, 1, 1], 4000)
    true = found * np.exp(noise * rng.standard_t(5, found.shape))
    true /= true.sum(axis=1, keepdims=True)
    lower, upper = margins_from_errors(found[:300], true[:300], np.ones(300)).bounds(found[300:].T)
    assert 0.77 < ((lower - 0.01 <= true[300:].T) & (upper + 0.01 >= true[300:].T)).mean() < 0.83
