"""The autoregressive likelihood of rows that have conditions: trials, or a subject's visits.

    q(y | θ, c) = Πₜ Πⱼ q(yₜⱼ | earlier columns of row t, earlier rows, θ, c)

All rows share one network, so a table may have any number of them. Trials are independent given θ,
and see nothing of the earlier rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.method.likelihood.autoregressive import Autoregression
from kaspe.method.likelihood.layout import Values
from kaspe.networks.layers import array, on_device

KNOTS = np.linspace(0, 1, 33)
REMEMBERED = 64  # rows before the one that is drawn, of which a memory is told


@dataclass(frozen=True)
class Rows:
    """Data sets, end to end. A row has its outcomes, with NaN in gaps, then its conditions."""

    values: Array
    lengths: Array

    @classmethod
    def of(cls, data_sets: Sequence[Array]) -> "Rows":
        return cls(np.vstack(data_sets), np.array([len(rows) for rows in data_sets]))

    @cached_property
    def starts(self) -> Array:
        return self.lengths.cumsum() - self.lengths

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def padded(self, data_sets: Array) -> tuple[Array, Array]:
        """(data sets, most rows): the numbers of their rows, and which of those are their own."""
        place, lengths = np.arange(self.lengths[data_sets].max()), self.lengths[data_sets, None]
        return self.starts[data_sets, None] + np.minimum(place, lengths - 1), place < lengths

    def totals(self, terms: Array) -> Array:
        """(..., data sets), from a term for each row."""
        return np.add.reduceat(terms, self.starts, axis=-1)

    def covariates(self, outcomes: int, has_memory: bool) -> Array:
        """The conditions. A simulator of whole data sets may also use a row's place among them."""
        conditions = self.values[:, outcomes:]
        if not has_memory:
            return conditions
        place = np.arange(len(conditions)) - self.starts[self.owner]
        means = self.totals(conditions.T) / self.lengths
        return np.column_stack([conditions, place, self.lengths[self.owner], means.T[self.owner]])


@dataclass(frozen=True)
class Covariate:
    """A condition. A factor has an indicator for each level; a number has its size and its rank."""

    levels: Array
    knots: Array  # quantiles of a number
    ranks: Array

    @classmethod
    def of(cls, x: Array, is_factor: bool) -> "Covariate":
        if is_factor or not np.ptp(x):
            return cls(np.unique(x), np.empty(0), np.empty(0))
        quantiles = np.quantile(x, KNOTS)
        knots, which = np.unique(quantiles, return_inverse=True)
        return cls(np.empty(0), knots, np.bincount(which, KNOTS) / np.bincount(which))

    def inputs(self, x: Array) -> Array:
        if len(self.levels):
            # Levels may be closer than any rounding error of theirs, as dates like 20240101 are.
            apart = np.abs(x[:, None] - self.levels)
            is_nearest = apart <= apart.min(1, keepdims=True) + 1e-14 * np.abs(self.levels)
            return 1.0 * (is_nearest & np.isclose(x[:, None], self.levels, 1e-6, 0))[:, 1:]
        low, high = self.knots[[0, -1]]
        shares = np.column_stack([(x - low) / (high - low), np.interp(x, self.knots, self.ranks)])
        return 3 * (shares - 0.5)


@dataclass(frozen=True)
class RowLayout:
    """Turns tables into sequences of values."""

    order: Array  # of the outcomes, in which they are modelled: choices before times
    covariates: list[Covariate]
    has_memory: bool

    def table(self, rows: Rows) -> Array:
        """Each row's outcomes in that order, and then the inputs that its conditions give."""
        values = rows.covariates(len(self.order), self.has_memory).T
        given = [covariate.inputs(x) for covariate, x in zip(self.covariates, values, strict=True)]
        return np.hstack([rows.values[:, self.order], *given])

    def values(self, tables: Array, is_own: Array | bool = True) -> Values:
        """Of such tables, (n, rows, columns), whose rows may be padding."""
        y, given = np.split(tables, [len(self.order)], axis=2)
        y = np.where(np.expand_dims(is_own, -1), y, np.nan).reshape(len(y), -1)
        return Values(y, given.mT.astype(np.float32).repeat(len(self.order), axis=2))


