"""The digests of a notebook's functions."""

import threading
import weakref

import pytest

from kaspe.store.user.values import fingerprint

CELL = """
import functools, types
import numpy as np
import pandas as pd
from scipy import stats

SD, CUT, UNUSED = 1.0, 3, 5
TABLE = np.arange(4.0)
FRAME = pd.DataFrame({"x": [1.5, 2.5]})
SETTINGS = {"steps": 10, "names": {"a", "b"}}
helpers = types.ModuleType("helpers")
helpers.LAG = 7
prior = {"theta": stats.norm(0, 2)}

class Solver:
    def __init__(self, tolerance):
        self.tolerance = tolerance
    def solve(self):
        return self.tolerance * 6

@functools.cache
def cached():
    return 8

def make(scale):
    def simulate(theta, rng, extra=9, solver=Solver(0.25), add=functools.partial(np.add, 11)):
        FRAME.query("x > @CUT")
        noise = [rng.normal(0, SD) for _ in range(SETTINGS["steps"])]
        return scale * theta + TABLE + helpers.LAG + cached() + solver.solve()
    return simulate

simulate = make(12)
"""


def state(cell):
    names = {"__name__": "notebook"}
    exec(compile(cell, "<cell>", "exec"), names)
    return fingerprint({name: names[name] for name in ("prior", "simulate")})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0, 3", "1.1, 3"),
        ("3, 5", "4, 5"),
        ("arange(4.0)", "ones(4)"),
        ("2.5]", "2.6]"),
        ("10,", "20,"),
        ('"b"}', '"c"}'),
        ("LAG = 7", "LAG = 8"),
        ("norm(0, 2)", "norm(0, 3)"),
        ("norm(0, 2)", "cauchy(0, 2)"),
        ("* 6", "* 7"),
        ("return 8", "return 9"),
        ("extra=9", "extra=8"),
        ("0.25", "0.5"),
        ("11", "12"),
        ("make(12)", "make(13)"),
        ("scale * theta", "scale + theta"),
    ],
)
def test_code_closures_and_globals_count(old, new):
    assert old in CELL
    assert state(CELL.replace(old, new)) != state(CELL)


def test_comments_line_numbers_and_unused_names_do_not():
    assert state("# A comment.\n" + CELL.replace("3, 5", "3, 6")) == state(CELL)


def test_what_cannot_be_looked_into_is_never_the_same():
    opaque = {"simulate": weakref.ref(threading)}
    with pytest.warns(UserWarning, match="cannot tell whether simulate"):
        assert fingerprint(opaque) != fingerprint(opaque)
