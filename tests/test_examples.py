"""Each example in configs/ that has no test of its own."""

import json

import pytest

from tests.answers import assert_holds, known_error
from tests.support import CONFIGS, localsus

TESTED_ELSEWHERE = {
    *(
        "calculix",
        "dakota",
        "deck",
        "engineering",
        "inputs",
        "ngspice",
        "python",
        "script",
        "slurm",
        "stress",
        "validation",
    ),
    *("correlated.yaml", "manual.yaml", "resistance-load.yaml"),
}
EXAMPLES = [path.relative_to(CONFIGS) for path in sorted(CONFIGS.rglob("*.yaml"))]


@pytest.mark.parametrize(
    "path", [path for path in EXAMPLES if path.parts[0] not in TESTED_ELSEWHERE], ids=str
)
def test_an_example_runs_as_written(tmp_path, path):
    done = localsus("run", CONFIGS / path, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    summary = report["summary"]
    assert summary["status"] == "ok"
    if "reference" in summary:
        assert_holds(summary, summary["reference"], known_error(summary["reference"], **report["config"]))
