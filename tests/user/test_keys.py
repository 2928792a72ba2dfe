import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaspe import KaspeError
from kaspe.store.keys import make_key
from kaspe.store.user.sources import Source, require_unchanged
from kaspe.store.user.syntax import code_digest

MODEL = """
import numpy as np
from parts import noise

SCALE = 2
prior = make_prior()

def helper(x):
    return SCALE * x

def simulate(theta, rng):
    return helper(theta) + noise(rng)

def summarize(y):
    return y.mean(1)
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "__init__.py").write_text("from .inner import noise")
    (tmp_path / "parts" / "inner.py").write_text("def noise(rng): return 1")
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path / "model.py"


def changes(path, old, new, file=None):
    before, file = code_digest(path, ["prior", "simulate"]), file or path
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    return code_digest(path, ["prior", "simulate"]) != before


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("SCALE = 2", "SCALE=2  # a comment\n\n", False),
        ("def helper(x):", 'def helper(x):\n    "A docstring."', False),
        ("y.mean(1)", "y.std(1)", False),
        ("def summarize(y):", "import math\nLAGS = [1, 2]\ndef summarize(y, lags=LAGS):", False),
        ("SCALE = 2", "SCALE = 2.0", True),
        ("SCALE * x", "SCALE + x", True),
        ("make_prior()", "make_prior(1)", True),
        ("def summarize", "@register\ndef summarize", True),
        ("def summarize", "np.seterr(all='raise')\ndef summarize", True),
    ],
)
def test_only_reachable_code_counts(model, old, new, matters):
    assert changes(model, old, new) == matters


def test_local_modules_count(model):
    assert changes(model, "return 1", "return 2", model.parent / "parts" / "inner.py")


def test_reflection_makes_everything_count(model):
    changes(model, "helper(theta)", "globals()['helper'](theta)")
    assert changes(model, "SCALE * x", "SCALE + x")


def test_an_edit_during_a_run_is_noticed(model):
    source = Source.of(model, ["simulate"])
    require_unchanged([source])
    changes(model, "SCALE = 2", "SCALE = 3")
    with pytest.raises(KaspeError, match="changed while the workflow was running"):
        require_unchanged([source])


SETTINGS = st.dictionaries(
    st.text(max_size=2), st.integers(0, 3) | st.text(max_size=2) | st.none(), max_size=3
)


@given(SETTINGS, SETTINGS)
def test_keys_are_equal_exactly_when_settings_are(first, second):
    keys = (make_key("stage", 1, s, {}) for s in (first, dict(reversed(first.items())), second))
    one, reordered, other = keys
    assert one == reordered
    assert (one == other) == (first == second)
