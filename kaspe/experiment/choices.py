"""The kind of summary that an experiment's settings come to."""

import math
from dataclasses import dataclass

from kaspe.data.view import SHORT
from kaspe.experiment.problem import Problem
from kaspe.readers.config.study import Experiment
from kaspe.settings import EncoderSettings


@dataclass(frozen=True)
class Summary:
    named: bool  # by the config or the model
    automatic: bool
    chosen: bool  # by kaspe, since it is automatic and the data are long
    learned: EncoderSettings | None
    raw: bool
    # KASPE's is made for few rows, since the likelihoods do the most.
    is_limited: bool = False

    @classmethod
    def of(cls, experiment: Experiment, problem: Problem) -> "Summary":
        if problem.data_sets and problem.data_sets.is_by_row:
            return cls(named=False, automatic=False, chosen=False, learned=None, raw=True)
        given, function = experiment.summary, "summary" in problem.code.identities
        named = function or given not in (None, "auto")
        # A bandwidth is a distance between summaries that the user knows.
        automatic = not named and (given == "auto" or experiment.kernel.bandwidth is None)
        chosen = automatic and math.prod(problem.view.shape) > SHORT
        learned = given if isinstance(given, EncoderSettings) else None
        is_limited = chosen and experiment.kernel.automatic
        raw = not (function or chosen or learned)
        return cls(named, automatic, chosen, learned, raw, is_limited)
