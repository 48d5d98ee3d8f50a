"""Insights from exactly drawn samples, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from localsus_cli.insights.weighting import distinct, subsample, take
from localsus_cli.methods.contract import WeightedSamples
from tests.estimates import beyond_planes, estimate_of, insights_of, result_of, samples_of
from tests.support import NORMAL

COUNT = 2000
BRANCHES = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) / np.sqrt(2)
BRANCH_BETAS = np.array([3.0, 3.1, 3.4, 3.6])


@pytest.fixture
def generator():
    return np.random.default_rng(1)


def padded(normals, dimension):
    normals = np.atleast_2d(normals)
    return np.pad(normals, ((0, 0), (0, dimension - normals.shape[1])))


def shares(insights):
    return {row["input"]: row["share"] for row in insights["importance"]}


def point_of(mode):
    return np.array(list(mode["point"].values()))


def share_error(share):
    return np.sqrt(share * (1 - share) / COUNT)


@pytest.mark.parametrize("dimension", [2, 300])
@pytest.mark.parametrize("beta", [0.0, 3.5])
def test_importance_on_a_plane_is_alpha_squared(generator, dimension, beta):
    insights = insights_of(beyond_planes(generator, padded([0.8, -0.6], dimension), beta))
    # Each variance is off by about sqrt(2 / COUNT), of a total importance of at least 1.27.
    error = 3 * np.sqrt(2 / COUNT) / (1.27 + beta**2 / 3)
    assert [shares(insights)[name] for name in ("x[0]", "x[1]")] == pytest.approx([0.64, 0.36], abs=error)
    assert [row["fails_when"] for row in insights["importance"][:2]] == ["high", "low"]


def test_importance_sees_a_symmetric_effect(generator):
    insights = insights_of(beyond_planes(generator, padded([[0, 1], [0, -1]], 5), [3, 3]))
    assert insights["importance"][0] == {
        "input": "x[1]",
        "share": pytest.approx(1, abs=0.02),
        "fails_when": "extreme",
    }


def test_importance_sees_a_narrow_band(generator):
    points = generator.standard_normal((COUNT, 20))
    points[:, 4] = generator.uniform(-1e-4, 1e-4, COUNT)
    top = insights_of(samples_of(points, 8e-5, np.abs(points[:, 4]) - 1e-4))["importance"][0]
    assert (top["input"], top["fails_when"]) == ("x[4]", "central")
    assert top["share"] > 0.9


def test_idle_inputs_get_no_blame_from_correlated_chains(generator):
    """Forty families of near copies carry the noise of forty samples, however many rows they fill."""
    parents = beyond_planes(generator, padded([1, 1], 300), 3.5, count=40)
    samples = take(parents, np.repeat(np.arange(40), 25), np.repeat(parents.weights / 25, 25))
    samples.points[:, 2:] = 0.95 * samples.points[:, 2:] + 0.31 * generator.standard_normal((1000, 298))
    insights = insights_of(samples)
    assert shares(insights)["x[0]"] + shares(insights)["x[1]"] > 0.9
    assert len(insights["modes"]) == 1


def test_importance_does_not_depend_on_the_order_of_correlated_inputs(generator):
    # a + b with correlation 0.5 is 1.5 u1 + 0.866 u2, which would give the first input three quarters.
    samples = beyond_planes(generator, [1.5, np.sqrt(0.75)], 3.0)
    insights = insights_of(samples, inputs={"a": NORMAL, "b": NORMAL}, correlation=[["a", "b", 0.5]])
    assert shares(insights)["a"] == pytest.approx(0.5, abs=0.02)
    assert point_of(insights["modes"][0]) == pytest.approx([1.5 * np.sqrt(3)] * 2, rel=1e-4)


def test_opposed_inputs_leave_no_blame_for_an_idle_one(generator):
    samples = beyond_planes(generator, [0.2, 0.6, 0], 3.0)  # a + b with correlation -0.8
    inputs = dict.fromkeys(["a", "b", "idle"], NORMAL)
    assert shares(insights_of(samples, inputs=inputs, correlation=[["a", "b", -0.8]]))["idle"] < 0.05


@pytest.mark.parametrize(("dimension", "rotated"), [(2, False), (300, False), (50, True)])
def test_four_modes_have_their_shares_and_points(generator, dimension, rotated):
    normals = padded(BRANCHES, dimension)
    if rotated:
        normals = normals @ stats.ortho_group.rvs(dimension, random_state=generator)
    modes = insights_of(beyond_planes(generator, normals, BRANCH_BETAS))["modes"]
    exact = stats.norm.sf(BRANCH_BETAS) / stats.norm.sf(BRANCH_BETAS).sum()
    assert len(modes) == 4
    for mode, share, normal, beta in zip(modes, exact, normals, BRANCH_BETAS, strict=True):
        assert mode["share"] == pytest.approx(share, abs=4 * share_error(share))
        # A single sample would be off by the square root of the dimension.
        assert np.linalg.norm(point_of(mode) - beta * normal) < 0.5


@pytest.mark.parametrize("dimension", [1, 100, 1000])
def test_a_plane_is_one_mode_in_any_dimension(generator, dimension):
    (mode,) = insights_of(beyond_planes(generator, np.ones(dimension), 4.0, count=600))["modes"]
    assert mode["beta"] == pytest.approx(4, abs=0.1)
    assert np.linalg.norm(point_of(mode) - 4 / np.sqrt(dimension)) < 0.5


def test_the_point_needs_no_slope_of_g(generator):
    samples = beyond_planes(generator, padded([0.6, 0.8], 10), 3.0)
    (mode,) = insights_of(replace(samples, values=np.full(COUNT, -np.inf)))["modes"]
    assert np.linalg.norm(point_of(mode) - padded([1.8, 2.4], 10)) < 0.3


def test_one_sample_that_fails_by_a_minor_input_does_not_set_the_distance(generator):
    samples = beyond_planes(generator, [0, 0, 1], 3.6, count=200)
    samples.points[0] = (0, 3.0, 2.7)
    (mode,) = insights_of(replace(samples, values=np.full(200, -np.inf)))["modes"]
    assert mode["beta"] == pytest.approx(3.6, abs=0.1)


@pytest.mark.parametrize("dimension", [2, 10])
def test_a_hypersphere_is_one_connected_mode(generator, dimension):
    squares = stats.chi2.isf(1e-6 * generator.uniform(size=COUNT), dimension)
    points = stats.uniform_direction.rvs(dimension, COUNT, random_state=generator) * np.sqrt(squares)[:, None]
    inner = stats.chi2.isf(1e-6, dimension)
    (mode,) = insights_of(samples_of(points, 1e-6, inner - squares))["modes"]
    assert mode["surrounds"]
    assert mode["beta"] == pytest.approx(np.sqrt(inner), rel=1e-3)


def test_a_design_that_fails_at_its_medians_has_one_mode_there(generator):
    (mode,) = insights_of(beyond_planes(generator, [1], -1.0))["modes"]
    assert mode["point"] == {"x[0]": 0}


def test_repeats_that_each_lost_a_mode_find_all_together(generator):
    repeats = [beyond_planes(generator, BRANCHES[seen], [3, 3]) for seen in ([0, 1], [0, 2])]
    modes = insights_of(*repeats)["modes"]
    assert [mode["share"] for mode in modes] == pytest.approx([0.5, 0.25, 0.25], abs=4 * share_error(0.5))


def test_a_mode_is_kept_when_its_only_repeat_overestimates_it(generator):
    usual = [beyond_planes(generator, [0, 1], 3.6, count=300) for _ in range(4)]
    lucky = beyond_planes(generator, [1, 0], 3.6, count=300)
    modes = insights_of(*usual, replace(lucky, weights=12 * lucky.weights))["modes"]
    assert [mode["share"] for mode in modes] == pytest.approx([0.75, 0.25])
    assert [mode["leading_inputs"] for mode in modes] == [["x[0]"], ["x[1]"]]
    assert not any(mode["surrounds"] for mode in modes)


def test_a_stray_sample_of_another_scale_leaves_the_point_alone(generator):
    samples = beyond_planes(generator, [0, 1], 3.6, count=150)
    samples.points[0], samples.values[0] = (40.0, 3.7), -400.0
    (mode,) = insights_of(samples)["modes"]
    assert point_of(mode) == pytest.approx([0, 3.6], abs=1e-6)


def test_sensitivities_of_resistance_minus_load(generator):
    inputs = {"R": {**NORMAL, "mean": 25, "std": 4}, "S": {**NORMAL, "mean": 10, "std": 3}}
    rows = insights_of(beyond_planes(generator, [-4, 3], 3.0), inputs=inputs)["sensitivities"]
    density, pf = stats.norm.pdf(3), stats.norm.sf(3)
    for row, sign, std in zip(rows, (-1, 1), (4, 3), strict=True):
        error = 4 * pf / std / np.sqrt(COUNT)  # u has a std under 1 given failure, and u² one under 5
        assert row["dpf_dmean"] == pytest.approx(sign * density / 5, abs=error)
        assert row["dpf_dstd"] == pytest.approx(density * 3 * std / 25, abs=5 * error)
        assert row["mean_effect"] == pytest.approx(row["dpf_dmean"] * std / pf, rel=1e-3)


def test_the_margin_curve_is_the_distribution_of_g_through_the_estimate():
    u = np.linspace(-5, 7, 6001)
    population = WeightedSamples(u[:, None], stats.norm.pdf(u) * 0.002, 3 - u + 0.001, np.zeros(len(u), bool))
    pf = stats.norm.sf(3)
    insights = result_of(estimate_of(pf, population=population)).report["insights"]
    curve = insights["margin"]
    near = np.abs(curve["c"]) < 3
    assert np.array(curve["probability"])[near] == pytest.approx(
        stats.norm.cdf(np.array(curve["c"])[near] - 3), rel=0.01
    )
    assert curve["probability"][curve["c"].index(0)] == pf
    assert curve["tenfold"] == pytest.approx(stats.norm.isf(pf / 10) - 3, abs=0.01)
    assert insights["rests_on_surrogate"] == ["margin"]
    crashing = estimate_of(pf, population=population, crashed_probability=pf / 2)
    result = result_of(crashing, limit_state={"manual": True, "on_error": "fail"})
    assert result.report["insights"]["margin"]["tenfold"] is None


def test_predicted_samples_are_declared(generator):
    samples = beyond_planes(generator, [1], 3.0)
    assert insights_of(samples)["rests_on_surrogate"] == []
    insights = insights_of(replace(samples, evaluated=np.arange(COUNT) % 4 == 0))
    assert insights["rests_on_surrogate"] == ["importance", "modes", "sensitivities"]
    assert insights["predicted_share"] == pytest.approx(0.75)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([1, 2, 5, 30]), st.floats(1e-12, 1.0))
def test_any_samples_give_shares_that_add_up(seed, count, dimension, pf):
    generator = np.random.default_rng(seed)
    points = generator.normal(generator.normal(0, 2, dimension), 1, (count, dimension))
    values = generator.choice([-np.inf, -1.0, 0.0, 0.5], count)
    weights = pf * generator.dirichlet(np.full(count, 0.5))
    samples = WeightedSamples(points, weights, values, generator.uniform(size=count) < 0.5)
    insights = result_of(estimate_of(pf, failures=samples, population=samples), dimension=dimension).report[
        "insights"
    ]
    assert sum(mode["share"] for mode in insights["modes"]) == pytest.approx(1)
    assert round(sum(shares(insights).values()), 9) in (0, 1)
    if insights["margin"]:
        assert (np.diff(insights["margin"]["probability"]) >= 0).all()


@given(st.lists(st.tuples(st.integers(0, 9), st.floats(1e-9, 1)), min_size=1), st.integers(1, 5))
def test_merging_and_thinning_keep_the_weight(rows, most):
    places, weights = np.array(rows).T
    merged = distinct(WeightedSamples(places[:, None], weights, places, np.ones(len(rows), bool)))
    assert sorted(merged.values) == sorted(set(places))
    thinned = subsample(merged, most)
    assert len(thinned.weights) <= most
    assert thinned.weights.sum() == pytest.approx(weights.sum())
