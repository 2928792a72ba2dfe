"""Random simulators: sound ones, and the same with one fault in their randomness."""

import copy

import numpy as np
from scipy import stats

import kaspe

# Each takes (n, k) means, and gives data that are independent given them.
NOISES = {
    "normal": lambda mean, rng: rng.normal(mean),
    "heavy tails": lambda mean, rng: mean + rng.standard_cauchy(mean.shape),
    "counts": lambda mean, rng: rng.poisson(5 * np.logaddexp(0, mean)),
    "skewed": lambda mean, rng: np.exp(rng.normal(mean) / 2),
    "a walk": lambda mean, rng: mean + rng.normal(size=mean.shape).cumsum(1) / 2,
    "a hidden effect": lambda mean, rng: rng.normal(mean + rng.normal(size=(len(mean), 1))),
    "an exact output": lambda mean, rng: np.c_[np.sin(mean[:, 0]), rng.normal(mean)],
    "rare events": lambda mean, rng: rng.random(mean.shape) < 0.02 * np.logaddexp(0, mean),
    "failures": lambda mean, rng: np.where(
        rng.random((len(mean), 1)) < 0.2, np.nan, rng.normal(mean)
    ),
}
SOUND = [
    "plain",
    "seeds another",
    "holds a generator",
    "unseeded",
    "keeps a buffer",
    "fixed design",
]
FAULTS = [
    "shared shift",
    "shared vector",
    "shared scale",
    "shared raw bits",
    "one generator for each row",
    "partly frozen",
    "leak",
    "leak, unseeded",
]


def generated(kind, rng):
    """A prior, a simulator, and the size of its data. A fault is at least as large as the error
    of a data set's mean, so it would widen or shift the posterior by about that much."""
    d, k = int(rng.integers(1, 4)), int(rng.choice([1, 4, 10, 30]))
    names = list(NOISES)
    if kind in FAULTS:  # rare events say so little that no such fault would move the posterior
        names.remove("rare events")
    name = names[rng.integers(len(names))]
    noise, slopes = NOISES[name], rng.normal(1, 0.3, (d, k)) / np.sqrt(d)
    error = 1 if name in ("a walk", "a hidden effect") else 1 / np.sqrt(k)
    size = error * rng.uniform(1, 3) * (2 if name == "heavy tails" else 1)
    prior = {f"p{j}": [stats.norm(0, 2), stats.uniform(-3, 6)][rng.integers(2)] for j in range(d)}
    own, state, seed = np.random.default_rng(rng.integers(99)), np.zeros(k), int(rng.integers(99))
    unseeded = iter(rng.spawn(3000 if "unseeded" in kind else 0))  # beyond kaspe's reach

    def simulate(theta, rng):
        mean = np.atleast_2d(theta) @ slopes
        if "unseeded" in kind:
            rng = next(unseeded)
        match kind.removesuffix(", unseeded"):
            case "seeds another":
                rng = np.random.default_rng(int(1e9 * rng.random()))
            case "holds a generator":
                rng = own
            case "keeps a buffer":
                state[:] = mean[0]
            case "fixed design":
                mean = mean + np.random.default_rng(seed).normal(size=k)
            case "shared shift":
                mean = mean + size * rng.normal()
            case "shared vector":
                mean = mean + rng.normal(0, size * np.sqrt(k), k)
            case "shared scale":
                mean = mean + np.exp(rng.normal()) * 2 * size * rng.normal(size=(len(mean), 1))
            case "shared raw bits":
                mean = mean + size * rng.spawn(1)[0].bit_generator.random_raw() / 2**64 * 12**0.5
            case "one generator for each row":
                return np.vstack([noise(row[None], copy.deepcopy(rng)) for row in mean])
            case "partly frozen":
                mean = mean + size * np.random.default_rng(seed).normal(size=(len(mean), 1))
            case "leak":
                state[:] += 0.3 * mean[-1]
                mean = mean + state
        return noise(mean, rng)

    if not kind.startswith(("shared", "one", "partly")) and rng.random() < 0.3:
        simulate = kaspe.one_at_a_time(simulate)
    return prior, simulate, k + (name == "an exact output")
