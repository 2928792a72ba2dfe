"""The prior. The simulator is the program simulate.c."""

from scipy import stats

prior = {"start": stats.uniform(5, 10), "rate": stats.uniform(0.1, 0.5)}
