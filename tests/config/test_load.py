import contextlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.errors import ConfigError

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

CLEAN = """\
limit_state:
  expression: R - S
inputs:
  R: {distribution: lognormal, mean: 300, std: 30}
  S:
    distribution: normal
    mean: -150
    cov: 0.1
samples_per_level: 1000
"""
NORMAL = "{distribution: normal, mean: 0, std: 1}"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 12))


def load(content, overrides=None, name="beam.yaml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(Path(name), overrides)


def build(content, overrides=None):
    config = load(content, overrides)
    inputs = build_inputs(config)
    return inputs, build_model(config, inputs)


def refusal(content, overrides=None):
    with pytest.raises(ConfigError) as caught:
        build(content, overrides)
    return str(caught.value)


def with_input(line):
    return CLEAN.replace("samples_per", f"  {line}\nsamples_per")


def short(value):
    return ascii(value[-30:]) if isinstance(value, str | bytes) else None


def test_defaults_are_resolved_and_load_again():
    config = load(CLEAN + "correlation: [[R, S, 0.3]]\n")
    resolved = json.loads(json.dumps(config.resolved(), allow_nan=False))
    expected = {"method": "local", "p0": 0.1, "max_levels": 20, "max_calls": None, "batch_size": None}
    assert resolved | expected == resolved
    assert resolved["output"] == str(Path.cwd() / "results" / "beam")
    assert resolved["limit_state"] == {"expression": "R - S", "on_error": "abort"}
    assert load_config(resolved).resolved() == pickle.loads(pickle.dumps(config)).resolved() == resolved


def test_a_benchmark_brings_its_inputs_and_reference():
    config = load_config({"limit_state": {"benchmark": "Four_Branch"}})
    assert (config.reference, config.output.name) == (2.2228e-3, "four-branch")
    assert config.resolved()["limit_state"] == {"benchmark": "four-branch", "dimension": 2}
    assert config.limit_state.on_error == "abort"
    assert build_inputs(config).to_physical(np.array([[1.5, -2]])).tolist() == [[1.5, -2]]


@pytest.mark.parametrize(
    "variant",
    [
        *(f"# 梁 σ\n{CLEAN}".encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        f"# Träger – 20 °C\n{CLEAN}".encode("cp1252"),
        f"# балка\n{CLEAN}".encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("-150", "−150").replace("R - S", "“R - S”").replace("mean", "‘mean’"),
        CLEAN.replace("lognormal", "LogNormal").replace(" normal", " Gaussian"),
        CLEAN.replace("1000", "1e3").replace("0.1", "10%").replace("300", "3e2").replace("30}", "030}"),
        CLEAN.replace("1000", "1_000").replace("0.1", '"0.1"'),
        CLEAN.replace("std: 30", "<<: {std: 30, mean: 1}"),
        f"```yaml\n---\n{CLEAN}...\n```\n",
    ],
    ids=short,
)
def test_a_file_as_people_save_it_equals_the_clean_file(variant):
    assert load(variant).resolved() == load(CLEAN).resolved()


def test_western_text_is_read_and_other_code_pages_are_refused():
    assert load(f"{CLEAN}title: Größe".encode("cp1252")).title == "Größe"
    assert load(f"{CLEAN}title: σ at 20 ".encode() + b"\xb0C").title == "σ at 20 °C"
    assert "line 10: The text is in an unknown encoding" in refusal(f"{CLEAN}title: балка".encode("cp1251"))


def test_words_of_yaml_and_python_are_names():
    names = ["N", "no", "on", "E", "lambda", "σ_y", "null", "true", "y", "e", "inf", "p0"]
    lines = [f"  {name}: {NORMAL}" for name in names]
    text = f"limit_state:\n  expression: {' + '.join(names)}\ninputs:\n" + "\n".join(lines)
    inputs, model = build(text + "\ncorrelation: [[no, on, 0.5], [true, 'null', 0.1]]")
    assert inputs.names == names
    assert inputs.correlation == {("no", "on"): 0.5, ("true", "null"): 0.1}
    assert model(np.ones((1, 12))).tolist() == [12]


@pytest.mark.parametrize("title", ["1.10", "007", "no", "2024-01-02", "12:30", "=1+1", "<script>", "1e3"])
def test_text_stays_as_it_was_written(title):
    assert load(f"{CLEAN}title: {title}").title == title


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (CLEAN + "sead: 1", 10, "Did you mean 'seed'"),
        (CLEAN + "samples_per_level: 5", 10, "Duplicate key 'samples_per_level', first given on line 9"),
        (CLEAN + "p0: 0,1", 10, "decimal point"),
        (CLEAN + "p0: 1", 10, "less than 1"),
        (CLEAN + "p0: 1e-4", 10, "at least 1"),
        (CLEAN + "p0:0.1", 10, "colon and space"),
        (CLEAN + "seed: 1.5", 10, "whole number"),
        (CLEAN + "seed: true", 10, "not a number"),
        (CLEAN + "method: locl", 10, "Did you mean 'local'"),
        (CLEAN + "timeout: 5", 10, "Indent it under 'limit_state'"),
        (CLEAN + "published:\n  gama_t: 1", 11, "Did you mean 'gamma_t'"),
        (CLEAN + "published:\n  gamma_t: -1", 11, "greater than 0"),
        (CLEAN + "cluster:\n  adress: x", 11, "Did you mean 'address'"),
        (CLEAN + 'title: "open\nseed: 1', 10, "Close the quotes"),
        (CLEAN + "title: !!python/object/apply:os.getcwd []", 10, "tags are not allowed"),
        (CLEAN + "title: &a [*a]", 10, "No &a"),
        (CLEAN + "title: a\0b", 10, "control character"),
        (CLEAN + "---\nseed: 1", 11, "second document"),
        (CLEAN + "correlation:\n- [R, Ss, 0.3]", 11, "Did you mean 'S'"),
        (CLEAN + "correlation:\n- [R, S, 0,3]", 11, "decimal point"),
        (CLEAN + "correlation:\n- [R, S, 0.3]\n- [S, R, 0.3]", 12, "Duplicate pair"),
        (CLEAN + "correlation:\n- [R, S, 0.999]", 11, "greatest possible value is 0.9975"),
        (CLEAN + "correlation:\n- [R, S, -1]", 11, "R fixes S"),
        (CLEAN + "correlation:\n- [R, R, 0.1]", 11, "itself"),
        (CLEAN + "correlation:\n- [1, 0.3]\n- [0.2, 1]", 12, "not symmetric"),
        (CLEAN + "correlation:\n- [1, 0.3]\n- [0.3, 0.9]", 12, "diagonal"),
        (CLEAN + "correlation: [[1]]", 10, "needs 2 rows"),
        (with_input("L: 2") + "correlation: [[R, L, 0.1]]", 11, "L is a constant"),
        (CLEAN.replace("30}", "30, size: 2}") + "correlation: [[R, S, 0.1]]", 10, "'R[0]'"),
        (CLEAN.replace("  R:", "\tR:"), 4, "tab"),
        (CLEAN.replace("30}", "30,5}"), 4, "'30,5' has a comma"),
        (CLEAN.replace("30}", "30"), 4, "Close each bracket"),
        (CLEAN.replace("std: ", "std:"), 4, "colon and a space"),
        (CLEAN.replace("std", "sd"), 4, "Did you mean 'std'"),
        (CLEAN.replace("mean: 300", "log_mean: 5"), 4, "Did you mean 'mu'"),
        (CLEAN.replace("mean: 300", "median: 300"), 4, "not a mean. Give lognormal by mean"),
        (CLEAN.replace("std", "variance"), 4, "square root"),
        (CLEAN.replace(" normal", " truncnorm"), 6, "add truncate"),
        (with_input("w: {distribution: Weibull, shape: 2, lambda: 1}"), 9, "Did you mean 'scale'"),
        (with_input("w: {distribution: exponential, lambda: 1}"), 9, "Did you mean 'rate'"),
        (with_input("w: {distribution: gumbel-max, mu: 1, scale: 1}"), 9, "Did you mean 'location'"),
        (CLEAN + "cluster: {slurm: {cores: 1}, jobs: 2}", 10, "under the queue's key"),
        (CLEAN + "cluster: {slurm: {n_workers: 2}}", 10, "Did you mean 'jobs'"),
        (CLEAN.replace("expression: R - S", "command: x\n  outputs: {g: {json: g}}"), 3, "mean 'key'"),
        (CLEAN.replace("mean: -", "maen: -"), 7, "Did you mean 'mean'"),
        (CLEAN.replace("-150", "0"), 8, "mean of 0"),
        (CLEAN.replace("-150", ".nan"), 7, "not a number"),
        (CLEAN.replace("    cov: 0.1\n", ""), 5, "Missing key 'std'"),
        (CLEAN.replace(" normal", " nromal"), 6, "Did you mean 'normal'"),
        (with_input("  shape: 2"), 9, "Unused key 'shape'"),
        (with_input("max_calls: 100"), 9, "belongs at the top level"),
        (with_input(f"=1+1: {NORMAL}"), 9, "can't be the name"),
        (with_input(f"<script>: {NORMAL}"), 9, "can't be the name"),
        (with_input("\u00b5: 1\n  \u03bc: 2"), 10, "looks the same"),
        (CLEAN.replace("R - S", "Rr - S"), 2, "Did you mean 'R'"),
        (CLEAN.replace("R - S", "R - S <= 0"), 2, "condition"),
        (CLEAN.replace("R - S", "R - S\n  timeout: 3"), 3, "Unused key 'timeout'"),
        (CLEAN.replace("R - S", "R - S\n  manual: yes"), 3, "Keep one"),
        (CLEAN.replace("expression", "expresion"), 2, "Did you mean 'expression'"),
        (CLEAN.replace("expression: R - S", "benchmark: linear"), 3, "Unused key 'inputs'"),
        (CLEAN.replace("expression: R - S", "python: gone.py:g"), 2, "gone.py"),
        ("limit_state:\n  benchmark: four-branch\n  dimension: 3", 3, "always has 2"),
        ("limit_state: {expression: a}", 1, "Missing key 'inputs'"),
        ("limit_state: {expression: a}\ninputs: {a: 1}", 2, "must be random"),
        ("", 1, "empty"),
        (CLEAN + BOMB, 15, "limit of 200,000 values"),
        (CLEAN + "title: " + "[" * 100_000, 10, "limit of 20 levels"),
        ("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000)), 21, "20 levels"),
        (CLEAN.replace("30}", "30, size: 1e9}"), 4, "limit of 10,000"),
        (CLEAN.replace("1000", "1e9"), 9, "limit of 10,000,000"),
        (CLEAN.replace("1000", "1e6").replace("30}", "30, size: 999}"), 9, "limit of 200,000,000"),
        (CLEAN.replace("R - S", "9**9**9**9"), 2, "limit of floating point"),
    ],
    ids=short,
)
def test_a_mistake_is_shown_at_its_line(content, line, words):
    message = refusal(content).splitlines()[0]
    assert message.startswith(f"beam.yaml, line {line}: ")
    assert words in message


def test_files_that_cannot_be_configs():
    with Path("huge.yaml").open("wb") as file:
        file.truncate(100_000_000)
    for name, words in [
        ("huge.yaml", "limit of 2 MB"),
        (".", "is a folder"),
        ("hug.yaml", "mean 'huge.yaml'"),
    ]:
        with pytest.raises(ConfigError, match=words):
            load_config(Path(name))


def test_every_form_of_correlation_gives_the_same_inputs():
    text = with_input("L: 2").replace("30}", "30, size: 2}").replace("R - S", "S") + "correlation: "
    forms = [
        "[['R[1]', S, 30%]]",
        "[[1, 0, 0], [0, 1, 0.3], [0, 0.3, 1]]",
        "{inputs: [S, R], matrix: [[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]]}",
    ]
    (fingerprint,) = {build(text + form)[0].fingerprint() for form in forms}
    assert fingerprint != build(text + "[]")[0].fingerprint()


def test_loc_is_location():
    text = with_input("w: {distribution: gumbel, loc: 1, scale: 2}")
    assert load(text).resolved() == load(text.replace("loc:", "location:")).resolved()


def test_every_form_of_truncation_gives_the_same_input():
    for form in ("lower: 299", "truncate: {lower: 299}", "truncate: [299, null]", "lower: 299, upper: .inf"):
        row = build(CLEAN.replace("30}", f"30, {form}}}"))[0].describe()[0]
        assert (row.lower, row.upper, row.truncated) == (299, None, True)


def test_overrides_are_read_as_the_file_would_be():
    overrides = {"p0": "20%", "seed": 2**70, "inputs.R.std": "null", "inputs.R.cov": "1e-1", "title": "a: #1"}
    overrides |= {"correlation": "[[R, S, 0.1]]", "correlation.0.2": "0.4", "published.gamma_t": "0.5"}
    config = load(CLEAN, overrides)
    assert (config.p0, config.seed, config.title, config.published.gamma_t) == (0.2, 2**70, "a: #1", 0.5)
    assert config.resolved()["inputs"]["R"] == {"distribution": "lognormal", "mean": 300, "cov": 0.1}
    assert config.correlation == [("R", "S", 0.4)]


def test_an_override_changes_neither_an_alias_nor_the_callers_mapping():
    text = f"limit_state: {{expression: a}}\ninputs:\n  a: &same {NORMAL}\n  b: *same"
    assert [entry.mean for entry in load(text, {"inputs.a.mean": "5"}).inputs.values()] == [5, 0]
    mapping = {"limit_state": {"benchmark": "linear", "dimension": np.int64(3)}}
    assert load_config(mapping, {"limit_state.dimension": 5}).limit_state.dimension == 5
    assert mapping["limit_state"]["dimension"] == 3


@pytest.mark.parametrize(
    ("overrides", "start", "words"),
    [
        ({"sead": "1"}, "--set sead=1:", "Did you mean 'seed'"),
        ({"dimension": "5"}, "--set dimension=5:", "--set limit_state.dimension"),
        ({"seed": -1}, "--seed", "at least 0"),
        ({"samples_per_level": "0,1"}, "--set samples_per_level=0,1:", "decimal point"),
        ({"limit_state.expression": "Z"}, "--set limit_state.expression=Z:", "Unknown name"),
        ({"samples_per_level.x": "1"}, "--set samples_per_level.x=1:", "single value"),
        ({"publishd.gamma_t": "1"}, "--set publishd.gamma_t=1:", "Did you mean 'published'"),
        ({"inputs.Rr.mean": "1"}, "--set inputs.Rr.mean=1:", "distribution"),
    ],
)
def test_a_mistake_in_an_override_names_the_flag(overrides, start, words):
    message = refusal(CLEAN, overrides)
    assert message.startswith(start)
    assert words in message


def test_paths_start_at_the_file_or_for_a_flag_at_the_working_directory():
    Path("my runs").mkdir()
    text = CLEAN.replace("expression: R - S", "python: model.py:g") + "output: out"
    config = load(text, name="my runs/beam.yaml")
    assert config.output == Path.cwd() / "my runs" / "out"
    assert config.limit_state.python == f"{Path.cwd()}/my runs/model.py:g"
    config = load(text, {"output": "1e3", "limit_state.python": "other.py:g"}, name="my runs/beam.yaml")
    assert (config.output, config.limit_state.python) == (Path.cwd() / "1e3", f"{Path.cwd()}/other.py:g")


PIECES = st.sampled_from([*":-[]{},&*!|>'\"#%?\t\n ~0", "", "<<", "null", "1e400", "-1", "size", "[]", "{}"])


@given(
    st.lists(st.tuples(st.integers(0, len(CLEAN) + 25), st.integers(0, 8), PIECES), min_size=1, max_size=3)
)
def test_a_damaged_file_loads_or_gives_a_message(tmp_path_factory, edits):
    text = CLEAN + "correlation: [[R, S, 0.3]]"
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(text)
    with contextlib.suppress(ConfigError):
        assert build_inputs(load_config(path)).dimension > 0


def test_normal_and_lognormal_inputs_do_not_import_scipy_stats():
    load(CLEAN + "correlation: [[R, S, 0.3]]")
    script = """
import sys, numpy
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
inputs = build_inputs(load_config("beam.yaml"))
inputs.describe(), inputs.scores(numpy.ones((1, 2))), inputs.to_physical(numpy.ones((1, 2)))
print("scipy.stats" in sys.modules, "torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False False\n"
