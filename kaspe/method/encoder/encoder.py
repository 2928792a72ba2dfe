"""From a data set to a few numbers: fixed statistics, their reduction, and learned statistics.

data set ─ statistics.py ─┬─ fixed statistics ─ reduction.py ─┬─ network.py ─ summary
                          └─ items ───────────────────────────┘
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from kaspe.arrays import Array, map_rows
from kaspe.method.encoder.network import Network
from kaspe.method.encoder.reduction import Reduction
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.simulate.table import Sample
from kaspe.networks.history import History
from kaspe.networks.layers import array, on_device, restored, weights_of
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
    kept: int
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
        return Network(fixed, sizes, nodes, self.features, self.kept, self.d)


@dataclass(frozen=True)
class Encoder:
    statistics: Statistics
    reduction: Reduction  # of the fixed statistics
    learned: Learned | None = None

    def __call__(self, y: Array) -> Array:
        y = y.reshape(len(y), -1)
        return map_rows(lambda rows: self.of_statistics(*self.statistics(rows)), y, _chunk(y))

    def of_statistics(self, fixed: Array, sets: list[Array]) -> Array:
        if not self.learned:
            return self.reduction(fixed)
        return self.of_inputs(self.learned.inputs(self.reduction, fixed, sets))

    @cached_property
    def network(self) -> Network:
        learned = self.learned
        assert learned
        fixed = self.reduction.axes.shape[1] + min(SEEN_STATISTICS, len(self.reduction.axes))
        if not learned.weights:
            return learned.untrained(fixed, self.statistics.nodes)
        return restored(lambda: learned.untrained(fixed, self.statistics.nodes), learned.weights)

    @torch.no_grad()
    def of_inputs(self, inputs: list[Array]) -> Array:
        return array(self.network.encode(*map(on_device, inputs))).astype(float)


@dataclass(frozen=True)
class Described:
    """Simulations with their statistics and their items, which are worked out once."""

    statistics: Statistics
    sample: Sample  # its data are the fixed statistics
    sets: list[Array]  # with a spare feature, in which training marks who is present

    @classmethod
    def of(
        cls, statistics: Statistics, sample: Sample, with_items: bool, room: int = STORED_NUMBERS
    ) -> "Described":
        """Of as many of the first simulations as there is room for."""
        fixed, sets = statistics(sample.s[:1].reshape(1, -1))
        numbers = 2 * fixed.size + with_items * sum(x.size for x in sets)
        sample = sample.first(max(500, room // numbers))
        kept = [
            np.empty((len(sample.u), x.shape[1], x.shape[2] + 1), "f2") for x in sets if with_items
        ]

        def describe(rows: Array) -> Array:
            fixed, sets = statistics(sample.s[rows].reshape(len(rows), -1))
            for whole, items in zip(kept, sets, strict=False):
                whole[rows, :, :-1] = items.clip(-6e4, 6e4)
            return fixed

        fixed = map_rows(describe, np.arange(len(sample.u)), _chunk(sample.s))
        return cls(statistics, replace(sample, s=fixed), kept)

    def fixed_encoder(self, is_near: Array | bool = True) -> Encoder:
        """The best combination of the statistics changes with θ, so only those near decide."""
        sample = self.sample
        parts = sample.training & is_near, sample.validation & is_near
        return Encoder(self.statistics, Reduction.fit(sample.s, sample.u, *parts))


class Training:
    """Of an encoder's network. It can be trained further, and each time gives an encoder."""

    def __init__(
        self, described: Described, fixed: Encoder, features: int, kept: int, seed: int
    ) -> None:
        """So many of the features are `kept` from the fixed encoder's."""
        self.described, self.seed, sample = described, seed, described.sample
        some = np.flatnonzero(sample.training)[:1000]
        scales = list(
            map(_scale_of, (x[some, :, :-1] for x in described.sets), described.statistics.nodes)
        )
        reduced = Standardiser.fit(fixed.reduction(sample.s[some]))
        learned = Learned(scales, reduced, features, kept, sample.u.shape[1], {})

        def inputs(rows: Array) -> Array:
            """The items are scaled in place, since they take much memory."""
            sets = [items[rows, :, :-1].astype(np.float32) for items in described.sets]
            first, *scaled = learned.inputs(fixed.reduction, sample.s[rows], sets)
            for whole, items in zip(described.sets, scaled, strict=True):
                whole[rows] = items
            return first

        first = map_rows(inputs, np.arange(len(sample.u)), 200)
        self.inputs = [first, *described.sets]
        self.encoder = replace(fixed, learned=learned)

    def run(self, steps: int, runtime: Runtime) -> Encoder:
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
            objective, name = Objective(network, [*self.inputs, z]), f"encoder {self.seed}"
            rows = training, validation[: 16 * batch]
            history = train(objective, *rows, settings, self.seed, runtime, name)
        assert self.encoder.learned
        learned = replace(self.encoder.learned, weights=weights_of(network), history=history)
        self.encoder = replace(self.encoder, learned=learned)
        return self.encoder

    def summaries(self, rows: Array) -> Array:
        """Of these simulations, as the encoder now stands."""
        return map_rows(lambda i: self.encoder.of_inputs([x[i] for x in self.inputs]), rows, 200)


def _scale_of(items: Array, nodes: int) -> Standardiser:
    """Ties are only centred, and all alike."""
    flat = items[: 1 + 50_000 // items.shape[1]].reshape(-1, items.shape[2]).astype(np.float32)
    flat = np.nan_to_num(flat[~np.isnan(flat[:, 0])]) if np.isfinite(flat[:, 0]).any() else 0 * flat
    centre, scale = np.nan_to_num(flat.mean(0)), np.nan_to_num(flat.std(0)) + 1e-2
    if nodes:
        centre[-nodes:], scale[-nodes:] = centre[-nodes:].mean(), 1
    return Standardiser(centre, scale)


def _chunk(y: Array) -> int:
    return int(1 + CHUNK_VALUES // y[0].size)
