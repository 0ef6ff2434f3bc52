"""The estimator of areas and the sample design, by simulation on maps with known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrlbs.core.survey.design import draw_sample, inclusion_probabilities, is_spread
from rrlbs.core.survey.estimation import (
    PLOTS,
    Comparison,
    accuracy_of,
    estimate_shares,
    misplaced_share,
    plots_needed,
)
from support import smooth_fields

SIDE = 60
PLACES = np.argwhere(np.ones((SIDE, SIDE))).astype(float)


@pytest.fixture(scope="module")
def landscape():
    """The truth, whose last class is rare, and a biased and noisy map of it."""
    rng = np.random.default_rng(1)
    truth = np.exp(2 * smooth_fields(4, SIDE, rng).reshape(4, -1).T - [0, 0, 0.5, 4])
    truth /= truth.sum(axis=1, keepdims=True)
    mapped = truth * [1.8, 0.6, 1, 1] * np.exp(rng.normal(0, 0.4, truth.shape))
    return truth, mapped / mapped.sum(axis=1, keepdims=True)


def comparison(surveyed, mapped, weights=None, bounds=None, clusters=None):
    weights = np.ones(len(mapped)) if weights is None else weights
    names = list("abcd")[: mapped.shape[1]]
    return Comparison(names, surveyed, mapped, bounds, weights, PLOTS, True, clusters)


def surveys(landscape, designed, count=50, runs=400):
    """Return each survey's estimate, its bounds, and the plain mean of its plots."""
    (truth, mapped), rng, rows = landscape, np.random.default_rng(0), []
    for _ in range(runs):
        chosen, chances = rng.choice(len(truth), count, replace=False), np.ones(count)
        if designed:
            chosen, chances = draw_sample(mapped, PLACES, count, rng)
        plots = comparison(truth[chosen], mapped[chosen], 1 / chances)
        shares = estimate_shares(plots, mapped.mean(axis=0), len(truth))
        rows.append([shares.estimate, shares.lower, shares.upper, truth[chosen].mean(axis=0)])
    return np.transpose(rows, (1, 0, 2))


def rmse(estimates, truth):
    return np.sqrt(((estimates - truth.mean(axis=0)) ** 2).mean())


@pytest.mark.parametrize("designed", [False, True])
def test_the_estimate_is_unbiased_and_its_bounds_hold(landscape, designed):
    truth, mapped = landscape
    estimate, lower, upper, naive = surveys(landscape, designed)
    true = truth.mean(axis=0)
    assert np.abs(mapped.mean(axis=0) - true).max() > 0.05
    assert np.abs(estimate.mean(axis=0) - true).max() < 0.003
    held = ((lower <= true) & (true <= upper)).mean(axis=0)
    assert held.min() > 0.92 and (upper - lower).mean() / 2 < 3.5 * rmse(estimate, truth)
    assert rmse(estimate, truth) < 0.55 * rmse(naive, truth)


def test_the_design_beats_a_simple_random_sample(landscape):
    designed, simple = (surveys(landscape, flag) for flag in (True, False))
    assert rmse(designed[0], landscape[0]) < 0.95 * rmse(simple[0], landscape[0])
    # It sees the rare class more, which is why its plain mean is wrong and its weights matter.
    assert designed[3][:, 3].mean() > 1.3 * simple[3][:, 3].mean()


def test_each_pixel_is_drawn_as_often_as_its_chance_says(landscape):
    mapped, rng = landscape[1][:200], np.random.default_rng(0)
    drawn = [draw_sample(mapped, PLACES[:200], 20, rng)[0] for _ in range(3000)]
    assert all(len(set(chosen)) == 20 for chosen in drawn)
    shares = np.bincount(np.concatenate(drawn), minlength=200) / len(drawn)
    np.testing.assert_allclose(shares, inclusion_probabilities(mapped, 20), atol=0.025)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0.02, 1.0]))
def test_any_count_gives_distinct_pixels_and_chances_that_sum_to_it(seed, count, spread):
    rng = np.random.default_rng(seed)
    fractions = rng.dirichlet([spread] * 3, 40)
    chances = inclusion_probabilities(fractions, count)
    assert chances.sum() == pytest.approx(count) and 0 < chances.min() <= chances.max() <= 1
    assert len(set(draw_sample(fractions, PLACES[:40], count, rng)[0])) == count


@given(st.integers(0, 10**6), st.integers(5, 30))
def test_shares_sum_to_one_and_lie_within_their_bounds(seed, count):
    rng = np.random.default_rng(seed)
    surveyed, mapped = rng.dirichlet([0.1] * 4, (2, count))
    plots = comparison(surveyed, mapped, rng.uniform(0.1, 5, count))
    shares = estimate_shares(plots, rng.dirichlet([1] * 4), 1000)
    assert shares.estimate.sum() == pytest.approx(1)
    assert (
        np.diff([0 * shares.lower, shares.lower, shares.estimate, shares.upper], axis=0) >= 0
    ).all()


def test_a_census_is_exact_and_a_class_in_no_plot_may_still_exist(landscape):
    truth, mapped = landscape
    census = estimate_shares(comparison(truth, mapped), mapped.mean(axis=0), len(truth))
    np.testing.assert_allclose([census.lower, census.upper], [truth.mean(axis=0)] * 2, atol=1e-9)
    halves = np.tile([[1.0, 0, 0], [0, 1, 0]], (25, 1))
    assert estimate_shares(comparison(halves, halves), halves.mean(axis=0), 1e9).upper[2] > 0.05


def test_repeated_pixels_of_one_cluster_do_not_narrow_the_bounds(landscape):
    (truth, mapped), rows = landscape, np.arange(0, SIDE**2, 90).repeat(20)
    alone, clustered = (
        estimate_shares(
            comparison(truth[rows], mapped[rows], None, None, c), mapped.mean(axis=0), 1e9
        )
        for c in (None, rows)
    )
    assert clustered.margin > 4 * alone.margin


def test_the_plots_needed_do_give_the_margin(landscape):
    def margin(count):
        _, lower, upper, _ = surveys(landscape, False, count, 60)
        return ((upper - lower).max(axis=1) / 2).mean()

    more = plots_needed(50, margin(50), margin(50) / 2, SIDE**2)
    assert margin(50 + more) == pytest.approx(margin(50) / 2, rel=0.2)


def test_random_plots_are_spread_and_those_of_one_part_are_not():
    rng = np.random.default_rng(0)
    for count in (8, 20, 50, 500):
        assert all(is_spread(PLACES, rng.permutation(PLACES)[:count]) for _ in range(20))
    for part in (PLACES.max(axis=1) < 25, PLACES[:, 0] < 30, np.ptp(PLACES, axis=1) < 6):
        assert not is_spread(PLACES, rng.permutation(PLACES[part])[:100])


def test_accuracy_by_hand():
    surveyed = np.array([[0.2, 0.8], [0.6, 0.4]])
    mapped = np.array([[0.3, 0.7], [0.4, 0.6]])
    plots = comparison(surveyed, mapped, np.array([3.0, 1]), (mapped - 0.15, mapped + 0.15))
    first = accuracy_of(plots)[0]
    np.testing.assert_allclose(first[1:], [0.025, 0.125, 0.0175**0.5, 1 - 0.0175 / 0.03, 0.75])
    assert misplaced_share(plots) == pytest.approx(0.125)
