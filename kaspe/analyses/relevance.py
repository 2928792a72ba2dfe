"""Which of the user's summaries inform which parameter, by forward selection.

Each parameter is regressed on the summaries and their squares, all as normal scores. The summary
that explains most of its variance is taken first, and then whichever adds most.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from kaspe.arrays import Array

MOST_CHOSEN, MOST_SUMMARIES = 4, 300
NOTICEABLE = 0.02  # of the variance that is left
CHANCE = 20  # a χ² with two degrees of freedom is below this


@dataclass(frozen=True)
class Relevance:
    """Of one parameter: the summaries in turn, and the share of its variance explained so far."""

    summaries: Array
    shares: Array

    @classmethod
    def of_each(cls, theta: Array, s: Array) -> list["Relevance"]:
        z = _normal_scores(s[:, :MOST_SUMMARIES]).T
        terms = np.stack([z, z**2], axis=2)
        return [cls._of(x, terms - terms.mean(1, keepdims=True)) for x in _normal_scores(theta).T]

    @classmethod
    def _of(cls, x: Array, terms: Array) -> "Relevance":
        """`terms` are (summaries, n, 2), and centred."""
        left, chosen, shares = x - x.mean(), list[int](), list[float]()
        total, least = left @ left, max(NOTICEABLE, CHANCE / len(x))
        while len(chosen) < MOST_CHOSEN:
            inverses = np.linalg.inv(terms.mT @ terms + 1e-6 * len(x) * np.eye(2))
            fitted = (terms @ (inverses @ (left @ terms)[..., None]))[..., 0]
            best = int(np.argmax(gains := fitted @ left))
            if gains[best] <= least * max(left @ left, NOTICEABLE * total):
                break
            left = left - fitted[best]
            terms = terms - terms[best] @ (inverses[best] @ (terms[best].T @ terms))
            chosen.append(best)
            shares.append(1 - left @ left / total)
        return cls(np.array(chosen, int), np.array(shares))


def _normal_scores(x: Array) -> Array:
    from scipy.stats import rankdata

    return ndtri(rankdata(x, axis=0) / (len(x) + 1))
