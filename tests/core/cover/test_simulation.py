import numpy as np

from rrlbs.core.cover.learn import realistic_margins
from rrlbs.core.cover.simulation import Recipes, plain_mixtures


def test_mixtures_hold_their_recipes_and_draw_spectra_by_weight():
    rng, labels = np.random.default_rng(0), np.array([1, 0, 1, 2])
    recipes = Recipes.random(np.array([2.0, 5, 3]), 40_000, rng)
    amounts = plain_mixtures(np.eye(4), labels, np.array([3.0, 1, 1, 1]), recipes, rng)
    np.testing.assert_allclose(
        amounts.mean(axis=0) / amounts.mean(axis=0).sum(), [0.375, 0.2, 0.125, 0.3], atol=0.01
    )
    assert ((amounts @ np.eye(3)[labels] > 0) == (recipes.fractions(3) > 0)).all()


def test_few_labels_and_few_bands_widen_the_intervals():
    cover, terms = np.random.default_rng(0).dirichlet([1, 1], 50), np.array([[0, 0, 0.1]] * 2)

    def width(bands, labels):
        return np.ptp(realistic_margins(terms, cover, bands, labels).bounds(cover.T), axis=0).mean()

    assert width(200, 100) == width(200, 30) < 0.85 * min(width(200, 8), width(6, 100))
