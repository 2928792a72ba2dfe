"""`summary: auto` for long data: the score of a learned likelihood, and the encoder's summary.

    score = ∇ log q(y | θ) at θ = θ*,    for the posterior's mode θ*

Near θ*, those d numbers hold nearly all that q knows of θ (Alsing and Wandelt, 2018, "Generalized
massive optimal data compression"). An error in q costs information but causes no bias, since the
posterior is then learned from simulations of the summary.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part
from kaspe.density.mixture import Mixture
from kaspe.errors import KaspeError
from kaspe.method.likelihood.encoded import EncodedLikelihood
from kaspe.method.likelihood.finite import nearby, outside_region
from kaspe.method.likelihood.long_data import MOST_STEPS, Learned, LongTrainingSet, thorough_rows
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks
from kaspe.method.structure.structure import Structure
from kaspe.model.priors import Prior, support_of
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.scaling import centre_and_scale


@dataclass(frozen=True)
class AutomaticSummary:
    structure: Structure
    learned: Learned
    axes: Array  # along which the score is taken
    # The mode with one discrete parameter changed. Those have likelihood ratios for a score.
    alternatives: Array

    def __call__(self, y: Array) -> Array:
        found, mode = [], self.learned.centre
        with reproducible(0):
            for q in (learner.final for learner in self.learned.learners):
                if isinstance(q, EncodedLikelihood):
                    found.append(q.encoder(y))
                    continue
                if len(self.axes):
                    found.append(q.score(mode, self.axes, y))
                if len(self.alternatives):
                    points = np.tile(np.vstack([mode, self.alternatives]), (len(y), 1))
                    logs = q(points, y).reshape(len(y), -1)
                    found.append(logs[:, 1:] - logs[:, :1])
        return np.hstack(found)

    @property
    def note(self) -> str:
        sources = (
            q.name if isinstance(q, EncodedLikelihood) else f"the score of a likelihood of {q.name}"
            for q in (learner.final for learner in self.learned.learners)
        )
        return (
            f"The simulations show that the data are {self.structure.description}. The summary is "
            f"made from {', and from '.join(sources)}."
        )


def learn_automatic(
    blocks: Blocks,
    observed: Array,
    parts: Sequence[Part],
    prior: Prior,
    region: Region,
    near: Mixture | None,
    seed: int,
    runtime: Runtime,
    shared: bool = False,
) -> AutomaticSummary:
    """`near` is where the rounds have found the posterior, if they have.

    A `shared` summary serves the whole region, of which the observation is only an example.
    """
    support, margin = support_of(prior), region.with_margin()
    found = nearby(blocks, observed, margin, thorough_rows(observed.size, runtime))
    if not found.suffices:
        raise KaspeError(
            f"Only {len(found.finite.u)} of {len(found.u)} simulations are valid and anywhere near "
            "the size of the observed data, which is too few to learn a summary from. Check the "
            "data's units; then narrow the prior, or raise simulations with rounds: auto."
        )
    with reproducible(seed):
        training_set = LongTrainingSet.of(found.finite, parts, support, seed, runtime)
        farther = partial(outside_region, blocks, margin, len(found.finite.u) // 4)
        training_set = replace(training_set, farther=cache(farther))
        learned = training_set.learn(None if shared else observed, near, MOST_STEPS)
    u = found.finite.u[:2000]
    axes = np.delete(np.diag(centre_and_scale(u)[1]), support.discrete, axis=0)
    return AutomaticSummary(
        training_set.structure, learned, axes, support.rivals(learned.centre, u)
    )
