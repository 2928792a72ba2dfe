"""Are the hidden paths and the forecasts near enough to the exact ones?"""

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
    usual, troubles = np.quantile(error, MOST), []
    if usual > TOLERATED or error.max() > FAR_OFF:
        troubles.append(_inaccuracy(name, error, inherited))
    elif (spread := np.quantile(np.nan_to_num(spread_error), MOST)) > TOLERATED_SPREAD:
        troubles.append(
            f"The standard deviations of {name} may be off by {spread:.0%}. Read its quantiles "
            "instead, or raise effort."
        )
    if undefined.max() > RARELY_UNDEFINED:
        troubles.append(
            f"Given the data, {name} is NaN or infinite with a probability of up to "
            f"{undefined.max():.2f}, and its figures describe only the other cases. Unless that "
            "is meant, let the simulator return a number there."
        )
    if troubles:
        return Check("unobserved", "warning", " ".join(troubles))
    text = f"The probabilities of {name} may be off by about {max(usual, 0.01):.2f}."
    return Check("unobserved", "ok", text)


def _inaccuracy(name: str, error: Array, inherited: Array) -> str:
    is_off = error > TOLERATED
    span = " to ".join(dict.fromkeys(f"{x:.2f}" for x in (error[is_off].min(), error.max())))
    where = f" at {is_off.sum()} of its {error.size} values" * (error.size > 1)
    if error.max() == 1:
        advice = "The data put it beyond all that was simulated: check the model and the prior."
    elif np.sum(inherited[is_off] ** 2) > np.sum(error[is_off] ** 2) / 2:
        advice = "Most of that comes from the parameters' posterior: see accuracy."
    else:
        advice = "Raise effort, and simulations if they are few."
    return f"The probabilities of {name} may be off by {span}{where}. {advice}"
