"""What is found of an unobserved output. Reading it needs no torch."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array

QUANTILES = (2.5, 25, 50, 75, 97.5)


@dataclass(frozen=True)
class Marginals:
    """The distribution of each value of one output, given the data. Arrays end in its shape."""

    name: str
    mean: Array
    sd: Array
    quantiles: Array  # (5, ...), at `QUANTILES`
    learning_error: Array  # the Kolmogorov distance from the exact distribution, estimated
    inherited_error: Array  # what the error of θ's posterior adds to it
    spread_error: Array  # of `sd`, as a share of it
    undefined: Array  # the probability of NaN or infinity. The rest is given that it is finite
    simulations: int  # that it was learned from
    is_on_data_rows: bool = False  # its rows are those of a series of the data

    @property
    def error(self) -> Array:
        return np.hypot(self.learning_error, self.inherited_error).clip(max=1)

    def columns(self) -> dict[str, Array]:
        """Under the names of summary.csv, with a row for each value."""
        levels = {f"q{level}": x for level, x in zip(QUANTILES, self.quantiles, strict=True)}
        found = {"mean": self.mean, "sd": self.sd, **levels, "error": self.error}
        found |= {"undefined": self.undefined} if self.undefined.any() else {}
        return {name: x.ravel() for name, x in found.items()}
