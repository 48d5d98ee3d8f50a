"""The configs of `localsus init`, of `configs/` and of the config reference."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

from localsus_cli.analysis import analyse
from localsus_cli.cli.init import KINDS, init
from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.inputs.notation import DISTRIBUTIONS
from localsus_cli.config.load import load_config
from localsus_cli.config.settings import Config
from localsus_cli.errors import ConfigError, PendingPoints
from tests.answers import assert_within, known_error
from tests.support import ROOT, localsus

CONFIG = Path("localsus.yaml")
MANUAL = (ROOT / "docs" / "config.md").read_text(encoding="utf-8")


def margin_at_one_point(overrides=None):
    config = load_config(CONFIG, overrides)
    model = build_model(config, build_inputs(config))
    (evaluation,) = model.evaluate(np.array([[300.5, 80.25, 70.0]]), Path.cwd() / "runs")
    return evaluation.g


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_meets_its_schema_with_and_without_its_optional_lines(kind):
    init(kind, CONFIG)
    text = CONFIG.read_text()
    schema = json.loads(Path(re.search(r"\$schema=(\S+)", text)[1]).read_text())
    jsonschema.validate(yaml.safe_load(text), schema)
    plain = load_config(CONFIG)
    CONFIG.write_text(re.sub(r"^( *)# (?= *[a-z_]+:)", r"\1", text, flags=re.MULTILINE))
    assert (plain.workers, load_config(CONFIG).workers) == (1, 4)


@pytest.mark.parametrize("kind", ["python", "command", "deck", "dakota"])
def test_a_starters_program_gives_the_margin(kind):
    init(kind, CONFIG)
    assert margin_at_one_point() == 150.25


def test_the_umbridge_starter_works_with_its_server():
    init("umbridge", CONFIG)
    with subprocess.Popen([sys.executable, "server.py", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1]
            assert margin_at_one_point({"limit_state.umbridge": url}) == 150.25
        finally:
            server.terminate()


def test_the_manual_starter_asks_for_points():
    init("manual", CONFIG)
    with pytest.raises(PendingPoints):
        analyse(CONFIG, overrides={"method": "standard"})
    assert Path("results/localsus/pending.csv").is_file()


@pytest.mark.parametrize("kind", [[], ["benchmark"]])
def test_a_starter_runs_from_the_command_line(kind):
    assert "localsus run 'my case/localsus.yaml'" in localsus("init", *kind, "-o", "my case", cwd=".").stdout
    finished = localsus("run", "my case/localsus.yaml", "--method", "standard", "--json", cwd=".")
    assert 1e-6 < json.loads(finished.stdout)["summary"]["pf"] < 1e-3


def test_init_never_overwrites():
    Path("model.py").write_text("mine")
    with pytest.raises(ConfigError, match=r"model\.py already exists"):
        init("python", CONFIG)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("model.py", "mine")]
    init("command", CONFIG)
    with pytest.raises(ConfigError, match=r"localsus\.yaml already exists"):
        init("expression", CONFIG)
    init("command", Path("second.yaml"))
    assert CONFIG.read_text() == Path("second.yaml").read_text()


@pytest.mark.parametrize("name", ["resistance-load", "correlated"])
def test_an_example_agrees_with_its_reference(name):
    overrides = {"method": "standard", "repeats": 10, "samples_per_level": 4000}
    analyse(ROOT / "configs" / f"{name}.yaml", overrides=overrides)
    summary = json.loads(Path("results", name, "report.json").read_text())["summary"]
    error = known_error(summary["reference"], **overrides) / np.sqrt(10)
    assert_within(summary["pf"], summary["reference"], error, summary["pf_std"] / summary["pf"] / np.sqrt(10))


def test_an_exported_sample_gives_its_g_again():
    config = load_config(ROOT / "configs" / "correlated.yaml", {"method": "standard"})
    analyse(config)
    inputs = build_inputs(config)
    with (config.output / "failures.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    points = np.array([[float(row[name]) for name in inputs.names] for row in rows])
    assert build_model(config, inputs)(points).tolist() == [float(row["g"]) for row in rows]


def test_the_reference_names_every_key_and_its_configs_are_valid():
    assert [
        name for name in [*Config.model_fields, *DISTRIBUTIONS, *KINDS] if f"`{name}`" not in MANUAL
    ] == []
    whole, *parts = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL))
    for part in [{}, *parts]:
        config = load_config(whole | part | {"inputs": whole["inputs"] | part.get("inputs", {})})
        inputs = build_inputs(config)
        assert build_model(config, inputs)(inputs.to_physical(np.zeros((1, inputs.dimension)))) > 0
