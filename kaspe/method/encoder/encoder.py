"""From a data set to a few numbers: fixed statistics, learned ones, and their reduction.

data set ─ statistics.py ─┬─ fixed statistics ─────────────────┬─ reduction.py ─ summary
                          └─ items ─ network.py ─ learned ones ─┘
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.method.encoder.network import Network
from kaspe.method.encoder.reduction import Reduction
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.simulate.table import Sample
from kaspe.networks.history import History
from kaspe.networks.layers import restored, weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.scaling import soften
from kaspe.settings import NetworkSettings
from kaspe.transforms import Standardiser

CHUNK_VALUES, STORED_NUMBERS = 300_000, 80_000_000
SEEN_STATISTICS = 16  # the first ones, which are moments. The network sees them unreduced
BATCH_ITEMS, BATCH_SIZES = 5000, (32, 256)


@dataclass(frozen=True)
class Learned:
    """The network, as plain arrays."""

    scales: list[Standardiser]  # of each set's features
    reduced: Standardiser  # of the reduced statistics
    features: int
    d: int
    weights: dict[str, Array]
    history: History | None = None

    def inputs(self, reduction: Reduction, fixed: Array, sets: list[Array]) -> list[Array]:
        reduced = soften(self.reduced.forward(reduction(fixed)))
        found = [
            np.hstack([reduced, reduction.standardised(fixed)[:, :SEEN_STATISTICS]], dtype="f4")
        ]
        for items, scale in zip(sets, self.scales, strict=True):
            z = np.nan_to_num(soften(scale.forward(items)))
            found.append(np.dstack([z, ~np.isnan(items[..., 0])]).astype(np.float16))
        return found

    def untrained(self, fixed: int, nodes: list[int]) -> Network:
        sizes = [len(scale.centre) for scale in self.scales]
        return Network(fixed, sizes, nodes, self.features, self.d)


@dataclass(frozen=True)
class Encoder:
    statistics: Statistics
    reduction: Reduction  # of the fixed statistics
    learned: Learned | None = None
    joint: Reduction | None = None  # of those and the learned ones

    def __call__(self, y: Array) -> Array:
        return _in_chunks(lambda rows: self.of_statistics(*self.statistics(rows)), y)

    def of_statistics(self, fixed: Array, sets: list[Array]) -> Array:
        if not self.learned:
            return self.reduction(fixed)
        features, pooled = self._encoded(self.learned.inputs(self.reduction, fixed, sets))
        return self.joint(np.hstack([fixed, features, pooled])) if self.joint else features

    @cached_property
    def network(self) -> Network:
        learned = self.learned
        assert learned
        fixed = self.reduction.axes.shape[1] + min(SEEN_STATISTICS, len(self.reduction.axes))
        if not learned.weights:
            return learned.untrained(fixed, self.statistics.nodes)
        return restored(lambda: learned.untrained(fixed, self.statistics.nodes), learned.weights)

    @torch.no_grad()
    def _encoded(self, inputs: list[Array]) -> list[Array]:
        return [x.double().numpy() for x in self.network.encode(*map(torch.from_numpy, inputs))]


@dataclass(frozen=True)
class Described:
    """Simulations with their statistics and their items, which are worked out once."""

    statistics: Statistics
    sample: Sample  # its data are the fixed statistics
    sets: list[Array]  # of as many of the first simulations as there is room for

    @classmethod
    def of(cls, statistics: Statistics, sample: Sample, with_items: bool) -> "Described":
        fixed, sets = statistics(sample.s[:1].reshape(1, -1))
        numbers = 2 * fixed.size + with_items * sum(x.size for x in sets)
        sample = sample.first(max(500, STORED_NUMBERS // numbers))
        kept = [np.empty((len(sample.u), *x.shape[1:]), "f2") for x in sets if with_items]
        done = 0

        def describe(y: Array) -> Array:
            nonlocal done
            fixed, sets = statistics(y)
            for whole, items in zip(kept, sets, strict=False):
                whole[done : done + len(y)] = items.clip(-6e4, 6e4)
            done += len(y)
            return fixed

        return cls(statistics, replace(sample, s=_in_chunks(describe, sample.s)), kept)

    def reduce(self, statistics: Array, every: int = 1) -> Reduction:
        sample = self.sample
        training = sample.training & (np.arange(len(sample.u)) % every == 0)
        return Reduction.fit(statistics, sample.u, training, sample.validation)

    def fixed_encoder(self) -> Encoder:
        return Encoder(self.statistics, self.reduce(self.sample.s))


class Training:
    """Of an encoder's network. It can be trained further, and each time gives an encoder."""

    def __init__(self, described: Described, fixed: Encoder, features: int, seed: int) -> None:
        self.described, self.seed, sample = described, seed, described.sample
        some = np.flatnonzero(sample.training)[:1000]
        scales = list(map(_scale_of, (x[some] for x in described.sets), described.statistics.nodes))
        reduced = Standardiser.fit(fixed.reduction(sample.s[some]))
        learned = Learned(scales, reduced, features, sample.u.shape[1], {})

        def inputs(rows: Array) -> list[Array]:
            sets = [items[rows].astype(np.float32) for items in described.sets]
            return learned.inputs(fixed.reduction, sample.s[rows], sets)

        self.chunks = np.array_split(np.arange(len(sample.u)), 1 + len(sample.u) // 200)
        self.inputs = [np.concatenate(x) for x in zip(*map(inputs, self.chunks), strict=True)]
        self.encoder = replace(fixed, learned=learned)

    def run(self, steps: int, runtime: Runtime, device: str = "cpu") -> Encoder:
        """Whose summary is the network's own features."""
        sample, self.seed = self.described.sample, self.seed + 1
        z = (
            Standardiser.fit(sample.u[sample.training])
            .forward(sample.u)
            .clip(-1e6, 1e6)
            .astype(np.float32)
        )
        count = sum(items.shape[1] for items in self.described.sets)
        batch = int(np.clip(BATCH_ITEMS // max(count, 1), *BATCH_SIZES))
        settings = NetworkSettings(max_steps=steps, batch_size=batch, learning_rate=0.006)
        training, validation = map(np.flatnonzero, (sample.training, sample.validation))
        with reproducible(self.seed):
            network = replace(self.encoder).network
            objective, name = Objective(network, [*self.inputs, z], device), f"encoder {self.seed}"
            rows = training, validation[: 16 * batch]
            history = train(objective, *rows, settings, self.seed, runtime, name)
        assert self.encoder.learned
        learned = replace(self.encoder.learned, weights=weights_of(network), history=history)
        self.encoder = replace(self.encoder, learned=learned)
        return self.encoder

    def reduced(self, every: int = 1) -> tuple[Encoder, Array]:
        """With the learned statistics reduced along with the fixed; and the sample's summaries.

        The reduction learns from one in `every` of the training set.
        """
        encoded = (self.encoder._encoded([x[rows] for x in self.inputs]) for rows in self.chunks)
        learned = np.vstack([np.hstack(each) for each in encoded])
        everything = np.hstack([self.described.sample.s, learned], dtype=np.float32)
        joint = self.described.reduce(everything, every)
        return replace(self.encoder, joint=joint), map_rows(joint, everything)


def _scale_of(items: Array, nodes: int) -> Standardiser:
    """Ties are only centred, and all alike."""
    flat = items[: 1 + 50_000 // items.shape[1]].reshape(-1, items.shape[2]).astype(np.float32)
    flat = np.nan_to_num(flat[~np.isnan(flat[:, 0])]) if np.isfinite(flat[:, 0]).any() else 0 * flat
    centre, scale = np.nan_to_num(flat.mean(0)), np.nan_to_num(flat.std(0)) + 1e-2
    if nodes:
        centre[-nodes:], scale[-nodes:] = centre[-nodes:].mean(), 1
    return Standardiser(centre, scale)


def _in_chunks(function: ArrayFunction, y: Array) -> Array:
    return map_rows(function, y.reshape(len(y), -1), 1 + CHUNK_VALUES // y[0].size)
