import numpy as np
import pytest

from rrlbs.core.unmixing.abundance import loss_weights


def weights_under(errors, rng):
    bands, size = errors.shape
    endmembers = rng.uniform(0.1, 0.5, (bands, 3))
    pixels = endmembers @ rng.dirichlet([5, 5, 5], size).T + errors
    return loss_weights(pixels, endmembers, np.ones(bands), 1)


def test_a_band_weighs_the_inverse_of_its_own_noise():
    rng, spread = np.random.default_rng(0), np.linspace(0.002, 0.005, 100)
    weights = weights_under(spread[:, None] * rng.normal(size=(100, 4000)), rng)
    assert weights == pytest.approx(spread[0] / spread, rel=0.1)


def test_variability_shared_by_the_bands_turns_none_down_but_a_noisy_band_still_is():
    rng = np.random.default_rng(0)
    errors = np.outer(0.004 * np.sin(np.arange(100) / 5), rng.normal(size=4000))
    errors += rng.normal(0, 0.0005, errors.shape)
    errors[7] += rng.normal(0, 0.1, 4000)
    weights = weights_under(errors, rng)
    assert np.delete(weights, 7).min() == 1
    assert weights[7] < 0.3
