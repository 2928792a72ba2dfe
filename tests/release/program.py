"""Uses every public name and argument of kaspe 0.1. Never edit it to suit a later version."""

from pathlib import Path

import numpy as np

import kaspe

prior = kaspe.Prior(
    names=["a", "b"],
    sample=lambda n, rng: rng.random((n, 2)),
    log_prob=lambda theta: np.zeros(len(theta)),
    bounds=[(0, 1), (0, 1)],
)
assert prior.log_prob(prior.sample(3, np.random.default_rng(0))).tolist() == [0, 0, 0]


@kaspe.one_at_a_time
def simulate(theta, rng, observed_size):
    return rng.normal(theta[0], 0.1 + theta[1], observed_size)


live = kaspe.infer(
    prior=prior,
    simulate=simulate,
    observed=[0.2, 0.6, 0.5],
    summary=lambda y: np.column_stack([y.mean(1), y.std(1)]),
    simulations=600,
    rounds=2,
    kernel={"acceptance": 0.9, "shape": "uniform", "scale": "none"},
    network={"components": 2, "max_steps": 50},
    seed=3,
)
for posterior in (live, kaspe.load(path="results/own/kaspe.h5", replicate=0)):
    assert isinstance(posterior, kaspe.Posterior)
    draws = posterior.sample(n=5, rng=1)
    assert np.isfinite(posterior.log_prob(theta=draws)).all()
    assert posterior.interval(level=0.9).shape == (2, 2)
    assert posterior.mode().shape == (2,)
    assert isinstance(posterior.marginal(posterior.names[1]), kaspe.Posterior)

assert kaspe.to_arviz(path="results/built_in/abc.h5").posterior["mu"].shape == (1, 10_000)
assert Path(kaspe.snakefile()).is_file()
assert issubclass(kaspe.KaspeError, ValueError)
