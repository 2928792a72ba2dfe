"""The named kinds of learned summary, which owe nothing to the observation.

`set` and `sequence` are the encoder, told what the automatic summary finds out for itself: whether
the rows have an order.
"""

import math
from dataclasses import dataclass

import numpy as np

from kaspe.data.parts import Part
from kaspe.method.encoder.encoder import Described, Encoder, Training
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.kernel.weights import MOST_ROWS
from kaspe.method.simulate.table import Blocks, Sample, first_valid, split
from kaspe.method.structure.structure import Structure
from kaspe.method.summarize.unsupervised import Components
from kaspe.networks.history import History
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.settings import EncoderSettings, NetworkSettings

MOST_VALUES = 60_000_000
UNSUPERVISED_FEATURES = 12
DIVERGENT = 1e8  # times the size of the smallest twentieth of the data sets


@dataclass(frozen=True)
class LearnedSummary:
    function: Encoder | Components
    history: History | None


def learn_summary(
    blocks: Blocks, settings: EncoderSettings, seed: int, runtime: Runtime
) -> LearnedSummary:
    """The blocks hold raw data in place of summaries."""
    training = NetworkSettings(max_steps=settings.max_steps, batch_size=256, learning_rate=0.006)
    shape = first_valid(blocks, 1).summaries.shape[1:]
    sample = _usable(blocks, math.prod(shape), training.held_out)
    d, most = sample.u.shape[1], min(sample.s.shape)
    with reproducible(seed):
        if settings.learned in ("pca", "autoencoder"):
            count = min(settings.features or max(UNSUPERVISED_FEATURES, 2 * d), most)
            components = Components.of(sample.s, count)
            if settings.learned == "pca":
                return LearnedSummary(components, None)
            return LearnedSummary(*components.improved(sample, training, seed, runtime))
        is_set, most = settings.learned == "set", math.prod(shape)
        structure = Structure.of_rows(Part(np.arange(most).reshape(shape[0], -1)), is_set)
        statistics = Statistics.of(structure, sample.u, sample.s, not is_set)
        described = Described.of(statistics, sample, with_items=True)
        count = min(settings.features or 2 * d + 2, most)
        encoder = Training(described, described.fixed_encoder(), count, 0, seed).run(
            settings.max_steps, runtime
        )
    return LearnedSummary(encoder, encoder.learned.history if encoder.learned else None)


def _usable(blocks: Blocks, size: int, held_out: float) -> Sample:
    """Without the test set, and without series that diverge: those would take all the training."""
    table = first_valid(
        lambda: (block[~split(block.row, held_out)[2]] for block in blocks()),
        min(MOST_ROWS, MOST_VALUES // size),
    )
    y = table.summaries.reshape(len(table), -1)
    sizes = np.maximum(y.max(1), -y.min(1))
    limit = DIVERGENT * np.quantile(sizes[sizes > 0], 0.05) if sizes.any() else np.inf
    return Sample(table.u, y, *split(table.row, held_out))[sizes <= limit]
