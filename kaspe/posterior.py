"""The result that users hold: a closed-form density that knows how far it can be trusted."""

import html
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from kaspe.analyses.predictive import SimulatorInputs, count_rows, require_room, simulate_at
from kaspe.analyses.priors.fingerprints import Fingerprints
from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.verdict import HEADLINES, Check, beside_the_verdict, listing, overall
from kaspe.errors import KaspeError
from kaspe.global_settings import numpy_defaults
from kaspe.new_prior import under_new_prior
from kaspe.report import estimates
from kaspe.report import plot as draw
from kaspe.report.misfit import misfit_frame
from kaspe.report.unobserved import frame
from kaspe.store.export import as_arviz
from kaspe.store.results import (
    Checks,
    Result,
    locate,
    read_checks,
    read_draws,
    read_result,
    read_subjects,
    write_result,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SUMMARY_DRAWS = 10_000
AS_AN_ENTRY = '{"mean": posterior, "sd": 1}'


class Posterior(Distribution):
    """Get one from `kaspe.load` or `kaspe.infer`. What its file does not hold is None."""

    checks: Checks | None = None
    # A population's, each shrunk towards the others. Any other posterior has none.
    subjects: Mapping[Any, "Posterior"] = MappingProxyType({})

    @cached_property
    def _result(self) -> Result:
        return Result(self, dict(zip(self.names, self.sample(SUMMARY_DRAWS, 0).T, strict=True)))

    @property
    def verdict(self) -> str | None:
        """The worst status among the checks: "ok", "warning" or "failed"."""
        return None if self.checks is None else overall(self._checks)

    @property
    def error(self) -> Array | None:
        """(d,): how far each marginal's distribution function may be from the exact one."""
        return self._result.error

    @property
    def unobserved(self) -> dict[str, "DataFrame"]:
        """For each unobserved output, `summary`'s figures of each of its values, given the data."""
        return {output.name: frame(output) for output in self._result.unobserved}

    def marginal(self, *names: str) -> "Posterior":
        """The posterior of some of the parameters, with their errors.

        Args:
            names: of those parameters, in the order wanted.

        Example:
            >>> posterior.marginal("mean").names
            ['mean']
        """
        distribution, whole = super().marginal(*names), self._result
        columns = [self.names.index(name) for name in names]
        inputs = whole.simulator_inputs or SimulatorInputs()
        part = replace(
            whole,
            distribution=distribution,
            draws={name: whole.draws[name] for name in names},
            error=None if whole.error is None else whole.error[columns],
            sensitivity=whole.sensitivity and whole.sensitivity.select(columns),
            implied_likelihood=None,
            simulator_inputs=inputs.of_marginal(list(names) == self.names),
        )
        return from_result(part, self.checks)

    @numpy_defaults
    def summary(self) -> "DataFrame":
        """summary.csv's figures, with a row for each parameter and derived quantity.

        Example:
            >>> list(posterior.summary().index)
            ['mean']
        """
        import pandas as pd

        rows = estimates.statistics(self._result)
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("parameter")

    def misfit(self) -> "DataFrame":
        """Each observed value, trial or summary beside what the model expects of it.

        `low` and `high` are a 95% predictive interval, and `p` is two-sided. `flagged` marks what
        the model could not have made, allowing for the number of rows.

        Example:
            >>> posterior.misfit().flagged.tolist()
            [False, False, False, False]
        """
        if not (misfit := self._result.misfit):
            raise KaspeError(
                "This posterior holds no table of misfit. A baseline beside kaspe has none, nor "
                "has a fit with very few simulations, or one from an earlier kaspe. Fit it again."
            )
        return misfit_frame(misfit)

    @numpy_defaults
    def plot(self) -> "Figure":
        """Each marginal, with a band for its error and the prior behind it.

        Example:
            >>> posterior.plot().savefig("marginals.pdf")
        """
        with draw.canvas.style():
            figure = draw.marginals.marginals({"kaspe": [self._result]}, None, titled=False)
            draw.lettering.make_legible(figure, list(self._result.draws))
        return figure

    @numpy_defaults
    def predict(
        self,
        simulate: Callable[..., Any],
        n: int = 1000,
        rng: np.random.Generator | int | None = None,
        conditions: Mapping[str, Any] | None = None,
    ) -> Any:
        """A simulator's output at n posterior draws: new data, or a scenario.

        Args:
            simulate: any simulator whose θ has the fitted one's columns, with the constants.
            n: how many data sets. A population's are each of a new subject.
            rng: a numpy generator, or a seed for one.
            conditions: for a simulator that takes them, a dict with a value for each trial or row.

        Returns:
            An array with a data set in each row, or a dict of those for named outputs. Data sets of
            varying length come as a list. After a fit with `on_error: invalid`, a draw that fails
            holds NaN, and a warning counts those.

        Example:
            >>> posterior.predict(simulate, 1000, rng=1).shape
            (1000, 4)
        """
        if not isinstance(n, int | np.integer) or n < 1:
            raise KaspeError(f"n is {n!r:.40}. Give the number of data sets, such as 1000.")
        require_room(int(n), count_rows(conditions))
        inputs, generator = self._inputs, np.random.default_rng(rng)
        theta = inputs.sample(self, n, generator)
        outputs = simulate_at(simulate, theta, generator, inputs, conditions)
        return outputs.get("", outputs)

    @numpy_defaults
    def with_prior(self, other: Any, derived: Callable[..., Any] | None = None) -> "Posterior":
        """The posterior under another prior, with its own error and verdict. Nothing is simulated.

        It warns, or refuses, where the new prior leads further than the fit reaches.

        Args:
            other: a prior of the same parameters, in any form that `infer` takes. A posterior of
                other data brings its error and its trouble with it.
            derived: as for `infer`. Without it, the result has no derived quantities.

        Example:
            >>> sceptical = posterior.with_prior({"mean": stats.norm(0, 0.5)})
            >>> bool(sceptical.mode()[0] < posterior.mode()[0])
            True
        """
        known = None if self.checks is None else self._checks
        result, checks = under_new_prior(self._result, known, other, derived)
        for check in (check for check in checks if check.troubled):
            warnings.warn(f"kaspe, {check.name}: {check.message}", stacklevel=3)
        return from_result(result, [vars(check) for check in checks])

    def sensitivity(self) -> "DataFrame | None":
        """How far each parameter leans on the prior, and how much of its variance the data remove.

        Example:
            >>> list(posterior.sensitivity())
            ['power_scaling', 'contraction']
        """
        import pandas as pd

        found = self._result.sensitivity
        return found and pd.DataFrame(vars(found), self.names).rename_axis("parameter")

    def save(self, path: str | Path) -> None:
        """Write the posterior and its checks to a file that `kaspe.load` opens.

        Args:
            path: of the HDF5 file.

        Example:
            >>> posterior.save("posterior.h5")
        """
        subjects = {str(name): (own._result, own.checks) for name, own in self.subjects.items()}
        write_result(Path(path), self._result, self.checks, subjects)

    @property
    def _checks(self) -> list[Check]:
        return [Check(**check) for check in self.checks or ()]

    @property
    def _fingerprints(self) -> Fingerprints:
        return Fingerprints.joined([self._result.fingerprints, self._result.earlier_fingerprints])

    @property
    def _inputs(self) -> SimulatorInputs:
        inputs = self._result.simulator_inputs or SimulatorInputs()
        if inputs.lacks_columns:
            raise KaspeError(
                "This marginal lacks columns that its simulator was given: the prior's constants, "
                "or a subject's parameters. Call predict on the whole posterior. As a prior, make "
                f"it an entry beside the other columns, as in {AS_AN_ENTRY}."
            )
        has_only_parameters = not inputs.constants and inputs.theta is None
        if has_only_parameters and any(c.name == "constants" for c in self._checks):
            raise KaspeError(
                "This posterior is from an earlier kaspe, which did not store the prior's "
                "constants. Run its experiment again, which simulates nothing that is cached."
            )
        return inputs

    @property
    def _layout(self) -> dict[str, float | None]:
        inputs = self._inputs
        if inputs.theta is not None and (
            self.subjects or inputs.constants or inputs.theta.shape[1] > len(self.names)
        ):
            raise KaspeError(
                f"The simulator of one subject takes other columns than {listing(self.names)}, so "
                "this posterior cannot be the whole prior. Make it an entry beside the other "
                f"columns, as in {AS_AN_ENTRY}, or fit all of the subjects together."
            )
        return inputs.layout(self.names)

    def _as_prior_content(self) -> dict[str, Any]:
        inputs, troubles = self._result.simulator_inputs, [c for c in self._checks if c.troubled]
        return super()._as_prior_content() | {
            "constants": inputs and list(inputs.layout(self.names).items()),
            "error": self.error,
            "verdict": [self.verdict, *(check.name for check in troubles)],
        }

    @numpy_defaults
    def _rows(self) -> list[list[str]]:
        return estimates.rounded(self._result)

    def _remarks(self) -> list[str]:
        if self.verdict is None:
            return ["No verdict: this posterior was stored without its checks."]
        said = [f"{check.name}: {check.message}" for check in beside_the_verdict(self._checks)]
        return [f"Verdict: {self.verdict}. {HEADLINES[self.verdict]}", *said]

    def __repr__(self) -> str:
        table = estimates.as_text(self._rows())
        remarks = (textwrap.fill(line, 100, subsequent_indent="  ") for line in self._remarks())
        return "\n".join([f"<kaspe.Posterior of {', '.join(self.names)}>", *table, *remarks])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self._rows())
        verdict, *said = map(html.escape, self._remarks())
        return (
            f"<table><thead>{row(estimates.HEADER, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p><strong>{verdict}</strong></p>" + "".join(f"<p>{text}</p>" for text in said)
        )


