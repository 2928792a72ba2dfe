from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaspe import KaspeError
from kaspe.readers.config.study import Experiment, parse_study, read_study

BASE = "experiments:\n  a:\n    model: m.py\n    observed: y.csv\n"
LEAST = {"model": "m.py", "observed": "y.csv"}


def read(folder, text, overrides=None, encoding="utf-8"):
    (folder / "config.yaml").write_text(text, encoding)
    return read_study([folder / "config.yaml"], overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_numbers_as_people_write_them(tmp_path, encoding):
    text = f"# Zürich\nseed: 010\n{BASE}    simulations: 1e5\n    kernel: {{acceptance: 1e-2}}\n"
    study = read(tmp_path, text, encoding=encoding)
    assert (
        study.seed,
        study.experiments["a"].simulations,
        study.experiments["a"].kernel.acceptance,
    ) == (10, 100_000, 0.01)


@pytest.mark.parametrize("count", ["100,000", "100.000", "100 000", "100_000"])
def test_a_config_as_people_paste_it(tmp_path, count):
    text = f"```yaml\n{BASE}    simulations: {count}\n    methods: KASPE, abc\n    kernel:\n```"
    text = text.replace("y.csv", "{file: “y.csv”, columns: [NO, on]}")
    experiment = read(tmp_path, text).experiments["a"]
    assert (experiment.simulations, experiment.methods) == (100_000, ["kaspe", "abc"])
    assert (experiment.observed.file, experiment.observed.columns) == ("y.csv", ["NO", "on"])


def test_a_target_error_takes_the_place_of_a_number_of_simulations(tmp_path):
    text = f"defaults: {{simulations: 500}}\n{BASE}    simulations: {{error: 5e-2, at_most: 1e5}}"
    target = read(tmp_path, text).experiments["a"].simulations
    assert (target.error, target.at_most) == (0.05, 100_000)


def test_a_name_in_an_unknown_code_page_is_not_garbled(tmp_path):
    assert "a" in read(tmp_path, f"# опыт\n{BASE}", encoding="cp1251").experiments
    with pytest.raises(KaspeError, match="Save it as UTF-8"):
        read(tmp_path, BASE.replace("a:", "опыт:"), encoding="cp1251")


def test_defaults_then_the_experiment_then_the_command_line(tmp_path):
    text = f"defaults: {{network: {{width: 8, layers: 3}}, kernel: {{acceptance: 0.1}}}}\n{BASE}"
    text += "    network: {width: 16}\n    kernel: {bandwidth: 2}\n"
    experiment = read(
        tmp_path, text, {"experiments": {"a": {"network": {"components": "4"}}}}
    ).experiments["a"]
    assert (experiment.network.layers, experiment.network.width, experiment.network.components) == (
        3,
        16,
        4,
    )
    assert experiment.kernel.bandwidth == 2


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        (
            "    simulatons: 1000",
            r"experiments\.a\.simulatons: unknown key\. Did you mean 'simulations'",
        ),
        (
            "    kernel: {bandwith: 1}",
            r"a\.kernel\.bandwith: unknown key\. Did you mean 'bandwidth'",
        ),
        ("    acceptance: 0.1", "Put it under kernel"),
        (
            "    kernel: {acceptance: 1.5}",
            r"kernel\.acceptance: .*less than or equal to 1.*'auto'.*given: 1\.5",
        ),
        ("    kernel: {acceptance: 0.1, bandwidth: 1}", "not both"),
        ("    kernel: auto", "kernel: should be a mapping"),
        ("    summary: {learned: sets}", r"summary\.learned: .*'set'"),
        ("    summary: {learned: set, feature: 3}", "Did you mean 'features'"),
        ("    network: {components: 201}", "components: .*200"),
        ("    replicates: true", "replicates: should be a number"),
        ("    simulations: 1000.5", "simulations"),
        ("    simulations: 200\n    rounds: 3", "lower rounds"),
        ("    simulations: {at_most: 1000}", "give an error, a time or both"),
        ("    simulations: {error: 5}", r"simulations\.error: .*less than 1 \(given: 5"),
        ("    simulations: {error: 0.1, atmost: 1e4}", "Did you mean 'at_most'"),
        ("    simulations: {time: 90}", r"simulations\.time: .*its unit, such as 90s"),
        ("    simulations: {error: 0.1}\n    methods: abc", "only kaspe estimates its error"),
        ("    error: 0.05", "Put it under simulations"),
        ("    methods: [kaspe, npe]", "methods: .*'mdn'"),
        ("    model: other.py", "line 5: found duplicate key .model.. Remove"),
        ("\tseed: 1", "line 5: it is indented with a tab"),
        ("    rounds:2\n    replicates: 2", "line 5: a key needs a colon and a space"),
        ("    simulations:", "simulations: has no value"),
        pytest.param("x: [" + "1," * 510_000 + "]", "more than 500,000 entries", id="too many"),
        pytest.param("x: " + "[" * 100_000, "nest", id="too deep"),
        ("  b: {model: m.py}", r"experiments\.b\.observed: this key is required"),
        ("simulations: 1000", "Put it under defaults"),
        ("defaults: {replicate: 2}", r"defaults\.replicate: unknown"),
        ("sed: 1", "Did you mean 'seed'"),
        ("x: &x [*x]", "more than 500,000 entries"),
        pytest.param("#" * 2_000_001, "limit", id="too large"),
    ],
)
def test_a_fault_is_named_with_its_place_and_mend(tmp_path, addition, words):
    with pytest.raises(KaspeError, match=words):
        read(tmp_path, BASE + addition)


@pytest.mark.parametrize(
    "name",
    ["../x", "/tmp/x", "a/b", "..", ".", "", "cache", "Logs", "a;rm", "$(x)", "<b>", "{x}", "a\n"],
)
def test_a_name_cannot_leave_results_or_reach_a_shell(name):
    with pytest.raises(KaspeError, match="experiments: "):
        parse_study({"experiments": {name: LEAST}}, Path())


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["file", "width", "learned", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from(list(Experiment.model_fields)), VALUES)
def test_any_value_is_accepted_or_refused_by_name(key, value):
    try:
        study = parse_study({"experiments": {"a": LEAST | {key: value}}}, Path())
    except KaspeError as error:
        assert str(error).startswith("experiments.a")
    else:
        assert value is None or key in study.experiments["a"].model_fields_set
