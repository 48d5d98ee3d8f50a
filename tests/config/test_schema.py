import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from localsus_cli.config.load import load_config
from localsus_cli.config.schema import SCHEMA_FILE, schema_text
from tests.support import CONFIGS


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(schema_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_committed_schema_is_current():
    is_current = (CONFIGS / SCHEMA_FILE).read_text(encoding="utf-8") == schema_text()
    assert is_current, f"Run: python -m localsus_cli.config.schema > configs/{SCHEMA_FILE}"


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda path: path.stem)
def test_the_examples_meet_the_schema_as_written_and_as_resolved(validator, path):
    validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    validator.validate(load_config(path).resolved())


@pytest.mark.parametrize(
    "mistake",
    [
        {"sead": 1},
        {"p0": 2},
        {"p0": "a tenth"},
        {"method": "fast"},
        {"published": {"gama_t": 1}},
        {"limit_state": {"expression": "a", "timeout": 1}},
        {"inputs": {"a": {"distribution": "nromal"}}},
        {"inputs": {"a": {"distribution": "normal", "size": 0}}},
    ],
    ids=str,
)
def test_the_schema_flags_mistakes(validator, mistake):
    valid = {"limit_state": {"expression": 1}, "p0": "10%"}
    assert validator.is_valid(valid)
    assert not validator.is_valid(valid | mistake)
