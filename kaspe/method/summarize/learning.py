"""Learn summary statistics: train an encoder on the simulations, and store it as plain arrays.

A set or sequence encoder is trained with a mixture density network, by the posterior's loss
−log q(θ | encoder(y)). An autoencoder is trained to reconstruct the data.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from torch import Tensor, nn

from kaspe.arrays import Array, ArrayFunction
from kaspe.method.kernel.weights import MOST_ROWS
from kaspe.method.simulate.table import Blocks, Table, first_valid, gather, split
from kaspe.method.summarize.encoder import Encoder, Readout
from kaspe.method.summarize.sequences import SequenceEncoder
from kaspe.method.summarize.sets import SetEncoder
from kaspe.method.summarize.unsupervised import Autoencoder, PrincipalComponents
from kaspe.networks.history import History
from kaspe.networks.layers import restored, weights_of
from kaspe.networks.mixture_density import MixtureNetwork
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.scaling import SAMPLE_VALUES
from kaspe.settings import EncoderSettings, NetworkSettings
from kaspe.transforms import Standardiser

KINDS: dict[str, type[Encoder]] = {
    "set": SetEncoder,
    "sequence": SequenceEncoder,
    "autoencoder": Autoencoder,
    "pca": PrincipalComponents,
}
MOST_VALUES = 250_000_000
UNSUPERVISED_FEATURES = 12
DIVERGENT = 1e8  # times the size of the smallest twentieth of the data sets


@dataclass(frozen=True)
class LearnedSummary:
    kind: str
    shape: Array
    features: int
    arrays: dict[str, Array]
    history: History | None

    @classmethod
    def of(cls, kind: str, encoder: Encoder, history: History | None) -> "LearnedSummary":
        return cls(kind, np.array(encoder.shape), encoder.features, weights_of(encoder), history)

    def encoder(self) -> Encoder:
        shape = tuple(self.shape.tolist())
        return restored(lambda: KINDS[self.kind](shape, self.features), self.arrays)

    def function(self) -> ArrayFunction:
        return self.encoder().summarise


class _ForThePosterior(nn.Module):
    """The features are good if a mixture density network can read the parameters off them."""

    def __init__(self, encoder: Encoder, d: int) -> None:
        super().__init__()
        self.encoder = encoder
        self.head = MixtureNetwork(encoder.features, d, NetworkSettings(components=10), warped=True)

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        return self.head(self.encoder(x), z)


class _ForReconstruction(nn.Module):
    def __init__(self, encoder: Autoencoder) -> None:
        super().__init__()
        self.encoder = encoder

    def forward(self, x: Tensor, _: Tensor) -> Tensor:
        # The log weighs every data set alike, whatever its scale.
        return (((self.encoder.reconstruct(self.encoder(x)) - x) ** 2).mean(1) + 1e-6).log()


def _magnitudes(y: Array) -> Array:
    return np.abs(y).max(tuple(range(1, y.ndim)))


def learn_summary(
    blocks: Blocks, settings: EncoderSettings, seed: int, runtime: Runtime
) -> LearnedSummary:
    """The blocks hold raw data in place of summaries. Test rows are never read."""
    training = NetworkSettings(
        max_steps=settings.max_steps, device=settings.device, batch_size=256, learning_rate=0.006
    )

    def usable(block: Table) -> Table:
        finite = _magnitudes(block.summaries) <= limit
        return block[block.valid & finite & ~split(block.row, training.held_out)[2]]

    size, limit = next(iter(blocks())).summaries[:1].size or 1, np.inf
    sample = first_valid(lambda: map(usable, blocks()), min(20_000, SAMPLE_VALUES // size))
    # A divergent series fixes its parameters to many digits, and would take all the training.
    magnitudes = _magnitudes(sample.summaries)
    limit = DIVERGENT * np.quantile(magnitudes[magnitudes > 0], 0.05) if magnitudes.any() else limit
    sample = usable(sample)
    shape, d, kind = sample.summaries.shape[1:], sample.u.shape[1], KINDS[settings.learned]
    unsupervised = issubclass(kind, PrincipalComponents)
    features = settings.features or (
        max(UNSUPERVISED_FEATURES, 2 * d) if unsupervised else 2 * d + 2
    )
    history = None
    with reproducible(seed):
        encoder = kind(shape, min(features, int(np.prod(shape)), len(sample)))
        encoder.calibrate(sample.summaries)
        if kind is not PrincipalComponents:
            rows = (block for block in map(usable, blocks()) if len(block))
            prepared = (replace(b, summaries=encoder.prepare(b.summaries)) for b in rows)
            table = gather(prepared, min(MOST_ROWS, MOST_VALUES // encoder.columns), np.float32)
            z = Standardiser.fit(table.u).forward(table.u).clip(-1e6, 1e6).astype(np.float32)
            task = (
                _ForReconstruction(encoder)
                if isinstance(encoder, Autoencoder)
                else _ForThePosterior(encoder, d)
            )
            sparse = [] if unsupervised else cast(Readout, encoder.readout).input_weights()
            objective = Objective(task, (table.summaries, z), settings.device, sparse)
            fitted, validation, _ = map(np.flatnonzero, split(table.row, training.held_out))
            history = train(objective, fitted, validation, training, seed, runtime, "encoder")
    return LearnedSummary.of(settings.learned, encoder, history)
