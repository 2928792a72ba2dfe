"""Every public function explains each of its arguments, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from scipy import stats

import kaspe

METHODS = inspect.getmembers(kaspe.Posterior, inspect.isfunction)
NAMES = [name for name in kaspe.__all__ if name not in ("KaspeError", "Posterior")]
# The other examples use what the one of `infer` defines, so it comes first.
PUBLIC = {name: getattr(kaspe, name) for name in ["infer", *NAMES]} | {
    name: method for name, method in METHODS if not name.startswith("_")
}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_explained(name):
    lines = re.findall(r"^    ([\w, ]+): ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    explained = {word for line in lines for word in line.split(", ")}
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} == explained


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known, runner = {"kaspe": kaspe, "stats": stats, "Path": Path}, doctest.DocTestRunner()
    for name, function in PUBLIC.items():
        example = doctest.DocTestParser().get_doctest(function.__doc__, known, name, None, 0)
        failed, tried = runner.run(example, clear_globs=False)
        assert tried and not failed, name
        # The later examples only show their calls, so they get less than `infer` gave itself.
        known = example.globs | {"quick": {"simulations": 500, "effort": 0.02}}