def from_result(result: Result, checks: Checks | None) -> Posterior:
    known = result.distribution
    posterior = Posterior(known.names, known._support, known._density)
    posterior._result, posterior.checks = result, checks
    return posterior


@numpy_defaults
def load(path: str | Path, replicate: int = 0, dataset: str | int | None = None) -> Posterior:
    """Open a stored posterior. That needs neither the model nor torch.

    Args:
        path: an experiment's name, its folder in results/, a method's file, or a saved posterior.
        replicate: which of the experiment's independent repeats, from 0.
        dataset: the name of one of many data sets, or of a population's subject.

    Example:
        >>> posterior.save("posterior.h5")
        >>> kaspe.load("posterior.h5").verdict == posterior.verdict
        True
    """
    file, name = locate(path), None if dataset is None else str(dataset)
    posterior = from_result(read_result(file, replicate, name), read_checks(file, name))
    if name is None and (subjects := read_subjects(file, replicate)):
        posterior.subjects = {name: from_result(*own) for name, own in subjects.items()}
    return posterior


@numpy_defaults
def to_arviz(path: Posterior | str | Path) -> Any:
    """A posterior's draws as ArviZ data. From a file, the replicates become chains.

    Args:
        path: a `Posterior`, or anything that `load` takes.

    Example:
        >>> list(kaspe.to_arviz(posterior).posterior)
        ['mean']
    """
    if isinstance(path, Posterior):
        return as_arviz({name: draws[None] for name, draws in path._result.draws.items()})
    return as_arviz(read_draws(locate(path)))
