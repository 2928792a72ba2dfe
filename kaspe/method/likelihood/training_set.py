"""The training set of a likelihood, and the selection of its form on the validation set.

Every kind of likelihood that suits the data's size is screened by a short training. The kinds are
ranked first by a contrastive score, which measures what a likelihood says about θ, and then by
their log likelihood. The best are trained in full.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_softmax

from kaspe.arrays import Array, map_rows
from kaspe.data.view import SHORT
from kaspe.density.support import Support
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.joint import JointKind, fit_joint
from kaspe.method.likelihood.piecewise import MOST_DIMENSIONS, PieceKind, fit_pieces
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.likelihood.stepwise import (
    Prepared,
    StepKind,
    fit_stepwise,
    prepare,
)
from kaspe.method.likelihood.tables import as_rows
from kaspe.method.simulate.table import Sample
from kaspe.runtime import Runtime
from kaspe.scaling import soften
from kaspe.seeds import draw_seed, stream
from kaspe.workers import parallel_map

Kind = JointKind | PieceKind | StepKind

VALIDATION_VALUES, CONTRASTIVE_VALUES = 200_000, 60_000  # that are used to rank the kinds
RIGID_STEPS = 800  # in fewer, a fixed shape is not yet found
ROUGH_STEPS = 600
NOTICEABLE = 0.03  # nats
SCREEN_SHORT, SCREEN_LONG, SCREEN_REGIMES = 200, 100, 250  # steps, by the kind of likelihood

# The simpler first: it wins a tie, since it goes wrong least on data unlike the simulations.
STEP_KINDS = [
    StepKind("independent normal draws", components=1, by_row=False, autoregressive=False),
    StepKind("independent draws", components=5, by_row=False, autoregressive=False),
    StepKind("a curve with normal noise", components=1, by_row=True, autoregressive=False),
    StepKind("a series with normal steps", components=1, by_row=False, autoregressive=True),
    StepKind("a curve with other noise", components=3, by_row=True, autoregressive=False),
    StepKind("a series", components=4, by_row=False, autoregressive=True),
    StepKind("a series along a curve", components=2, by_row=True, autoregressive=True),
]
REGIMES = [
    StepKind(name, count, by_row=False, autoregressive=False, regimes=True)
    for count, name in enumerate(["draws of one skewed law", "two regimes", "three regimes"], 1)
]
JOINT_KINDS = [
    JointKind("independent values", correlated=False),
    JointKind("correlated values"),
    JointKind("a mixture of values", components=6),
]


@dataclass(frozen=True)
class TrainingSet:
    """Simulations made ready for learning a likelihood."""

    sample: Sample
    features: Features
    transform: DataTransform
    seed: int
    runtime: Runtime
    outside: Sample | None = None  # simulations from outside the region
    prepared: dict[tuple[bool, ...], Prepared] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        sample: Sample,
        support: Support,
        seed: int,
        runtime: Runtime,
        jointly: bool = False,
    ) -> "TrainingSet":
        """Short data are learned jointly, and long data stepwise unless told otherwise."""
        size = sample.s[0].size
        if jointly or size <= SHORT:
            found = cls.of_rows(sample, sample.s.reshape(-1, 1, size), support, seed, runtime)
            return replace(found, sample=replace(sample, s=found.sample.s[:, 0]))
        return cls.of_rows(sample, as_rows(sample.s), support, seed, runtime)

    @classmethod
    def of_rows(
        cls, sample: Sample, y: Array, support: Support, seed: int, runtime: Runtime
    ) -> "TrainingSet":
        """`y` is the sample's data as (n, rows, channels), and keeps that shape."""
        features = Features.of(sample.u[:20_000], support)
        transform, rng = DataTransform.of(features(sample.u[:2000]), y), stream(seed, "jitter")
        if y.shape[1] == 1:
            transform = transform.with_least_noise(features, sample.u[:2000], y[:2000, 0])
        if transform.jitter.any():
            varies = np.ptp(y[:5000], axis=0) > 0
            filled = ~varies & varies.any(0)  # a gap in a column has to stay a constant
            y = map_rows(lambda rows: np.where(filled, rows, transform.dequantised(rows, rng)), y)
        return cls(replace(sample, s=y), features, transform, seed, runtime)

    def as_simulated(self, observed: Array, rng: np.random.Generator) -> Array:
        """The observation, shaped and dequantised as the simulations were: (1, ...)."""
        y = observed.reshape(1, -1) if self.sample.s.ndim == 2 else as_rows(observed[None])
        return self.transform.dequantised(y, rng)

    def kinds(self) -> list[Kind]:
        """Those that suit the data's size, the simplest first."""
        if self.sample.s.ndim == 3:
            return list(STEP_KINDS)
        draws = _iid_splits(self.sample.s[:2000])
        repeats = [JointKind(f"{n} independent draws", components=3, draws=n) for n in draws]
        size, d = self.sample.s.shape[1], self.sample.u.shape[1]
        return [*repeats, *JOINT_KINDS[size == 1 :], *[PieceKind()] * (size + d <= MOST_DIMENSIONS)]

    def fit(self, kind: Kind, steps: int) -> Likelihood:
        rng = stream(self.seed, kind.name)
        if isinstance(kind, PieceKind):
            return fit_pieces(kind, self.sample, rng, self.runtime)
        training = steps, draw_seed(rng), self.runtime
        if isinstance(kind, JointKind):
            return fit_joint(kind, self.sample, self.features, self.transform, *training)
        return fit_stepwise(kind, self.start_for(kind), *training)

    def start_for(self, kind: StepKind) -> Prepared:
        """Kinds that differ only in their noise share a baseline."""
        key = kind.by_row, kind.autoregressive, kind.regimes
        if key not in self.prepared:
            self.prepared[key] = prepare(
                kind, self.sample, self.features, self.transform, self.outside
            )
        return self.prepared[key]

    def best(
        self, steps: int, count: int = 1, with_half: bool = False, kind: Kind | None = None
    ) -> list[Likelihood]:
        """The best `count` kinds after screening, each trained for `steps`. Long data get one.

        A given `kind` is not screened.
        """
        kinds = [kind] if kind else self._screen(steps)[: count if self.sample.s.ndim == 2 else 1]
        (first, *half), *others = parallel_map(
            lambda j: self.fit_fully(kinds[j], steps, with_half and j == 0),
            range(len(kinds)),
            self.runtime.processes,
        )
        return [first, *(q for [q] in others), *half]

    def best_briefly(self, steps: int, kind: Kind | None, with_half: bool) -> list[Likelihood]:
        """For long data whose recurrent likelihood will follow. A given `kind` is not screened."""
        kind = kind or self._screen(steps)[0]
        if not isinstance(kind, StepKind) or kind.is_flexible:
            return [self.fit(kind, min(steps, ROUGH_STEPS))]
        # Least squares does most of the work, and a series' steps cost several times a curve's.
        return self.fit_fully(
            kind, min(steps, ROUGH_STEPS) if kind.autoregressive else steps, with_half
        )

    def _screen(self, steps: int) -> list[Kind]:
        """The kinds in order of merit, after a short training."""
        kinds, short = self.kinds(), self.sample.s.ndim == 2
        screening = max(SCREEN_SHORT, steps // 6) if short else SCREEN_LONG
        screened = [self.fit(kind, screening) for kind in kinds]
        order = self.ranked(screened)
        if regimes := _regimes_for(best := kinds[order[0]], self.transform):
            longer, kinds = min(steps, SCREEN_REGIMES), [*regimes, best]
            screened = [*(self.fit(kind, longer) for kind in regimes), screened[order[0]]]
            order = self.ranked(screened)
        return [kinds[j] for j in order]

    def fit_fully(self, kind: Kind, steps: int, with_half: bool) -> list[Likelihood]:
        """`with_half` adds a fit to half of the simulations.

        Its difference from the first measures the error that is due to their number.
        """
        kind, fit = self._with_fixed_shape(kind, self.fit(kind, steps), steps)
        if not with_half:
            return [fit]
        rows = self.sample[(np.arange(len(self.sample.u)) % 2 == 0) | self.sample.validation]
        outside = self.outside and self.outside[np.arange(len(self.outside.u)) % 2 == 0]
        half = replace(self, sample=rows, outside=outside, seed=self.seed + 1, prepared={})
        kind = replace(kind, name=f"{fit.name}, from half the simulations")
        return [fit, half.fit(kind, steps // 2)]

    def _with_fixed_shape(self, kind: Kind, fit: Likelihood, steps: int) -> tuple[Kind, Likelihood]:
        """Give regimes a fixed shape, unless one that depends on θ is clearly better.

        A shape that follows θ by chance misleads most on data that have another shape.
        """
        if not (isinstance(kind, StepKind) and kind.regimes and steps >= RIGID_STEPS):
            return kind, fit
        rigid = replace(kind, name=f"{kind.name} with a fixed shape", rigid=True)
        fixed, validation = self.fit(rigid, steps), self.held_out()
        gains = np.nan_to_num(fit.log_prob(*validation) - fixed.log_prob(*validation), nan=1e30)
        return (kind, fit) if beats(gains - NOTICEABLE) else (rigid, fixed)

    def held_out(self) -> tuple[Array, Array]:
        """The u and y of enough of the validation set to compare likelihoods."""
        rows = np.flatnonzero(self.sample.validation)
        most = int(np.clip(VALIDATION_VALUES // self.sample.s[0].size, 50, 2000))
        rows = rows[: self.runtime.scaled(most, 100)]
        return self.sample.u[rows], self.sample.s[rows]

    def ranked(self, fits: list[Likelihood]) -> list[int]:
        """The best first: by contrastive score, and where those are tied, by log likelihood.

        A later fit must beat an earlier one by more than chance.
        """
        contrastive = [self._contrastive_scores(fit) for fit in fits]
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

    def _contrastive_scores(self, fit: Likelihood) -> Array:
        """The log probability of each validation data set's own θ, among others' as negatives."""
        u, y = self.held_out()
        most = int(np.clip(CONTRASTIVE_VALUES // y[0].size, 50, 250))
        n = min(len(u), self.runtime.scaled(most, 50))
        others = (np.arange(n)[:, None] + np.arange(min(16, len(u)))) % len(u)
        logs = np.nan_to_num(fit.log_prob(u[others.ravel()], y[:n]), nan=-1e30).reshape(n, -1)
        by_power = [log_softmax(power * logs, axis=1)[:, 0].clip(-10) for power in (1, 0.3, 0.1)]
        return max(by_power, key=np.mean)


def rough_rows(data_size: int) -> int:
    """The most simulations that a rough likelihood is learned from."""
    return min(12_000, 3_000_000 // data_size + 500)


def full_rows(data_size: int) -> int:
    """The same, for a stepwise likelihood that is trained fully."""
    return min(60_000, 28_000_000 // data_size + 500)


def full_steps(simulations: int) -> int:
    return int(np.clip(simulations // 10, 800, 2500))


def kind_named(name: str) -> StepKind | None:
    return next((kind for kind in (*STEP_KINDS, *REGIMES) if kind.name == name), None)


def _regimes_for(winner: Kind, transform: DataTransform) -> list[Kind]:
    """They have few parameters, so they go less astray on real data than a free mixture does."""
    if transform.jitter.all():  # a regime's law is continuous, so it cannot suit values that tie
        return []
    if not (isinstance(winner, StepKind) and winner.components > 1 and not winner.by_row):
        return []
    return list(REGIMES[1:] if winner.autoregressive else REGIMES[:2])


def beats(gains: Array, errors: float = 2) -> bool:
    """Whether the mean gain is so many standard errors above 0, once outliers are compressed."""
    middle = np.median(gains)
    unit = 3 * np.median(np.abs(gains - middle)) + 1
    gains = middle + unit * soften((gains - middle) / unit)
    return bool(gains.mean() > errors * gains.std() / np.sqrt(len(gains)))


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
