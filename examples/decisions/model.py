"""Which way do the dots move? Two accumulators race, and the first to finish gives the choice.

decisions.csv is made up: this model simulated its six subjects, with 40 to 140 trials each.
"""

import numpy as np
from scipy import stats

import kaspe

prior = {
    "urgency": stats.uniform(1, 3),  # the speed of both accumulators, with no evidence
    "sensitivity": stats.uniform(0, 4),
    "caution": stats.uniform(0.6, 1.4),  # how far an accumulator must go
    "delay": stats.uniform(0.1, 0.4),  # seconds, for seeing and moving
}


@kaspe.per_trial
def simulate(
    theta: np.ndarray, rng: np.random.Generator, conditions: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    urgency, sensitivity, caution, delay = theta.T
    speeds = urgency, urgency + sensitivity * conditions["coherence"]
    wrong, right = (rng.wald(caution / speed, caution**2) for speed in speeds)
    return {"rt": delay + np.minimum(wrong, right), "correct": right < wrong}
