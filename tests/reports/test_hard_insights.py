"""Insights on bounded, non-normal, dependent and discrete inputs, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from localsus_cli.analysis import analyse
from localsus_cli.reports.text.explanations import insight_lines
from tests.estimates import by_rejection
from tests.support import NORMAL

COUNT = 100_000


def examined(g, **keys):
    """The insights, and the standard error of a mean of values with a std of 1."""
    result = by_rejection(g, COUNT, exact=True, **keys)
    return result.report["insights"], 1 / np.sqrt(result.pf * COUNT)


def effects(pf, mean, std):
    """The changes of log P_F by the mean and by the std, each in units of the std."""
    step = 1e-4 * std
    moved = [(mean + step, std), (mean - step, std), (mean, std + step), (mean, std - step)]
    logs = np.log([pf(*moments) for moments in moved])
    return (logs[::2] - logs[1::2]) / 2e-4


def lognormal(mean, std):
    return stats.lognorm(np.sqrt(np.log1p((std / mean) ** 2)), scale=mean / np.hypot(1, std / mean))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


LAWS = {
    "truncated": ({"lower": 9}, "normal", lambda m, s: stats.truncnorm((9 - m) / s, np.inf, m, s)),
    "lognormal": ({}, "lognormal", lognormal),
    "gumbel": ({}, "gumbel", gumbel),
    "uniform": ({}, "uniform", lambda m, s: stats.uniform(m - 3**0.5 * s, 2 * 3**0.5 * s)),
}


@pytest.mark.parametrize("name", LAWS)
def test_sensitivities_are_derivatives_of_pf_or_left_out_with_the_reason(name):
    keys, family, law = LAWS[name]
    inputs = {"x": {"distribution": family, "mean": 10, "std": 2, **keys}, "e": NORMAL}
    found, error = examined(lambda x, e: 14 - x - e, inputs=inputs)
    row = found["sensitivities"][0]
    if row["left_out"]:
        assert (name, row["mean_effect"], row["dpf_dstd"]) == ("uniform", None, None)
        return
    e = np.linspace(-8, 8, 4001)
    exact = effects(lambda m, s: integrate.trapezoid(law(m, s).sf(14 - e) * stats.norm.pdf(e), e), 10, 2)
    # Given failure, a score has a std under 3.
    assert [row["mean_effect"], row["std_effect"]] == pytest.approx(exact, abs=4 * 3 * error)


def test_the_effect_of_a_truncated_input_is_per_std_before_the_cut():
    config = {"limit_state": {"expression": "3.5 - x"}, "inputs": {"x": NORMAL | {"lower": 0}}}
    row = analyse(config, method="standard", output="out").report["insights"]["sensitivities"][0]
    # The score x² - 1 has a std of 2 among the failures, of which some thirty are independent.
    assert row["std_effect"] == pytest.approx(
        3.5 * stats.norm.pdf(3.5) / stats.norm.sf(3.5), abs=4 * 2 / 30**0.5
    )


def test_correlated_lognormals_have_the_point_and_sensitivities_of_their_logarithms():
    def logs(mean, std):
        a, b = lognormal(mean, std), lognormal(2, 0.8)
        shared = np.log1p(0.5 * std / mean * 0.4)
        return np.log([a.median(), b.median()]), np.array(
            [[a.args[0] ** 2, shared], [shared, b.args[0] ** 2]]
        )

    def pf(mean, std):
        centre, covariance = logs(mean, std)
        return stats.norm.sf(np.log(6), centre.sum(), covariance.sum() ** 0.5)

    inputs = {
        "a": {"distribution": "lognormal", "mean": 1, "std": 0.3},
        "b": {"distribution": "lognormal", "mean": 2, "std": 0.8},
    }
    found, error = examined(lambda a, b: 6 - a * b, inputs=inputs, correlation=[["a", "b", 0.5]])
    centre, covariance = logs(1, 0.3)
    point = np.exp(centre + covariance.sum(axis=1) * (np.log(6) - centre.sum()) / covariance.sum())
    assert list(found["modes"][0]["point"].values()) == pytest.approx(point, rel=1e-3)
    row = found["sensitivities"][0]
    assert [row["mean_effect"], row["std_effect"]] == pytest.approx(effects(pf, 1, 0.3), abs=4 * 3 * error)


def test_importance_at_a_jump_follows_from_two_truncated_normals():
    found, error = examined(
        lambda a, b, _: np.where(a > 1.5, 0.5, 9) - b, inputs=dict.fromkeys("abc", NORMAL)
    )
    exact = np.array(
        [law.mean() ** 2 + 1 - law.var() for law in (stats.truncnorm(cut, np.inf) for cut in (1.5, 0.5))]
    )
    assert [row["share"] for row in found["importance"]] == pytest.approx(
        [*exact / exact.sum(), 0], abs=2 * error
    )
    assert [row["fails_when"] for row in found["importance"]] == ["high", "high", None]


def test_few_chains_still_give_a_minor_input_its_share():
    config = {"limit_state": {"expression": "3.5 - 0.96*a + 0.28*b"}, "inputs": dict.fromkeys("abc", NORMAL)}
    rows = analyse(config, method="standard", output="out").report["insights"]["importance"]
    assert [row["share"] for row in rows] == pytest.approx([0.96**2, 0.28**2, 0], abs=0.05)
    assert [row["fails_when"] for row in rows] == ["high", "low", None]


def test_a_rare_state_is_a_mode_of_its_own():
    states = {"distribution": "discrete", "values": [0, 5], "probabilities": [0.01, 0.99]}
    found, error = examined(lambda k, s: np.where(k > 0, 2.5, -9) - s, inputs={"k": states, "s": NORMAL})
    state, load = found["modes"]
    assert (state["point"], load["point"]) == ({"k": 0, "s": 0}, {"k": 5, "s": pytest.approx(2.5)})
    assert state["beta"] == pytest.approx(stats.norm.isf(0.01), abs=1e-3)
    assert state["share"] == pytest.approx(0.01 / (0.01 + 0.99 * stats.norm.sf(2.5)), abs=2 * error)
    assert {row["input"]: row["fails_when"] for row in found["importance"]} == {"k": "low", "s": "high"}
    assert found["sensitivities"][0]["left_out"]


def test_what_acts_through_a_parent_counts_for_the_parent():
    inputs = {"h": NORMAL, "t": {"distribution": "normal", "mean": "0.75*h", "std": 1}}
    found, error = examined(lambda h, t: 2.5 - t, inputs=inputs)
    assert {row["input"]: row["share"] for row in found["importance"]} == pytest.approx(
        {"h": 0.36, "t": 0.64}, abs=2 * error
    )
    assert found["modes"][0]["point"] == pytest.approx({"h": 1.2, "t": 2.5}, abs=1e-3)
    parent, child = found["sensitivities"]
    assert parent["mean_effect"] == pytest.approx(0.6 * stats.norm.pdf(2) / stats.norm.sf(2), abs=4 * error)
    assert (child["mean_effect"], child["left_out"]) == (None, "its parameters vary")


def test_a_t_copula_treats_equal_inputs_alike():
    keys = {
        "correlation": [["a", "b", 0.5]],
        "correlation_kind": "copula",
        "copula": {"family": "student-t", "dof": 4},
    }
    found, error = examined(lambda a, b: np.maximum(2 - a, 2 - b), inputs={"a": NORMAL, "b": NORMAL}, **keys)
    assert [row["share"] for row in found["importance"]] == pytest.approx([0.5, 0.5], abs=error)
    assert found["modes"][0]["point"] == pytest.approx({"a": 2, "b": 2}, abs=0.01)


def test_a_field_is_one_input():
    places = np.arange(12) / 2
    field = NORMAL | {"mean": 10, "field": {"points": places.tolist(), "length": 2}, "characteristic": 9.5}
    result = by_rejection(
        lambda *x: np.mean(x[:-1], axis=0) - 8.2 - 0.5 * x[-1], COUNT, True, inputs={"f": field, "e": NORMAL}
    )
    found, covariance = result.report["insights"], np.exp(-np.abs(places[:, None] - places) / 2)
    variance = covariance.mean() + 0.25
    rows = [(row["input"], row["share"], row["fails_when"]) for row in found["importance"]]
    assert rows == [
        ("f", pytest.approx(1 - 0.25 / variance, abs=0.03), "low"),
        ("e", pytest.approx(0.25 / variance, abs=0.03), "high"),
    ]
    point = 10 - 1.8 * covariance.mean(axis=1) / variance
    assert list(found["modes"][0]["point"].values())[:-1] == pytest.approx(point, abs=1e-3)
    assert found["partial_factors"][0]["factor"] == pytest.approx(9.5 / point.min(), rel=1e-3)
    assert [row["input"] for row in found["sensitivities"] if row["left_out"]] == ["f"]
    assert f"f = {point.min():.4g} to {point.max():.4g}" in dict(insight_lines(result.typed_report))["Mode"]


def test_failure_far_beyond_the_data_is_a_warning(tmp_path):
    values = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    (tmp_path / "x.csv").write_text("x\n" + "\n".join(map(str, values)))
    inputs = {"x": {"distribution": "normal", "data": {"file": str(tmp_path / "x.csv"), "column": "x"}}}
    near, far = (by_rejection(lambda x, limit=limit: limit - x, 30_000, inputs=inputs) for limit in (1, 3))
    assert near.warnings == []
    assert "far beyond the data of x" in far.warnings[0]


def test_the_errors_of_the_sensitivities_hold_for_real_chains():
    config = {"limit_state": {"expression": "3 - 0.8*x[0] - 0.6*x[1]"}, "inputs": {"x": NORMAL | {"size": 3}}}
    alphas, depth, hits = np.array([0.8, 0.6, 0]), stats.norm.pdf(3) / stats.norm.sf(3), []
    for seed in range(20):
        rows = analyse(config, method="standard", seed=seed, output="out").report["insights"]["sensitivities"]
        for key, exact in (("mean_effect", alphas * depth), ("std_effect", 3 * alphas**2 * depth)):
            hits += [
                abs(row[key] - value) < 1.96 * row[f"{key}_error"]
                for row, value in zip(rows, exact, strict=True)
            ]
    # A run's six figures move together, and are worth about three.
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 60)
