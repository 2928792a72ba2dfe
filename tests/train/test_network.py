import copy

import numpy as np
import pytest
import torch

from kaspe.density.blend import stacking_weights
from kaspe.method.simulate.table import Sample, split
from kaspe.method.train.candidates import NETWORKS
from kaspe.method.train.network_fit import Style, fit_network
from kaspe.networks.backpropagation import FastObjective
from kaspe.networks.mixture_density import MixtureNetwork
from kaspe.networks.objective import Objective
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings


@pytest.fixture
def sample(rng):
    u = rng.normal(size=(1500, 3))
    return Sample(
        100 + 5 * u, rng.normal(u @ rng.normal(size=(3, 4))), *split(np.arange(1500), 0.2)
    )


def fit(sample, style=None, runtime=None, **settings):
    settings = NetworkSettings(**{"components": 3, "max_steps": 100} | settings)
    return fit_network(sample, style or Style(), settings, 1, runtime or Runtime(), "test")


@pytest.mark.parametrize(
    ("covariance", "each"), [("full", 4 * 5 // 2), ("diagonal", 7), ("isotropic", 5)]
)
def test_the_number_of_outputs_is_the_papers(covariance, each):
    assert (
        len(MixtureNetwork(2, 3, NetworkSettings(covariance=covariance)).head.weight) == 20 * each
    )


@pytest.mark.parametrize("d", [1, 4])
@pytest.mark.parametrize("warped", [False, True])
@pytest.mark.parametrize("covariance", ["full", "diagonal", "isotropic"])
def test_the_written_out_gradient_is_autograds(rng, d, warped, covariance):
    network = MixtureNetwork(
        3, d, NetworkSettings(components=4, width=8, covariance=covariance), warped
    )
    data = [rng.normal(size=(40, columns)).astype(np.float32) for columns in (3, d)]
    data[1][0] = 15  # above the ceiling of the loss
    slow, fast = Objective(network, data), FastObjective(network, data)
    weights = rng.normal(0, 0.3, slow.weights().shape).astype(np.float32)
    (loss, gradient), (expected_loss, expected) = (
        o.gradient(weights, np.arange(40)) for o in (fast, slow)
    )
    assert loss == pytest.approx(expected_loss, rel=1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("style", NETWORKS.values(), ids=NETWORKS)
@pytest.mark.parametrize("covariance", ["full", "isotropic"])
def test_the_closed_form_is_the_density_that_was_trained(sample, style, covariance):
    trained, s, u = fit(sample, style, covariance=covariance), sample.s[:5], sample.u[:5]
    adjustment = trained.adjustment
    loss = trained.network(*map(torch.from_numpy, (adjustment.inputs(s), adjustment.targets(s, u))))
    expected = adjustment.of_parameters(s).log_jacobian(u).sum(1) - loss.numpy(force=True)
    conditionals = trained.given(s)
    np.testing.assert_allclose(conditionals.log_prob(u), expected, atol=1e-4)
    assert conditionals[2].log_prob(u[[2]]) == pytest.approx(expected[2], abs=1e-4)


def test_training_stops_early_and_keeps_the_best_weights(sample):
    trained = fit(sample, max_steps=50_000)
    history, held_out = trained.history, sample[sample.validation]
    assert history.steps[-1] < 50_000
    assert history.validation_loss[-1] > history.validation_loss.min()
    data = trained.adjustment.inputs(held_out.s), trained.adjustment.targets(held_out.s, held_out.u)
    kept = trained.network(*map(torch.from_numpy, data)).mean().item()
    assert kept == pytest.approx(history.validation_loss.min(), abs=1e-4)


def test_the_lasso_drops_summaries_that_hold_only_noise(rng):
    u = rng.normal(size=(2000, 1))
    s = np.hstack([rng.normal(u, 0.3), rng.normal(size=(2000, 60))])
    noisy = Sample(u, s, *split(np.arange(2000), 0.2))
    plain, sparse = (fit(noisy, Style(sparse=sparse), max_steps=600) for sparse in (False, True))
    columns = sparse.network.hidden[0].weight.detach().norm(dim=0)
    assert columns[1:-1].median() < 0.05 * columns[0]
    assert sparse.history.validation_loss.min() < plain.history.validation_loss.min()


def test_training_resumes_to_the_same_numbers(sample):
    class Memory(Runtime):
        def __init__(self, state=None):
            self.state, self.saved = state, []

        def due(self):
            return True

        def load(self, name):
            return self.state

        def save(self, name, state):
            self.saved.append(copy.deepcopy(state))

    whole = Memory()
    expected = fit(sample, runtime=whole)
    rest = Memory(whole.saved[1])
    resumed = fit(sample, runtime=rest)
    assert len(rest.saved) == len(whole.saved) - 2
    assert torch.equal(resumed.network.head.weight, expected.network.head.weight)


def test_stacking_finds_the_true_blend_and_drops_a_wrong_member(rng):
    x = rng.normal(np.where(rng.random(3000) < 0.3, -2, 2))
    weights = stacking_weights(-((x[:, None] - [-2, 2, 6]) ** 2) / 2, np.ones(3) / 3)
    np.testing.assert_allclose(weights[:2], [0.3, 0.7], atol=4 * np.sqrt(0.21 / 3000))
    assert weights[2] == 0
