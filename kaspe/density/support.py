"""The values that θ can take, and its map to the unbounded coordinates u of the mixture."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from kaspe.arrays import Array
from kaspe.density.columns import KINDS, Interval, Lattice


@dataclass(frozen=True)
class Support:
    columns: Sequence[Interval]

    @classmethod
    def box(cls, low: Sequence[float] | Array, high: Sequence[float] | Array) -> "Support":
        return cls([Interval(float(a), float(b)) for a, b in zip(low, high, strict=True)])

    @cached_property
    def free(self) -> list[int]:
        """The column that each coordinate belongs to."""
        return [j for j, column in enumerate(self.columns) if column.free]

    @property
    def dimension(self) -> int:
        return len(self.free)

    @property
    def is_box(self) -> bool:
        return all(column == Interval(column.low, column.high) for column in self.columns)

    @property
    def discrete(self) -> list[int]:
        """The coordinates that hold more than θ does: a place within a cell."""
        return [i for i, j in enumerate(self.free) if self.columns[j].discrete]

    def contains(self, theta: Array) -> Array:
        with np.errstate(invalid="ignore"):
            found = [c.contains(theta[..., j], earlier) for j, c, earlier in self._each(theta)]
        return np.asarray(np.all(found, axis=0))

    def to_unbounded(self, theta: Array, rng: np.random.Generator | None = None) -> Array:
        """Without `rng`, a discrete value goes to the middle of its cell."""
        theta = np.asarray(theta, dtype=float)
        u = [
            c.to_line(theta[..., j], earlier, rng) for j, c, earlier in self._each(theta) if c.free
        ]
        return np.stack(u, axis=-1)

    def to_bounded(self, u: Array) -> Array:
        theta = np.zeros((*u.shape[:-1], len(self.columns)))
        theta[..., self.free] = u
        for j, column in sorted(enumerate(self.columns), key=lambda each: len(each[1].after)):
            theta[..., j] = column.from_line(theta[..., j], theta[..., list(column.after)])
        return theta

    def log_slopes(self, u: Array, theta: Array | None = None) -> Array:
        """log |dθ/du| of each coordinate. They sum to the log of the Jacobian."""
        each = [x for x in self._each(self.to_bounded(u) if theta is None else theta) if x[1].free]
        return np.stack([c.log_slope(u[..., i], e) for i, (_, c, e) in enumerate(each)], axis=-1)

    def cells(self, theta: Array) -> Array:
        """(2, n, discrete): the ends of the u that give θ."""
        each = (x for x in self._each(theta) if x[1].discrete)
        return np.stack([cast(Lattice, c).cell(theta[..., j], e) for j, c, e in each], axis=-1)

    def select(self, columns: list[int]) -> "Support":
        def renumbered(column: Interval) -> Interval:
            return column.among(tuple(columns.index(j) for j in column.after if j in columns))

        return Support([renumbered(self.columns[j]) for j in columns])

    def coordinates(self, columns: list[int]) -> list[int] | None:
        """Those that give these columns, or None if the columns depend on others too."""
        if any(set(self.columns[j].after) - set(columns) for j in columns):
            return None
        return [self.free.index(j) for j in columns if j in self.free]

    def by_column(self, values: Array) -> Array:
        """For each column, the largest value among the coordinates that give it."""
        whole = np.zeros(len(self.columns))
        whole[self.free] = values
        return np.array([whole[[j, *c.after]].max() for j, c in enumerate(self.columns)])

    def suited_to(self, draws: Array) -> "Support":
        return Support([c.suited_to(x) for c, x in zip(self.columns, draws.T, strict=True)])

    def views(self, u: Array) -> Array:
        """The likeliest view of each coordinate's column, and after those all the others."""
        theta, lines = (
            self.to_bounded(u).clip(-1e100, 1e100),
            dict(zip(self.free, u.T, strict=True)),
        )
        each = [c.views(theta[:, j], lines.get(j, u[:, 0])) for j, c in enumerate(self.columns)]
        others = [view for j, views in enumerate(each) for view in views[j in self.free :]]
        return np.column_stack([*(each[j][0] for j in self.free), *others])

    def rivals(self, u: Array, cloud: Array) -> Array:
        """(m, d): the point u with one discrete value changed, to those that the cloud suggests."""
        theta, draws = self.to_bounded(u), self.to_bounded(cloud)
        found = [
            np.where(np.arange(len(theta)) == j, value, theta)
            for j, column in enumerate(self.columns)
            for value in column.rivals(theta[j], draws[:, j])
        ]
        points = np.reshape(found, (-1, len(theta)))
        return self.to_unbounded(points[self.contains(points)])

    def record(self) -> dict[str, Any]:
        """For a file. A box has only its bounds, as in format 1."""
        low, high = np.array([(column.low, column.high) for column in self.columns], float).T
        columns = [
            {"kind": type(column).__name__}
            | {k: np.array(v) if isinstance(v, tuple) else v for k, v in vars(column).items()}
            for column in self.columns
        ]
        return {"low": low, "high": high, "columns": None if self.is_box else columns}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "Support":
        def column(kind: str, **fields: Any) -> Interval:
            plain = {k: tuple(v.tolist()) if np.ndim(v) else v for k, v in fields.items()}
            return KINDS[kind](**plain)  # type: ignore[arg-type]

        if "columns" not in record:
            return cls.box(record["low"], record["high"])
        return cls([column(**fields) for fields in record["columns"]])

    def _each(self, theta: Array) -> Iterator[tuple[int, Interval, Array]]:
        return ((j, c, theta[..., list(c.after)]) for j, c in enumerate(self.columns))
