import numpy as np
import pytest
from scipy import stats
from toys import simulate

import kaspe
from kaspe.diagnostics.model import check_prior_density
from kaspe.method.evaluate.prior_density import density_gaps
from kaspe.model.built_in import normal_gamma


def cauchy(log_prob):
    return kaspe.Prior(["a"], lambda n, rng: rng.standard_cauchy(n), log_prob)


@pytest.mark.parametrize(
    ("prior", "status"),
    [
        (normal_gamma.prior, "ok"),
        (cauchy(lambda x: 7 + stats.cauchy.logpdf(x[:, 0])), "ok"),
        (cauchy(lambda x: stats.norm.logpdf(x[:, 0], 1)), "warning"),
    ],
)
def test_a_density_must_agree_with_its_sampler(prior, status, rng):
    assert check_prior_density(density_gaps(prior, rng), prior.names).status == status


def test_the_user_hears_of_a_placeholder_for_a_density():
    prior = kaspe.Prior(["a"], lambda n, rng: rng.normal(size=n), lambda x: np.zeros(len(x)))
    with pytest.warns(UserWarning, match="log_prob does not describe"):
        kaspe.infer(prior, simulate, [1.0], simulations=300, effort=0.01)
