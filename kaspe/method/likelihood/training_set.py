"""The training set of a likelihood. Short data choose among a few joint forms.

Every form that suits them is screened by a short training. They are ranked first by a contrastive
score, which measures what a likelihood says about θ, and then by their log likelihood. The best are
trained in full. Long data have one form, in `long_data.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part
from kaspe.density.support import Support
from kaspe.method.likelihood import ranking
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.joint import JointKind, JointLikelihood, fit_joint
from kaspe.method.likelihood.long_data import Long, LongTrainingSet
from kaspe.method.likelihood.piecewise import (
    MOST_DIMENSIONS,
    PieceKind,
    PiecewiseLikelihood,
    fit_pieces,
)
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.likelihood.ranking import NOTICEABLE, beats, contrastive_scores
from kaspe.method.likelihood.ratio import RatioLikelihood
from kaspe.method.simulate.table import Sample
from kaspe.parallel import in_processes
from kaspe.runtime import Runtime
from kaspe.seeds import draw_seed, stream

Kind = JointKind | PieceKind
Storable = JointLikelihood | PiecewiseLikelihood | RatioLikelihood | Long
SCREENING_STEPS = 200
FEWEST_AUTOREGRESSIVE = 12  # values
# The simpler first: it wins a tie, since it goes wrong least on data unlike the simulations.
JOINT_KINDS = [
    JointKind("independent values", correlated=False),
    JointKind("correlated values"),
    JointKind("a mixture of values", components=6),
]


@dataclass(frozen=True)
class ShortTrainingSet:
    sample: Sample  # its data are flattened and dequantised
    features: Features
    transform: DataTransform
    seed: int
    runtime: Runtime

    @classmethod
    def of(
        cls, sample: Sample, support: Support, seed: int, runtime: Runtime
    ) -> "ShortTrainingSet":
        y, features = sample.s.reshape(len(sample.u), -1), Features.of(sample.u[:20_000], support)
        transform = DataTransform.of(features(sample.u[:2000]), y[:, None])
        transform, rng = (
            transform.with_least_noise(features, sample.u[:2000], y[:2000]),
            stream(seed, "jitter"),
        )
        return cls(
            replace(sample, s=transform.dequantised(y, rng)), features, transform, seed, runtime
        )

    def as_simulated(self, observed: Array, rng: np.random.Generator) -> Array:
        """The observation, shaped and dequantised as the simulations were: (1, values)."""
        return self.transform.dequantised(observed.reshape(1, -1), rng)

    def held_out(self) -> tuple[Array, Array]:
        return ranking.held_out(self.sample, self.runtime)

    def kinds(self) -> list[Kind]:
        """Those that suit the data's size, the simplest first."""
        draws = _iid_splits(self.sample.s[:2000])
        repeats = [JointKind(f"{n} independent draws", components=3, draws=n) for n in draws]
        size, d = self.sample.s.shape[1], self.sample.u.shape[1]
        return [*repeats, *JOINT_KINDS[size == 1 :], *[PieceKind()] * (size + d <= MOST_DIMENSIONS)]

    def fit(self, kind: Kind, steps: int) -> Likelihood:
        rng = stream(self.seed, kind.name)
        if isinstance(kind, PieceKind):
            return fit_pieces(kind, self.sample, rng, self.runtime)
        training = steps, draw_seed(rng), self.runtime
        return fit_joint(kind, self.sample, self.features, self.transform, *training)

    def rough(self, steps: int, observed: Array) -> Likelihood:
        return self.best(steps, 1, with_half=False)[0]

    def best(self, steps: int, count: int, with_half: bool) -> list[Likelihood]:
        """The best `count` kinds after screening, each trained for `steps`.

        `with_half` adds the best one's fit to half of the simulations. Its difference from the
        first measures the error that is due to their number.
        """
        kinds = self.kinds()
        screened = in_processes(partial(self.fit, steps=max(SCREENING_STEPS, steps // 6)), kinds)
        order = self._ranked(screened)
        fits = [(self, kinds[j], steps) for j in order[:count]]
        if with_half:
            rows = self.sample[(np.arange(len(self.sample.u)) % 2 == 0) | self.sample.validation]
            kind = replace(
                first := kinds[order[0]], name=f"{first.name}, from half the simulations"
            )
            fits.append((replace(self, sample=rows, seed=self.seed + 1), kind, steps // 2))
        return in_processes(lambda x: x[0].fit(*x[1:]), fits)

    def _ranked(self, fits: list[Likelihood]) -> list[int]:
        """The best first: by contrastive score, and where those are tied, by log likelihood.

        A later fit must beat an earlier one by more than chance.
        """
        contrastive = [contrastive_scores(fit, self.sample, self.runtime) for fit in fits]
        log_likelihoods = np.nan_to_num([fit.log_prob(*self.held_out()) for fit in fits], nan=-1e30)

        def better(i: int, j: int) -> bool:
            tied = not beats(contrastive[j] - contrastive[i] - NOTICEABLE)
            return beats(contrastive[i] - contrastive[j] - NOTICEABLE) or (
                tied and beats(log_likelihoods[i] - log_likelihoods[j])
            )

        order: list[int] = []
        for i in range(len(fits)):
            order.insert(next((k for k, j in enumerate(order) if better(i, j)), len(order)), i)
        return order


TrainingSet = ShortTrainingSet | LongTrainingSet


def training_set_for(
    sample: Sample, parts: Sequence[Part], support: Support, seed: int, runtime: Runtime
) -> TrainingSet:
    if sample.s[0].size < FEWEST_AUTOREGRESSIVE:
        return ShortTrainingSet.of(sample, support, seed, runtime)
    return LongTrainingSet.of(sample, parts, support, seed, runtime)


def _iid_splits(y: Array) -> list[int]:
    """The numbers of i.i.d. draws into which the values could divide, by their quantiles."""
    n, size = y.shape
    found = []
    for draws in (draws for draws in range(size, 1, -1) if size % draws == 0):
        groups = y.reshape(n, draws, -1)
        quartiles = np.quantile(groups, [0.1, 0.25, 0.5, 0.75, 0.9], axis=(0, 1))
        shares = (groups[None] <= quartiles[:, None, None]).mean(1)
        found += [draws] * int(
            np.abs(shares - shares.mean(1, keepdims=True)).max() < 2 / np.sqrt(n)
        )
    return found[:2]
