"""θ ~ N(0, 1) and y = θ + ε, with fits and likelihoods whose faults we choose."""

import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import EXACT

from kaspe.density.blend import Density, Member
from kaspe.density.mixture import Mixture
from kaspe.density.warp import Warp
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.pool.pooling import Experts
from kaspe.method.train.estimate import ContrastiveSets

N, SD = 1000, np.sqrt(0.5)


def experts(*biases):
    def likelihood(bias):
        return lambda u, y: stats.norm.logpdf(np.repeat(y, len(u) // len(y)) - u[:, 0] - bias)

    return Experts([likelihood(bias) for bias in biases], lambda u: stats.norm.logpdf(u[:, 0]))


def weighed(found, width, rng):
    """The fit is centred rightly, and is `width` times as wide as it should be."""
    u = rng.normal(size=(N, 1))
    y = rng.normal(u)
    draws = np.hstack([u, rng.normal(y / 2, width * SD, (N, 47))])
    log_fit = stats.norm.logpdf(draws, y / 2, width * SD)
    return found.weigh(
        ContrastiveSets(np.arange(N), np.ones(N, bool), draws[..., None], log_fit), y
    )


def test_a_right_likelihood_takes_over_from_a_poor_fit_and_a_wrong_one_does_not(rng):
    found = experts(0, 2)
    contrastive_sets = weighed(found, 2.5, rng)
    weights = contrastive_sets.best_weights()
    assert weights[1] > 0.8
    limit = stats.kstwobign.isf(0.001) / np.sqrt(N)
    assert kolmogorov(contrastive_sets.ranks(weights, rng)).max() < limit
    assert kolmogorov(contrastive_sets.ranks(np.array([1.0, 0, 0]), rng)).min() > limit

    unit = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    fit = Density(np.ones(1), [Member(Warp.affine(np.array([0.5]), np.array([2.5 * SD])), unit)])
    draws, distances, reached = found.sample(fit, np.array([1.0]), weights, 8000, rng)
    assert reached
    assert_recovers(draws[:, 0], EXACT, N)
    assert distances[1, 0] < 0.05 < distances[0, 0] < distances[2, 0]


def test_a_right_fit_is_left_alone(rng):
    # The weight's standard error is 1 / √(2 · KL · n), about 0.02.
    assert weighed(experts(2), 1, rng).best_weights()[0] == pytest.approx(1, abs=0.07)


def test_an_outclassed_expert_gets_no_weight_but_a_rival_does(rng):
    weights = weighed(experts(0.02, 1), 1, rng).best_weights()
    assert weights[2] == 0 and weights[:2].min() > 0.05