@dataclass(frozen=True)
class RowLikelihood:
    layout: RowLayout
    autoregression: Autoregression

    def each(self, rows: Rows) -> ArrayFunction:
        """From u, (n, data sets, d), to each row's term of the log likelihood: (n, rows)."""
        # Data sets of about one length are read together, so that few rows are padding.
        classes, table = (
            np.log(rows.lengths.max() / rows.lengths) // np.log(3),
            self.layout.table(rows),
        )
        groups = [np.flatnonzero(classes == x) for x in np.unique(classes)]
        padded = [rows.padded(sets) for sets in groups]
        bound = [self._bound(table[index], is_own) for index, is_own in padded]

        def terms(u: Array) -> Array:
            g = self.autoregression.reading.emulator(u.reshape(-1, u.shape[2])).reshape(
                *u.shape[:2], -1
            )
            found = np.empty((len(u), len(table)))
            for sets, (index, is_own), log_prob in zip(groups, padded, bound, strict=True):
                found[:, index[is_own]] = log_prob(g[:, sets])[:, is_own]
            return found

        return terms

    def _bound(self, tables: Array, is_own: Array) -> ArrayFunction:
        """From (n, data sets, features) to (n, data sets, rows)."""
        q, k, which = self.autoregression, len(self.layout.order), None
        values = self.layout.values(tables, is_own)
        context, targets = q.inputs(values, np.arange(values.y.shape[1]))
        if not (self.layout.has_memory or q.reading.is_iid):
            # Trials that differ only in their last outcome share their predictions.
            known = np.nan_to_num(np.delete(tables, k - 1, axis=2), nan=np.inf)
            each = [np.unique(x, axis=0, return_index=True, return_inverse=True)[1:] for x in known]
            most = max(len(first) for first, _ in each)
            distinct = [
                own[np.resize(first, most)] for own, (first, _) in zip(tables, each, strict=True)
            ]
            context = q.reading.context(self.layout.values(np.array(distinct)), np.arange(most * k))
            places = k * np.array([place for _, place in each])[..., None] + np.arange(k)
            which = on_device(places.reshape(len(tables), -1))
        jacobians = q.log_jacobians(values)[:, None]

        def log_prob(g: Array) -> Array:
            terms = array(q.terms(on_device(g.swapaxes(0, 1)), context, targets, which)) + jacobians
            return terms.reshape(*terms.shape[:2], -1, k).sum(3).swapaxes(0, 1)

        return log_prob

    def of(self, data_sets: Sequence[Array]) -> ArrayFunction:
        """From u, (n, data sets, d), to the log likelihood of each: (n, data sets)."""
        each = self.each(rows := Rows.of(data_sets))
        run = 1 + 10**6 // len(rows.values)
        return lambda u: map_rows(lambda some: rows.totals(each(some)), u, run)

    def sample(self, u: Array, table: Array, rng: np.random.Generator) -> Array:
        """(n, rows, columns): for each u, a new data set with the table's conditions and gaps."""
        layout, q, k = self.layout, self.autoregression, len(self.layout.order)
        made = np.tile(layout.table(Rows.of([table])), (len(u), 1, 1))
        g = on_device(q.reading.emulator(u))
        # Independent rows are drawn many at once, and others one after another.
        step = 1 if layout.has_memory else REMEMBERED
        for start in range(0, len(table), step):
            window = made[:, max(0, start - REMEMBERED * layout.has_memory) : start + step]
            new = np.arange(window.shape[1])[-min(step, len(table) - start) :]
            for j in range(k):
                y = q.predicted(g, layout.values(window), k * new + j).sample(rng)
                window[:, new, j] = np.where(np.isnan(window[:, new, j]), np.nan, y)
        found = np.tile(table, (len(u), 1, 1))
        found[..., layout.order] = made[..., :k]
        return found
