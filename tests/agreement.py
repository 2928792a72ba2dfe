"""The one statistical test that every method is held to, with its wrong-answer control."""

import numpy as np
from scipy import stats


def agrees(draws, exact, effective):
    """Kolmogorov's test at the 0.1% level, for an estimate worth `effective` independent draws."""
    noise = np.sqrt(1 / effective + 1 / len(draws))
    return stats.kstest(draws, exact.cdf).statistic < stats.kstwobign.isf(0.001) * noise


def assert_recovers(draws, exact, effective):
    """The draws pass, and the same test rejects them once they are shifted or stretched."""
    assert agrees(draws, exact, effective)
    centre, sd = exact.median(), exact.std()
    assert not agrees(draws + 0.6 * sd, exact, effective)
    assert not agrees(centre + 2.2 * (draws - centre), exact, effective)
