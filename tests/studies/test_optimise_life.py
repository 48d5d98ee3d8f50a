"""`optimise` against the targets of a service life, where quadrature gives every design's true figures."""

import numpy as np
import pytest
from scipy import optimize, special

from localsus_cli import ConfigError, optimise

YEARS = np.arange(1, 31)
NODES = np.linspace(-7, 7, 281)
WEIGHTS = np.exp(-(NODES**2) / 2)
# A plate of size w loses strength at the rate 0.03/coat, and bears a yearly load.
MARGIN = "w*R*exp(-0.03*t/coat) - S"
PLATE = {
    "inputs": {
        "w": 3,
        "coat": 1,
        "R": {"distribution": "lognormal", "mu": 0, "sigma": 0.1},
        "S": {"distribution": "lognormal", "mu": 0, "sigma": 0.2},
        "t": 0,
    },
    "design": {"variables": {"w": [1, 8], "coat": [0.5, 10]}, "minimise": "w + 0.2*coat"},
}
LIFE = {"time": "t", "end": 30, "renewed": ["S"]}


def betas(w, coat):
    """Of the whole life, and of the worst year."""
    chances = special.ndtr(-(np.log(w) + 0.1 * NODES[:, None] - 0.03 * YEARS / coat) / 0.2)
    standing = np.cumprod(np.column_stack([1 + 0 * NODES, 1 - chances]), axis=1)
    hazards = WEIGHTS @ (standing[:, :-1] * chances) / (WEIGHTS @ standing[:, :-1])
    return -special.ndtri([1 - WEIGHTS @ standing[:, -1] / WEIGHTS.sum(), hazards.max()])


def least_cost(which, beta):
    def cost(coat):
        return optimize.brentq(lambda w: betas(w, coat)[which] - beta, 1.5, 6) + 0.2 * coat

    return optimize.minimize_scalar(cost, bounds=(1.5, 6)).fun


def assert_cheapest(found, which, beta):
    assert found.verdict == "meets"
    assert betas(**found.variables)[which] > beta - 0.03
    assert found.cost < 1.03 * least_cost(which, beta)


def test_a_formula_is_sized_for_its_whole_life(tmp_path):
    config = PLATE | {"limit_state": {"expression": MARGIN}, "service_life": LIFE, "target_beta": 3}
    found = optimise(config, method="standard", output=tmp_path)
    assert_cheapest(found, 0, 3)
    assert found.active == ["system"]
    assert len(found.report["periods"]) == 30


@pytest.mark.long
def test_a_paid_model_is_sized_for_each_year_and_asking_again_costs_none(tmp_path):
    def model(x):
        w, coat, strength, load, t = x
        return w * strength * np.exp(-0.03 * t / coat) - load

    keys = PLATE | {"service_life": LIFE | {"target_beta": 3.7}, "output": tmp_path}
    found = optimise(model, **keys)
    assert_cheapest(found, 1, 3.7)
    assert found.active == ["each period"]
    assert found.report["summary"]["meets_until"] == 30
    assert found.calls == found.new_calls < 250
    again = optimise(model, **keys)
    assert (again.new_calls, again.variables) == (0, found.variables)


def test_a_measured_strength_is_heeded(tmp_path):
    measured = {"measured": "log(R)", "value": -0.2, "std": 0.1}
    keys = {"limit_state": {"expression": "w*R - S"}, "observations": [measured], "target_beta": 3}
    design = {"variables": {"w": [1, 8]}, "minimise": "w"}
    found = optimise(PLATE | keys | {"design": design}, method="standard", output=tmp_path)
    beta = (np.log(found.variables["w"]) - 0.1) / np.sqrt(0.2**2 + 0.1**2 / 2)
    assert found.verdict == "meets"
    assert 2.97 < beta < 3.15


def test_the_time_is_no_variable(tmp_path):
    design = {"variables": {"t": [1, 30]}, "minimise": "-t"}
    config = PLATE | {"limit_state": {"expression": MARGIN}, "service_life": LIFE, "target_beta": 3}
    with pytest.raises(ConfigError, match="The time can't be chosen"):
        optimise(config | {"design": design}, output=tmp_path)
