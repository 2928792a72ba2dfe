"""A test that a likelihood is that of a simulator."""

import numpy as np
from scipy import linalg, special, stats

DATA_SETS = 200
LIMIT = 4  # standard errors: by chance, one of 75 comparisons fails for 1 seed in 200


def corners(problem, rng):
    """Eight or more corners of a box about the typical θ, as signs and as θ.

    Along each axis it reaches about one posterior sd, so that the data leave the corner in doubt.
    """
    laws = list(problem.prior.values())
    centre = special.ndtri([law.cdf(x) for law, x in zip(laws, problem.typical, strict=True)])

    def moved(steps):  # in normal scores, so that θ stays in the prior's support
        levels = special.ndtr(centre + steps).reshape(-1, len(laws))
        return np.column_stack([law.ppf(p) for law, p in zip(laws, levels.T, strict=True)])

    ladder = np.geomspace(0.7, 3e-5, 30)
    steps = np.multiply.outer(np.outer([-1, 0, 1], ladder), np.eye(len(laws)))
    logs = problem.log_likelihood(moved(steps), problem.observed, rng).reshape(steps.shape[:3])
    reach = ladder[np.argmax(2 * logs[1] - logs[0] - logs[2] < 1.5, axis=0)]
    signs = linalg.hadamard(max(8, 2 ** len(laws).bit_length()))[:, 1 : len(laws) + 1]
    return signs, moved(signs * reach)


def calibrated(logs, truths, signs):
    """Under the right likelihood, the true corner is a draw from the posterior over the corners.

    So any function of the corner has its posterior mean on average. The signs show a bias in a
    parameter, and the chance of the corner shows too much confidence or too little.
    """
    chances = special.softmax(logs, axis=1)
    values = np.dstack([np.broadcast_to(signs, (len(logs), *signs.shape)), chances])
    residuals = values[np.arange(len(logs)), truths] - np.einsum("nk,nkj->nj", chances, values)
    return (np.abs(residuals.mean(0)) < LIMIT * stats.sem(residuals)).all()


def assert_likelihood_is_the_simulators(problem, rng):
    signs, theta = corners(problem, rng)
    truths = rng.integers(len(theta), size=DATA_SETS)
    data = problem.simulate(theta[truths], rng)
    if isinstance(data, dict):
        data = [{name: output[i] for name, output in data.items()} for i in range(DATA_SETS)]
    logs = np.array([problem.log_likelihood(theta, y, rng) for y in data])
    assert calibrated(logs, truths, signs)
    # The same test rejects a likelihood that is too flat, or off by an sd or two in one parameter.
    assert not calibrated(logs / 4, truths, signs)
    assert not any(calibrated(logs + 1.5 * tilt, truths, signs) for tilt in signs.T)
