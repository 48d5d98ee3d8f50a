"""A further question in the same folder: few calls, and no less right."""

import math
import shutil

import numpy as np
import pytest

from localsus_cli import analyse, sweep_over
from tests.answers import assert_holds, normals, tail
from tests.support import NORMAL


def rod(folder, limit=160, sigma=0.1, **keys):
    inputs = {
        "F": {"distribution": "lognormal", "mu": math.log(100), "sigma": sigma},
        "A": {"distribution": "lognormal", "mu": 0, "sigma": 0.1},
    }
    keys = {"responses": ["s"], "g": f"{limit} - s", "output": folder, **keys}
    return analyse(lambda x: {"s": x[0] / x[1]}, inputs=inputs, **keys)


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder, rod(folder)


@pytest.mark.parametrize(("limit", "sigma"), [(170, 0.1), (160, 0.13)])
def test_a_changed_question_costs_a_fraction(asked, tmp_path, limit, sigma):
    folder, first = shutil.copytree(asked[0], tmp_path / "out"), asked[1]
    assert_holds(first, 4.446e-4)
    second = rod(folder, limit, sigma)
    assert_holds(second, tail(math.log(limit / 100) / math.hypot(sigma, 0.1)))
    assert second.calls <= 0.35 * first.calls
    assert second.report["runs"][0]["reused"] == first.calls
    assert second.report["runs"][0]["calls_by_purpose"]["correction"] > 0


def test_standard_pays_only_for_points_that_no_question_has_run(tmp_path):
    first, second = (rod(tmp_path, limit, method="standard", samples_per_level=100) for limit in (120, 160))
    alone = rod(tmp_path / "alone", 160, method="standard", samples_per_level=100)
    assert second.pf == alone.pf
    (run,) = second.report["runs"]
    new = second.calls - run["calls_by_purpose"]["verification"]
    assert (run["reused"], new, second.calls) == (first.calls, alone.calls - first.calls, new + 2)


@pytest.mark.parametrize("dimension", [2, 8])
def test_a_mode_that_the_first_question_never_saw_is_found(tmp_path, dimension):
    def model(x):
        return np.minimum(3.5 - x[:, 0], 20 * (7 - x[:, 1]))

    inputs = normals(*"abcdefgh"[:dimension])
    assert_holds(analyse(model, inputs=inputs, vectorized=True, output=tmp_path), tail(3.5))
    wider = analyse(model, inputs=inputs | {"b": NORMAL | {"std": 2.5}}, vectorized=True, output=tmp_path)
    assert_holds(wider, 1 - tail(-3.5) * tail(-2.8))


def test_a_mode_that_opens_with_a_constant_is_found(tmp_path):
    def model(x):
        return np.minimum(3.5 - x[:, 0], 20 * (x[:, 2] + x[:, 1]))

    for size, exact in ((9, tail(3.5)), (2.8, 1 - tail(-3.5) * tail(-2.8))):
        assert_holds(
            analyse(model, inputs={**normals("a", "b"), "t": size}, vectorized=True, output=tmp_path), exact
        )


@pytest.mark.parametrize(
    ("key", "speed"),
    [("inputs.w", 2), pytest.param("inputs.w.mean", NORMAL | {"std": 0.02}, marks=pytest.mark.long)],
)
def test_a_mode_that_is_open_only_between_two_values_of_a_sweep_is_found(key, speed):
    def model(x):
        resonance = 5.7 * np.exp(-(((x[:, 2] - 2) / 0.3) ** 4))
        return np.minimum(3.3 + 0.1 * x[:, 2] - x[:, 0], 5 * (9 - resonance - x[:, 1]))

    curve = sweep_over(model, key, [1, 2, 3], inputs={**normals("a", "b"), "w": speed}, vectorized=True)
    assert_holds(curve.results[1], tail(3.5) + tail(3.3))


def test_a_new_criterion_on_a_recorded_output_needs_no_new_design(tmp_path):
    def model(x):
        return {"s": x[:, 0], "d": x[:, 1]}

    keys = {"inputs": normals("a", "b"), "responses": ["s", "d"], "vectorized": True, "output": tmp_path}
    first = analyse(model, g="3.5 - s", **keys)
    keys["inputs"] = keys["inputs"] | {"allowed": {"distribution": "normal", "mean": 4.2, "std": 1}}
    second = analyse(model, g={"yield": "3.5 - s", "sag": "allowed - d"}, model_inputs=["a", "b"], **keys)
    assert_holds(second, 1 - tail(-3.5) * tail(-4.2 / math.sqrt(2)))
    assert second.calls < first.calls / 2


def test_a_coarse_mesh_spares_fine_runs(tmp_path):
    def deflection(x):
        load, modulus, inertia, length, mesh = x
        return load * length**3 / (3 * modulus * inertia) * (1 - 0.8 * mesh**2 * (1 + 0.02 * load))

    laws = {"P": (10, 0.15), "E": (30, 0.06), "I": (3, 0.05), "L": (3, 0.01)}
    inputs = {name: {"distribution": "lognormal", "mean": m, "cov": c} for name, (m, c) in laws.items()}
    _, fine = (
        analyse(deflection, inputs=inputs | {"mesh": mesh}, responses=["d"], g="1.9 - d", output=tmp_path)
        for mesh in (0.3, 0.05)
    )
    # The fine mesh's error is 0.27% at the failing loads, and the rest is lognormal.
    variances = np.log1p(np.array([cov for _, cov in laws.values()]) ** 2)
    powers = np.array([1, -1, -1, 3])
    mean = powers @ (np.log([m for m, _ in laws.values()]) - variances / 2) + np.log((1 - 0.0027) / 3)
    assert_holds(fine, tail((np.log(1.9) - mean) / np.sqrt(powers**2 @ variances)))
    assert fine.calls <= 25
