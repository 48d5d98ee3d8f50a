"""The examples with several criteria, on the real solvers, against references that use neither."""

import json
import math
import runpy
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks import dynamics
from localsus_cli.analysis import analyse
from tests.answers import LOCAL_ERROR, PART_ERROR
from tests.support import CONFIGS, localsus


def run(config, folder):
    report = analyse(config, output=folder).report
    lines = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    return report, [line for line in lines if "outputs" in line]


def assert_agreement(report, truths):
    summary = report["summary"]
    assert summary["cov"] < 0.15
    assert abs(math.log(summary["pf"] / truths[0])) < 3.3 * min(LOCAL_ERROR, summary["cov"])
    assert summary["calls_total"] < 120
    for criterion, truth in zip(report["criteria"], truths[1:], strict=True):
        low, high = criterion["ci95"]
        assert abs(math.log(criterion["pf"] / truth)) < 3.3 * min(
            PART_ERROR, math.log(high / low) / (2 * 1.96)
        )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the system package ngspice")
def test_the_yield_of_a_filter(tmp_path):
    theory = runpy.run_path(str(CONFIGS / "ngspice" / "reference.py"))
    report, runs = run(CONFIGS / "ngspice" / "filter.yaml", tmp_path)
    truths = theory["failure_probabilities"](batches=4)
    reference = report["summary"]["reference"]
    assert truths[0] == pytest.approx(reference, abs=3.3 * math.sqrt(reference / 2**20))
    assert_agreement(report, truths)
    for line in runs:
        peak, cutoff, leak = theory["outputs"](**line["inputs"])
        outputs = line["outputs"]
        assert len(outputs["gain"]) == 101
        # ngspice interpolates between the frequencies.
        assert (max(outputs["gain"]), outputs["leak"]) == pytest.approx((peak, leak), abs=5e-3)
        assert outputs["cutoff"] == pytest.approx(cutoff, rel=1e-3)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs the system package calculix-ccx")
def test_stress_and_deflection_of_a_beam(tmp_path):
    theory = runpy.run_path(str(CONFIGS / "calculix" / "reference.py"))
    report, runs = run(CONFIGS / "calculix" / "strength.yaml", tmp_path)
    truths = theory["strength_probabilities"](order=16)
    assert truths[0] == pytest.approx(report["summary"]["reference"], rel=1e-3)
    assert_agreement(report, truths)
    E, b, h, P = (np.array([line["inputs"][name] for line in runs]) for name in "EbhP")
    tip, stress = ([line["outputs"][name] for line in runs] for name in ("tip", "stress"))
    assert tip == pytest.approx(-theory["deflection"](E, b, h, P), rel=3e-4)
    assert stress == pytest.approx(theory["stress"](b, h, abs(P)), rel=3e-4)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs the system package calculix-ccx")
def test_a_corroding_beam_through_a_load_test_to_its_remaining_life(tmp_path):
    exact = runpy.run_path(str(CONFIGS / "calculix" / "reference.py"))["corrosion_hazards"]()
    report, _ = run(CONFIGS / "calculix" / "corrosion.yaml", tmp_path)
    summary = report["summary"]
    assert 1 - np.prod(1 - exact) == pytest.approx(summary["reference"], rel=1e-3)
    assert abs(math.log(summary["pf"] / summary["reference"])) < 4 * LOCAL_ERROR
    assert [period["hazard"] for period in report["periods"]] == pytest.approx(exact, rel=3 * PART_ERROR)
    assert 64 <= summary["meets_until"] <= 30 + (exact <= summary["hazard_target_pf"]).sum()
    assert summary["calls_total"] < 120


@pytest.mark.long
@pytest.mark.skipif(not find_spec("openseespy"), reason="needs OpenSeesPy: pip install openseespy")
def test_a_frame_in_opensees_from_init_to_a_yearly_probability(tmp_path):
    """The reference is importance sampling on the same frame, integrated without OpenSees."""
    assert localsus("init", "opensees", cwd=tmp_path).returncode == 0
    report, runs = run(tmp_path / "localsus.yaml", tmp_path / "results")
    summary, reference = report["summary"], dynamics.PROBLEMS["three-storeys-yearly"].reference
    assert (summary["status"], report["warnings"]) == ("ok", [])
    assert abs(math.log(summary["pf"] / reference)) < 4 * LOCAL_ERROR
    assert summary["calls_total"] == len(runs) < 120
    assert all(mode["point"]["pga"] < 1.7 for mode in report["insights"]["modes"])
