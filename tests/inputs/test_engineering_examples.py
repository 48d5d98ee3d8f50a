import runpy

import pytest

from localsus_cli.analysis import analyse
from tests.answers import assert_holds, known_error
from tests.support import CONFIGS

FOLDER = CONFIGS / "engineering"


@pytest.mark.parametrize("name", ["clay-slope", "eurocode-beam", "offshore-heave"])
def test_an_example_agrees_with_its_independent_reference(name):
    path = FOLDER / f"{name}.yaml"
    exact = runpy.run_path(FOLDER / "reference.py")[path.stem.replace("-", "_")]()
    overrides = {"method": "standard", "samples_per_level": 40_000}
    summary = analyse(path, overrides=overrides).report["summary"]
    assert summary["reference"] == pytest.approx(exact, rel=5e-4)
    assert_holds(summary, exact, known_error(exact, **overrides))
