"""A report that can go to a co-author, and a population's."""

import html
import re
from importlib.metadata import version

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toys import TINY

import kaspe
from kaspe.density.columns import Interval
from kaspe.model.description import describe_prior, describe_simulator
from kaspe.report.plot.axis import Axis
from kaspe.report.plot.subjects import chosen
from studies import Study, kaspe_command, undescribed

POPULATION = '''
"""Doses <b>add</b> up."""
from scipy import stats
import kaspe

prior = {"<i>$gain$": kaspe.varying(stats.norm, loc=stats.norm(0, 2), scale=stats.halfnorm())}

def simulate(theta, rng, conditions):
    return rng.normal(theta * conditions["dose"].cumsum(1))
'''


def test_it_has_a_methods_paragraph_of_what_the_fit_did(finished):
    page = html.unescape((finished.results / "report.html").read_text())
    paragraph, works = re.search(r"for a paper</h2>\s*<p>(.*?)</p>(.*?)</ul>", page, re.S).groups()
    for words in (kaspe.__version__, version("torch"), "seed 1", "3,000 data sets", "our summary"):
        assert words in paragraph
    assert "2508.00167" in works and "Bishop" in works
    # This fit is the paper's plain method, in one round.
    assert not re.search("logarithmic pool|truncated|Deistler", paragraph + works)
    assert "def simulate(theta, rng)" in page
    for figure in finished.results.glob("figures/*.png"):
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_priors_and_simulators_are_stated_as_they_were_written():
    given = {
        "a": stats.uniform(2, 3),
        "b": stats.gamma(2, scale=0.5),
        "c": 4,
        "d": kaspe.ordered(stats.norm(0, 5), 2),
        "e": stats.dirichlet([1, 2]),
    }
    assert list(describe_prior(given).values()) == [
        "uniform from 2 to 5",
        "gamma(a=2, scale=0.5)",
        "fixed at 4",
        "2 ascending draws of norm(loc=0, scale=5)",
        "dirichlet(alpha=[1, 2])",
    ]
    code = "@mark\ndef simulate(theta, rng):\n    pass\n\n\ndef summarize(y):\n    pass"
    assert describe_simulator(f'"""Why."""\nx = 1\n{code}\ny = 2'.encode()) == ("Why.", code)


@pytest.mark.parametrize(
    ("law", "is_log"),
    [(stats.lognorm(1), True), (stats.lognorm(0.1), False), (stats.halfnorm(), False)],
)
def test_only_a_skewed_size_gets_a_log_axis(law, is_log, rng):
    axis = Axis.of("x", Interval(0, np.inf), law.ppf([0.001, 0.999]), law.rvs(5000, rng))
    x = axis.grid(500)
    assert axis.is_log == is_log
    area = np.trapezoid(law.pdf(x) * axis.jacobian(x), np.log10(x) if is_log else x)
    assert area == pytest.approx(1, abs=0.01)


def test_of_many_subjects_the_troubled_and_the_extremes_are_shown():
    shown = chosen(["warning" if i == 77 else "ok" for i in range(500)], np.arange(500)[::-1])
    assert len(set(shown)) == 24 and shown[:2] == [77, 499] and shown[-1] == 0


@pytest.mark.long
def test_a_population_through_the_workflow(tmp_path, rng):
    observed = {"file": "rows.csv", "by": "who", "conditions": ["dose"]}
    study = Study(tmp_path, observed=observed, simulations=1500, rounds=2, effort=0.1, files=[])
    study.configure(kernel={"acceptance": "auto"}, network={"max_steps": 0})
    study.write("model.py", POPULATION)
    rows = [(f"<s{s}>", 1, rng.normal((1 + s / 3) * t)) for s in range(4) for t in range(1, 3 + s)]
    pd.DataFrame(rows, columns=["who", "dose", "y"]).to_csv(tmp_path / "rows.csv", index=False)
    assert "$gain$.scale" in kaspe_command("run", cwd=tmp_path)

    fit, page = kaspe.load(study.results), (study.results / "report.html").read_text()
    assert list(pd.read_csv(study.results / "summary.csv").parameter) == fit.names
    assert list(pd.read_csv(study.results / "subjects.csv").dataset) == list(fit.subjects)
    assert 1.4 < kaspe.load(study.results, dataset="<s3>").mode()[0] < 2.6
    assert all(f'alt="{name}"' in page for name in ("marginals", "forest", "predictive"))
    assert not re.search("<b>|<i>|<s0>|could not be", page) and "between subjects" in page
    for link in study.results.glob("stages/*.h5"):
        with h5py.File(link) as file:
            assert not undescribed(file), link.name

    study.edit("model.py", "norm(0, 2)", "norm(1, 1)")
    ran = study.run()
    assert ran["sample_population"] and not {"learn_likelihood", "simulate_training_set"} & set(ran)
    assert kaspe.load(study.results).log_prob([1, 1]) != fit.log_prob([1, 1])


@pytest.mark.long
def test_it_says_which_parameters_the_joint_figure_leaves_out(tmp_path):
    study = Study(tmp_path, **TINY, files=[])
    study.write(
        "model.py",
        "from scipy import stats\n\nprior = {'x': stats.norm([0] * 12)}\n\n\n"
        "def simulate(theta, rng):\n    return rng.normal(theta[:, :4])\n",
    )
    study.run(cores=1)
    page = (study.results / "report.html").read_text()
    assert "only the first 10 of the 12 parameters" in page and "could not be" not in page
