"""Are the hidden paths and the forecasts near enough to the exact ones?"""

from collections.abc import Iterator

import numpy as np

from kaspe.arrays import Array
from kaspe.diagnostics.accuracy import TOLERATED
from kaspe.diagnostics.verdict import Check

MOST = 0.9  # an output is judged by the error that this share of its values stay within
FAR_OFF = 0.3  # for any one value
TOLERATED_SPREAD = 0.2
RARELY_UNDEFINED = 0.01


def check_unobserved(
    name: str, error: Array, inherited: Array, spread_error: Array, undefined: Array
) -> Check:
    """Of one output. `inherited` is the part of each value's `error` that θ's posterior brings."""
    error, inherited = np.nan_to_num(error), np.nan_to_num(inherited)
    inaccuracy = [*_inaccuracy(name, error, inherited)] or [*_spread(name, spread_error)]
    troubles = [*inaccuracy, *_undefined(name, undefined)]
    if troubles:
        return Check("unobserved", "warning", " ".join(troubles))
    usual = max(np.quantile(error, MOST), 0.01)
    return Check(
        "unobserved", "ok", f"The probabilities of {name} may be off by about {usual:.2f}."
    )


def _inaccuracy(name: str, error: Array, inherited: Array) -> Iterator[str]:
    if np.quantile(error, MOST) <= TOLERATED and error.max() <= FAR_OFF:
        return
    is_off = error > TOLERATED
    where = f" at {is_off.sum()} of its {error.size} values" * (error.size > 1)
    yield f"The probabilities of {name} may be off by {_span(error[is_off])}{where}."
    if error.max() == 1:
        yield "The data put it beyond all that was simulated: check the model and the prior."
    elif np.sum(inherited[is_off] ** 2) > np.sum(error[is_off] ** 2) / 2:
        yield "Most of that comes from the parameters' posterior: see accuracy."
    else:
        yield "Raise effort, and simulations if they are few."


def _span(errors: Array) -> str:
    return " to ".join(dict.fromkeys(f"{x:.2f}" for x in (errors.min(), errors.max())))


def _spread(name: str, error: Array) -> Iterator[str]:
    if (usual := np.quantile(np.nan_to_num(error), MOST)) > TOLERATED_SPREAD:
        yield (
            f"The standard deviations of {name} may be off by {usual:.0%}. Read its quantiles "
            "instead, or raise effort."
        )


def _undefined(name: str, probability: Array) -> Iterator[str]:
    if probability.max() > RARELY_UNDEFINED:
        yield (
            f"Given the data, {name} is NaN or infinite with a probability of up to "
            f"{probability.max():.2f}, and its figures describe only the other cases. Unless that "
            "is meant, let the simulator return a number there."
        )
