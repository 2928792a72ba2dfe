"""Every transform has the inverse and the Jacobian that it states, and each fit does its job."""

import numpy as np
import pytest

from kaspe.transforms import Chain, Standardiser, TailCompression, VarianceStabiliser, Whitening

MIXING = np.array([[2.0, 1, 0], [0, 1, -3], [0.5, 0, 1]])
ROOTS = VarianceStabiliser(floor=np.array([0, 0.3, 2]), power=np.array([0, 0, 0.5]))
TRANSFORMS = {
    "standardiser": Standardiser(np.arange(3.0), np.array([0.1, 2, 30])),
    "tail compression": TailCompression(),
    "variance stabiliser": ROOTS,
    "whitening": Whitening(MIXING, np.ones(3)),
    "chain": Chain(ROOTS, Whitening(MIXING), TailCompression()),
}


@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
def test_the_inverse_and_the_jacobian_are_those_of_the_forward_map(transform, rng):
    x, step = rng.normal(2, 6, (50, 3)), 1e-6
    np.testing.assert_allclose(transform.inverse(transform.forward(x)), x, atol=1e-9)
    rises = [transform.forward(x + h) - transform.forward(x - h) for h in step * np.eye(3)]
    expected = np.linalg.slogdet(np.stack(rises, 1) / (2 * step)).logabsdet
    np.testing.assert_allclose(transform.log_jacobian(x).sum(1), expected, atol=1e-5)


def test_outliers_do_not_move_a_standardiser(rng):
    x = rng.normal(5, 3, (5000, 1))
    x[:10] = 1e12
    z = Standardiser.fit(x).forward(x)[10:]
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.06)


def test_whitening_gives_unit_covariance_and_drops_a_repeated_column(rng):
    x = rng.normal(3, 1, (500, 3)) @ MIXING
    repeated = x[:, [0, 1, 2, 0]]
    for z in (
        Whitening.fit(x).forward(x),
        Whitening.fit(repeated).forward(repeated),
        Whitening.fit_to_residuals(x, 1e-6).forward(x),
    ):
        np.testing.assert_allclose(np.cov(z.T), np.eye(3), atol=0.003)


def test_logs_are_taken_only_of_sizes_that_need_them(rng):
    normal = rng.normal(size=2000)
    x = np.column_stack([np.exp(2 * normal), 100 + normal, np.exp(2 * normal) - 1, 0 * normal])
    assert (VarianceStabiliser.fit(x).floor > 0).tolist() == [True, False, False, False]
