"""Notice data that would count twice: once in a posterior that serves as the prior, and once anew.

A result keeps hashes of the data sets that it rests on, and none of their values. Independent
batches of a few discrete values can agree, so each hash comes with the chance of that.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln, i0e

from kaspe.arrays import Array
from kaspe.diagnostics.verdict import listing
from kaspe.errors import KaspeError

NO_COINCIDENCE = 1e-6  # a match that is less likely than this is refused
ROUNDED_MATCH = 0.02  # the chance that two rounded values of a continuous simulator agree
FINEST_LATTICE = 1000  # values with a larger common denominator count as continuous
DENOMINATORS = np.concatenate([np.arange(1, FINEST_LATTICE), 10.0 ** np.arange(3, 31)])


@dataclass(frozen=True)
class Fingerprints:
    """Each data set has two: of its values as they were given, and of its sorted values."""

    sizes: Array = field(default_factory=lambda: np.empty(0, int))
    hashes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    log_chances: Array = field(default_factory=lambda: np.empty(0))  # that another batch has it

    @classmethod
    def of(cls, y: Array, conditions: Array | None, simulated: Array) -> "Fingerprints":
        """`conditions` are (rows, c), of y's rows. `simulated` are a few values like those of y."""
        values = _finite(y)
        # Rows under like conditions may be bound to agree, so they are made neighbours.
        in_runs = values if conditions is None else _finite(y[np.lexsort(conditions.T[::-1])].T)
        log_chance = _log_chance(in_runs, _denominator(_finite(simulated)) > FINEST_LATTICE)
        counts = np.unique(values, return_counts=True)[1]
        log_orders = gammaln(len(values) + 1) - gammaln(counts + 1).sum()
        return cls(
            np.full(2, len(values)),
            np.array(_hashes(values)),
            np.array([log_chance, log_chance + log_orders]),
        )

    @classmethod
    def joined(cls, parts: Iterable["Fingerprints | None"]) -> "Fingerprints":
        each = [vars(part).values() for part in (cls(), *parts) if part]
        return cls(*map(np.concatenate, zip(*each, strict=True)))

    def require_new(self, data_sets: Mapping[str, Array]) -> None:
        """Refuse data that are among these, or that begin or end with one of these data sets."""
        if not len(sizes := np.unique(self.sizes)):
            return
        hashes = {}
        for name, values in ((name, _finite(y)) for name, y in data_sets.items()):
            ends = (x for n in sizes[sizes <= len(values)] for x in (values[:n], values[-n:]))
            hashes[name] = [own for end in ends for own in _hashes(end)]
        self.require_none_of(hashes)

    def require_none_of(self, hashes: Mapping[str, Iterable[int]]) -> None:
        """`hashes` are by data set. The more pairs of data sets, the likelier is a coincidence."""
        log_pairs = np.log(max(len(hashes) * len(self.hashes) // 2, 1))
        log_chances = {
            name: (self.log_chances[np.isin(self.hashes, list(own))] + log_pairs).min(initial=0)
            for name, own in hashes.items()
        }
        if sum(log_chances.values()) < np.log(NO_COINCIDENCE):
            names = [name for name, log_chance in log_chances.items() if name and log_chance < 0]
            raise KaspeError(
                "The prior is a posterior that already rests on these data"
                f"{f' ({listing(names)})' * bool(names)}, or on a part of them, so they would "
                "count twice. The values agree too closely for chance. Give only data that it has "
                "not seen, or fit all the data together under the first prior."
            )


def _finite(y: Array) -> Array:
    values = np.concatenate(list(y), axis=None) if y.dtype == object else y.ravel()
    return values[np.isfinite(values)] + 0.0  # −0 is 0


def _hashes(values: Array) -> list[int]:
    """In single precision, which survives a trip through a text file."""
    each = (hashlib.sha256(x.astype(np.float32).tobytes()) for x in (values, np.sort(values)))
    return [int.from_bytes(own.digest()[:8], signed=True) for own in each]


def _log_chance(values: Array, is_continuous: bool) -> float:
    """That an independent batch has the same values, in this order.

    A value is taken as a count of its last digit, N. Two Poisson counts of mean N agree with the
    chance exp(−2N) I₀(2N). A value that recurs in the batch is at least as likely as it is frequent
    there. So is a repeat of the value before, which makes long runs weak evidence.
    """
    chances = i0e(2 * np.abs(values) * _denominator(values))
    chances = chances.clip(max=ROUNDED_MATCH if is_continuous else 1)
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    chances = np.maximum(chances, (counts[kinds] - 1) / max(len(values) - 1, 1))
    repeats = np.diff(values, prepend=np.nan) == 0
    return float(np.log(np.maximum(chances, repeats * repeats.mean())).sum())


def _denominator(values: Array) -> float:
    """The least that makes them whole numbers: 1 for counts, 3 for thirds, 100 for two decimals."""
    distinct = np.unique(values)
    multiples = DENOMINATORS[:, None] * distinct[:: 1 + len(distinct) // 20]
    are_whole = np.isclose(multiples, multiples.round(), rtol=1e-12, atol=0).all(1)
    return float(DENOMINATORS[are_whole].min(initial=DENOMINATORS[-1]))
