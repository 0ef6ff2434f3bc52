import numpy as np
import pytest

from rrlbs.core.cover.network import Network


def test_the_gradients_are_those_of_the_loss():
    rng = np.random.default_rng(0)
    network, features, wanted = (
        Network.untrained(5, 3, rng),
        rng.normal(size=(20, 5)),
        rng.dirichlet([1] * 3, 20),
    )
    network.weights = [weight.astype(float) for weight in network.weights]

    def loss():
        return (-wanted * np.log(network(features))).sum(axis=1).mean()

    for weight, gradient in zip(network.weights, network.gradients(features, wanted)):
        step, before = 1e-8 * rng.normal(size=weight.shape), loss()
        weight += step
        assert loss() - before == pytest.approx((gradient * step).sum(), rel=1e-3)
