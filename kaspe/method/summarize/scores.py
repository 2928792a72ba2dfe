"""Score compression, which is `summary: auto` for long data.

    s(y) = ∇ log q(y | θ) at θ = θ*,    for a learned likelihood q and the posterior's mode θ*

Near θ*, these d numbers hold nearly all that the data say about θ (Alsing and Wandelt, 2018,
"Generalized massive optimal data compression"). Further statistics join them by forward selection,
if they help a small network to predict the validation set's parameters. An error in q costs
information but causes no bias, since the posterior is then learned from simulations of s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Shape
from kaspe.data.view import SHORT
from kaspe.density.blend import Conditionals
from kaspe.errors import KaspeError
from kaspe.method.likelihood.finite import nearby, outside_region
from kaspe.method.likelihood.product import places_of, training_set_for
from kaspe.method.likelihood.stepwise import StepwiseLikelihood
from kaspe.method.likelihood.tempered import temper_posterior
from kaspe.method.likelihood.training_set import (
    beats,
    full_rows,
    full_steps,
    kind_named,
    rough_rows,
)
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Sample
from kaspe.method.summarize.corrections import Correction, find_correction
from kaspe.method.summarize.projections import Projections, principal_parts
from kaspe.method.train.network_fit import Style, fit_network
from kaspe.model.priors import Prior, support_of
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.scaling import centre_and_scale
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings

OUTSIDE_ROWS = 6000
SELECTION_ROWS, SELECTION_VALUES = 10_000, 2_500_000
GAIN = 0.02  # nats that a further part must bring


@dataclass(frozen=True)
class PieceSummary:
    """The summary of one long piece of the data."""

    place: Array  # of the piece's values, in a flattened data set: (rows, channels)
    likelihoods: list[StepwiseLikelihood]  # the best, and the same from half the simulations
    # Where the score is taken, the mode first. There are none if the score is not used.
    points: Array
    axes: Array  # along which the score is taken
    # The mode with one discrete parameter changed. Those have likelihood ratios for a score.
    alternatives: Array
    projections: list[Projections]
    corrections: list[Correction]

    def scores(self, y: Array) -> list[Array]:
        """The score at the mode; and at the other points, with their log likelihood ratios."""
        found = self.likelihoods[0].scores(self.points, self.axes, y, self.alternatives)
        gains, others = found[:, 1:, 0] - found[:, :1, 0], len(self.points) - 1
        further = found[:, 1 : 1 + others, 1:].reshape(len(y), -1)
        return [
            np.hstack([found[:, 0, 1:], gains[:, others:]]),
            np.hstack([further, gains[:, :others]]),
        ]

    def __call__(self, y: Array) -> Array:
        y = y[:, self.place]
        parts = [part(y) for part in self.projections] + [c(y) for c in self.corrections]
        return np.hstack([*self.scores(y), *parts] if len(self.points) else parts)

    @property
    def note(self) -> str:
        where = "the posterior's mode" if len(self.points) == 1 else "three points"
        names = [f"the score of that likelihood at {where}"] * bool(len(self.points))
        names += [part.name for part in self.projections]
        names += ["classical statistics"] * len(self.corrections)
        return f"fit best as {self.likelihoods[0].name}. The summary is {', with '.join(names)}."


@dataclass(frozen=True)
class AutomaticSummary:
    kept: Array  # the values of the short pieces, which stay as they are
    pieces: list[PieceSummary]

    def __call__(self, y: Array) -> Array:
        y = y.reshape(len(y), -1)
        with reproducible(0):
            return np.hstack([y[:, self.kept], *(piece(y) for piece in self.pieces)])

    @property
    def note(self) -> str:
        if len(self.pieces) == 1 and not len(self.kept):
            return f"Held-out simulations {self.pieces[0].note}"
        notes = [f"{len(self.kept)} values were used as they are."] * bool(len(self.kept))
        return " ".join(notes + [f"Another {p.place.size} {p.note}" for p in self.pieces])


def learn_scores(
    blocks: Blocks,
    observed: Array,
    shapes: Sequence[Shape],
    prior: Prior,
    region: Region,
    seed: int,
    runtime: Runtime,
    shared: bool = False,
    brief: bool = False,
    likelihood: str = "",
) -> AutomaticSummary:
    """A `shared` summary serves the whole region, of which the observation is only an example.

    A `brief` one is the score at the mode, and perhaps projections, which cost little to compute.
    It keeps to the kind of `likelihood` that placed the region, if one did.
    """
    support, rng, margin = support_of(prior), stream(seed, "scores"), region.with_margin()
    kind = kind_named(likelihood) if brief else None
    is_rough = brief and (len(shapes) > 1 or (kind and kind.is_flexible))
    most = (rough_rows if is_rough else full_rows)(observed.size)
    found = nearby(blocks, observed, margin, most)
    if not found.suffices:
        raise KaspeError(
            f"Only {len(found.finite.u)} of {len(found.u)} simulations are valid and anywhere near "
            "the size of the observed data, which is too few to learn a summary from. Check the "
            "data's units; then narrow the prior, or raise simulations with rounds: auto."
        )
    places = places_of(shapes)
    short = [place for place in places if place.size <= SHORT]
    summary = AutomaticSummary(np.concatenate([np.empty(0, int), *short]), [])
    if len(short) == len(places):
        return summary
    outside = outside_region(blocks, margin, min(OUTSIDE_ROWS, most // 4))
    with reproducible(seed):
        training_set = training_set_for(found.finite, shapes, support, seed, runtime, outside)
        steps = full_steps(len(found.u))
        if brief:
            likelihoods = training_set.best_briefly(steps, kind, with_half=len(places) == 1)
        else:
            likelihoods = training_set.best(steps, with_half=len(places) == 1)
        if shared:
            wide = narrow = found.finite.u[:2000]
            mode = np.median(wide, axis=0)
        else:
            tempered = temper_posterior(
                likelihoods[0], training_set, found, observed, prior, margin, 1.0, rng, runtime
            )
            mode, wide, narrow = tempered.peak, tempered.cautious.u, tempered.last.u
        points, alternatives = far_apart(mode, wide, 0 if brief else 2), support.rivals(mode, wide)
        axes = np.delete(np.diag(centre_and_scale(narrow)[1]), support.discrete, axis=0)

        most = min(SELECTION_ROWS, SELECTION_VALUES // observed.size + 500) // (1 + brief)
        most = runtime.scaled(most, 1000)
        sample = found.finite[np.arange(len(found.finite.u)) < most]
        focus, flat = None if shared else observed, found.finite.s.reshape(-1, observed.size)
        for i, place in enumerate(places[: len(places) - len(short)]):
            own = [cast(StepwiseLikelihood, getattr(q, "factors", [q])[i]) for q in likelihoods]
            # A faint shape in long data is lost in the noise of as few rows as the selection uses.
            projections = principal_parts(flat[np.ix_(found.finite.training, place.ravel())])
            whole = PieceSummary(place, own, points, axes, alternatives, projections, [])
            summary.pieces.append(_pruned(whole, summary, sample, focus, brief, seed + i, runtime))
    return summary


def _pruned(
    whole: PieceSummary,
    others: AutomaticSummary,
    sample: Sample,
    observed: Array | None,
    brief: bool,
    seed: int,
    runtime: Runtime,
) -> PieceSummary:
    """With only the parts that add information to the `others`."""
    base = others(sample.s)
    sample = replace(sample, s=sample.s.reshape(len(sample.u), -1)[:, whole.place])
    parts = [*whole.scores(sample.s), *(part(sample.s) for part in whole.projections)]
    centre = None if observed is None else whole.scores(observed.ravel()[whole.place][None])[0][0]
    chosen, levels = _select(base, parts, centre, sample, seed, runtime)
    kinds = ["set", "sequence"][: 1 + whole.likelihoods[0].network().consecutive]
    return replace(
        whole,
        points=whole.points[: None if 1 in chosen else int(0 in chosen)],
        projections=[part for j, part in enumerate(whole.projections, start=2) if j in chosen],
        corrections=[] if brief else find_correction(kinds, sample, levels),
    )


def far_apart(mode: Array, draws: Array, count: int) -> Array:
    """The mode, and typical points of the posterior far from it and from each other."""
    picked, unit = [mode], draws.std(0)
    for _ in range(count):
        distances = np.min([(((draws - point) / unit) ** 2).sum(1) for point in picked], axis=0)
        picked.append(draws[np.argsort(distances)[int(0.85 * len(distances))]])
    return np.array(picked)


def _select(
    base: Array,
    parts: list[Array],
    observed: Array | None,
    sample: Sample,
    seed: int,
    runtime: Runtime,
) -> tuple[list[int], Array]:
    """Forward selection, by the half of the validation set nearest the observation.

    Part 0 is the score at the mode, part 1 the scores at other points, and the rest are
    projections. Also gives the true parameters' quantiles under the fit to the chosen parts.
    """
    validation = sample.validation
    if observed is not None:
        distance = (((parts[0] - observed) / centre_and_scale(parts[0])[1]) ** 2).sum(1)
        validation = validation & (distance <= np.nanmedian(distance[validation]))
    style = Style(adjusted=True, warped=True, extra_layers=1, outputs=0)

    def fit(chosen: list[int]) -> Conditionals:
        s = np.nan_to_num(np.hstack([base, *(parts[j] for j in chosen)]))
        settings = NetworkSettings(max_steps=800, batch_size=256)
        name = f"summary {seed} of {chosen}"
        return fit_network(replace(sample, s=s), style, settings, seed, runtime, name).given(s)

    chosen, best, plain = [0], fit([0]), fit([2])
    if beats((plain.log_prob(sample.u) - best.log_prob(sample.u) - GAIN)[validation]):
        chosen, best = [2], plain  # the likelihood has not caught these data's form
    offered = [j for j in range(len(parts)) if parts[j].size and (j != 1 or 0 in chosen)]
    waiting = [j for j in offered if j not in chosen]
    while waiting:
        tried, bar = {j: fit([*chosen, j]) for j in waiting}, best.log_prob(sample.u) + GAIN
        gains = {j: (tried[j].log_prob(sample.u) - bar)[validation] for j in waiting}
        waiting = sorted((j for j in waiting if beats(gains[j])), key=lambda j: gains[j].mean())
        if waiting:
            chosen.append(waiting.pop())
            best = tried[chosen[-1]]
    return chosen, best.cdf(sample.u)
