"""Each way of stating one input gives the distribution that it names."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.tabulated import histogram_table
from tests.inputs.stating import NORMAL, refusal, stated
from tests.support import CONFIGS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

Z = np.linspace(-8, 8, 33)
STATES = "distribution: discrete, values: [1, 0.85, 0.45], probabilities: [0.9, 0.099, 0.001]"
BINS = "distribution: histogram, edges: [10, 20, 30, 40], counts: [50, 40, 10]"


def values(line, z=Z):
    return stated(f"x: {{{line}}}").to_physical(np.array(z, float)[:, None])[:, 0]


def summary(line):
    (row,) = stated(f"x: {{{line}}}").describe()
    json.dumps(vars(row), allow_nan=False)
    return row


def quantiles(law):
    return np.where(Z < 0, law.ppf(special.ndtr(Z)), law.isf(special.ndtr(-Z)))


@pytest.mark.parametrize(
    ("line", "exact"),
    [
        (
            "distribution: gumbel, location: 1, scale: 2, maximum_of: 50",
            stats.gumbel_r(1 + 2 * math.log(50), 2),
        ),
        ("distribution: weibull, shape: 2, scale: 3, minimum_of: 9", stats.weibull_min(2, scale=1)),
        ("distribution: uniform, lower: 0, upper: 2, truncate: [0, 1], maximum_of: 3", stats.beta(3, 1)),
        ("distribution: histogram, edges: [0, 0.25, 1], counts: [1, 3], minimum_of: 4", stats.beta(1, 4)),
        ("distribution: scipy.genpareto, c: 0.1, scale: 2", stats.genpareto(0.1, scale=2)),
        ("distribution: scipy.stats.t, df: 5, loc: 1", stats.t(5, 1)),
        ("distribution: scipy.logistic, mean: 3, std: 2", stats.logistic(3, 2 * math.sqrt(3) / math.pi)),
        # scipy finds these families' quantiles by a search, or from 1 - p.
        ("distribution: scipy.geninvgauss, p: -0.5, b: 1", stats.invgauss(1)),
        ("distribution: scipy.rice, b: 0", stats.rayleigh()),
        ("distribution: scipy.pearson3, skew: -2", stats.weibull_max(1, 1)),
        ("distribution: scipy.foldnorm, c: 0", stats.halfnorm()),
    ],
)
def test_a_continuous_form_holds_to_eight_sigma(line, exact):
    assert values(line) == pytest.approx(quantiles(exact), rel=1e-5)
    row = summary(line)
    assert (row.mean, row.std) == pytest.approx((exact.mean(), exact.std()), rel=1e-6)
    assert row.quantiles["5%"] == pytest.approx(exact.ppf(0.05), rel=1e-5)
    assert row.density["y"] == pytest.approx(exact.pdf(row.density["x"]), rel=1e-2)


def test_states_have_their_probabilities_however_rare():
    line = "distribution: discrete, values: [5, -1, 0], probabilities: [1e-14, 1e-15, 1]"
    low, high = special.ndtri(1e-15), -special.ndtri(1e-14)
    assert values(line, [low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6]).tolist() == [-1, 0, 0, 5]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (STATES, {0.45: 0.001, 0.85: 0.099, 1: 0.9}),
        (STATES + ", minimum_of: 2", {0.45: 1 - 0.999**2, 0.85: 0.999**2 - 0.81, 1: 0.81}),
        (STATES + ", lower: 0.85, occurrence: 0.5", {0: 0.5, 0.85: 0.099 / 1.998, 1: 0.9 / 1.998}),
        ("distribution: scipy.binom, n: 2, p: 0.1", {0: 0.81, 1: 0.18, 2: 0.01}),
        ("distribution: discrete, data: [2, 1, 2, 2, 4]", {1: 0.2, 2: 0.6, 4: 0.2}),
    ],
)
def test_a_discrete_form_has_its_states(line, expected):
    row, (states, masses) = summary(line), np.array(list(expected.items())).T
    assert (row.kind, row.density["values"]) == ("discrete", states.tolist())
    assert row.density["probabilities"] == pytest.approx(masses)
    assert (row.mean, row.std**2) == pytest.approx(
        (masses @ states, masses @ (states - masses @ states) ** 2)
    )
    assert values(line, special.ndtri(np.cumsum(masses) - masses / 2)).tolist() == states.tolist()


def test_a_histogram_is_uniform_within_its_bins():
    assert values(BINS, special.ndtri([0.25, 0.7, 0.99])) == pytest.approx([15, 25, 39])
    exact = stats.rv_histogram(([50, 40, 10], [10, 20, 30, 40]))
    assert (summary(BINS).mean, summary(BINS).std) == pytest.approx((exact.mean(), exact.std()))


@given(
    st.lists(st.sampled_from([0, 1e-9, 1, 70]), min_size=1, max_size=6).filter(any),
    st.sampled_from([1, -5, 50]),
)
def test_a_histogram_rises_and_avoids_its_empty_bins(counts, repeats):
    law = Marginal("histogram", (), repeats=repeats, table=histogram_table(range(len(counts) + 1), counts))
    x = law.to_physical(np.linspace(-40, 40, 321))
    assert (np.diff(x) >= -1e-12).all()
    assert all(counts[int(value)] for value in x[np.abs(x - x.round()) > 1e-9])
    assert law.support[0] - 1e-12 <= x.min() <= x.max() <= law.support[1] + 1e-12


def test_an_occasional_load_may_act_in_any_of_its_years():
    line = "distribution: normal, mean: 1, std: 1, occurrence: 0.002, maximum_of: 50"
    x = values(line)

    def above(x):
        return -np.expm1(50 * np.log1p(-0.002 * stats.norm.sf(x - 1)))

    acts = special.ndtr(-Z) < above(0)
    assert not x[~acts].any()
    assert above(x[acts]) == pytest.approx(special.ndtr(-Z[acts]), rel=1e-9, abs=0)
    assert summary(line).mean == pytest.approx(integrate.quad(above, 0, 12)[0])
    once = summary("distribution: normal, mean: -1, std: 2, occurrence: 0.1")
    assert (once.kind, once.mean, once.std) == ("mixed", pytest.approx(-0.1), pytest.approx(0.7))


@pytest.mark.parametrize(
    "line",
    [
        "lognormal, cov: 0.07, quantiles: {5%: 355e6}",
        "lognormal, sigma: 0.1, quantiles: {0.05: 355}",
        "lognormal, quantiles: {50%: 1, 95%: 400}",
        "lognormal, quantiles: {5%: 12, 50%: 13, 95%: 16}",
        "normal, cov: 0.1, quantiles: {5%: -3}",
        "normal, mean: 1e-6, quantiles: {2.5%: 0}",
        "gumbel, cov: 0.4, quantiles: {98%: 1.2}",
        "weibull, quantiles: {5%: 20, 95%: 30}",
        "frechet, quantiles: {50%: 1, 99%: 50}",
        "gev, shape: 0.1, quantiles: {50%: 1, 99%: 5}",
        "beta, upper: 2, quantiles: {10%: 0.1, 90%: 0.5}",
        "uniform, quantiles: {10%: 1, 90%: 9}",
        "exponential, quantiles: {90%: 5}",
        "scipy.genpareto, c: 0.2, quantiles: {90%: 500}",
    ],
)
def test_stated_quantiles_are_met(line):
    row = summary(f"distribution: {line}")
    entry = load_config("case.yaml").inputs["x"]
    z = special.ndtri([float(key[:-1]) / 100 for key in entry.quantiles])
    assert values(f"distribution: {line}", z) == pytest.approx(
        [*entry.quantiles.values()], abs=1e-8 * abs(row.median)
    )
    assert entry.cov is None or row.std / abs(row.mean) == pytest.approx(entry.cov)


def write_data(law, count=60, seed=0):
    data = law.rvs(count, random_state=seed)
    Path("tests.csv").write_text(
        "no;strength\n" + "".join(f"{i};{x!r}\n" for i, x in enumerate(data.tolist()))
    )
    return data


@pytest.mark.parametrize(
    ("family", "law", "held"),
    [
        ("normal", stats.norm(38, 4), {}),
        ("lognormal", stats.lognorm(0.1, scale=3e8), {"floc": 0}),
        ("gumbel", stats.gumbel_r(20, 3), {}),
        ("weibull", stats.weibull_min(8, scale=4e8), {"floc": 0}),
        ("gev", stats.genextreme(-0.1, 2e4, 1e3), {}),
        ("gamma, location: 5", stats.gamma(3, 5, 2), {"floc": 5}),
        ("scipy.genpareto, loc: 0", stats.genpareto(0.2, scale=1e-3), {"floc": 0}),
    ],
)
def test_a_fit_is_at_least_as_likely_as_scipys_from_the_truth(family, law, held):
    data = write_data(law)
    (variable,) = stated(f"x: {{distribution: {family}, data: tests.csv}}").variables
    start = law.args[: law.dist.numargs]
    best = law.dist.fit(data, *start, **held, scale=law.std())
    likelihood = variable.marginal.log_density(data).sum()
    assert likelihood >= max(law.logpdf(data).sum(), law.dist.logpdf(data, *best).sum() - 1e-4)


def test_a_fit_shows_how_good_it_is_and_an_edit_changes_the_question():
    data = write_data(stats.norm(38, 4))
    line = "x: {distribution: normal, data: {file: tests.csv, column: strength}, minimum_of: 3}"
    inputs = stated(line)
    (row,) = inputs.describe()
    exact = stats.goodness_of_fit(
        stats.norm, data, known_params={"loc": data.mean(), "scale": data.std()}, n_mc_samples=1
    )
    assert (row.data["size"], row.data["anderson_darling"]) == (60, pytest.approx(exact.statistic))
    assert row.mean == pytest.approx(data.mean() - data.std() * 1.5 / math.sqrt(math.pi))
    assert inputs.warnings == []
    write_data(stats.lognorm(1))
    assert stated(line).fingerprint() != inputs.fingerprint()
    assert "fits the data of x poorly" in stated(line).warnings[0]


def test_failure_far_beyond_the_data_is_named():
    write_data(stats.norm(38, 4))
    inputs = stated("x: {distribution: normal, data: tests.csv}", f"y: {NORMAL}")
    (warning,) = inputs.extrapolation_warnings(np.array([[-4.0, 0], [0, 0]]), np.array([3.0, 1]))
    assert "far beyond the data of x" in warning.text
    assert inputs.extrapolation_warnings(np.array([[-2.5, 6]]), np.ones(1)) == []


def test_tables_come_from_files_too():
    Path("bins.csv").write_text("Traffic count\nfrom;to;count\n10;20;50\n20;30;40\n30;40;10\nTotal;;100\n")
    Path("states.csv").write_text("state,k,probability\nsound,1,90%\nworn,0.85,9.9%\ncracked,0.45,0.1%\n")
    files = stated(
        "S: {distribution: histogram, file: bins.csv}", "k: {distribution: discrete, file: states.csv}"
    )
    assert files.fingerprint() == stated(f"S: {{{BINS}}}", f"k: {{{STATES}}}").fingerprint()


def test_labels_leave_the_question_alone():
    plain = "distribution: normal, mean: 200, std: 20"
    labelled = plain + ", unit: kN, description: bolt, characteristic: {quantile: 5%}"
    assert stated(f"x: {{{plain}}}").fingerprint() == stated(f"x: {{{labelled}}}").fingerprint()
    assert summary(labelled).characteristic == pytest.approx(stats.norm(200, 20).ppf(0.05))
    assert summary(plain + ", characteristic: 170").characteristic == 170


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (STATES.replace("0.099", "0.09"), "add up to 0.991"),
        (STATES.replace("0.099", "0.1"), "add up to 1.001"),
        (STATES.replace(", 0.45", ""), "2 values but 3 probabilities"),
        (STATES + ", mean: 1", "Unused key 'mean'"),
        (BINS.replace("10, 20", "20"), "3 counts need 4 edges"),
        (BINS.replace("20, 30", "30, 20"), "20 follows 30"),
        ("distribution: lognormal, quantiles: {5%: -1}, cov: 0.1", "No lognormal distribution has cov 0.1"),
        ("distribution: normal, quantiles: {5%: 2, 95%: 1}", "must rise"),
        ("distribution: normal, quantiles: {5%: 2}", "Add a quantile, or cov or std"),
        ("distribution: normal, quantiles: {5: 2}, std: 1", "Write 5% or 0.05"),
        ("distribution: normal, quantiles: {50%: 3}, mean: 3", "Many normal distributions"),
        ("distribution: normal, mean: 0, std: 1, maximum_of: 0.5", "at least 1"),
        ("distribution: normal, mean: 0, std: 1, field: {points: z, length: 1}", "No constant vector"),
        ("distribution: normal, data: [1, 2, 3]", "Too few data"),
        ("distribution: normal, data: gone.csv", "No such file"),
        ("distribution: normal, std: 1, data: [1, 2, 3, 4, 5]", "the data decide it"),
        ("distribution: lognormal, data: [0, 2, 3, 4, 5]", "can't be 0"),
        ("distribution: normal, mean: 0, std: 1, occurrence: 2", "is a probability"),
        ("distribution: normal, mean: 0, std: 1, maximum_of: 2, minimum_of: 2", "not both"),
        ("distribution: normal, mean: 30 kN, std: 1", "with no unit"),
        ("distribution: scipy.genpreto, c: 1", "Did you mean 'genpareto'"),
        ("distribution: scipy.genpareto, xi: 1", "Unknown key 'xi'"),
        ("distribution: scipy.t, df: -1", "doesn't allow df = -1"),
        ("distribution: student-t, dof: 4", "Unknown distribution 'student-t'. Did you mean 'scipy.t'"),
        ("distribution: normal, mean: 300, std: 7%", "write cov: 7%"),
        ("distribution: lognormal, quantiles: {5%: 355}, std: 7%", "write cov: 7%"),
    ],
)
def test_a_mistake_is_named_with_its_input(line, words):
    message = refusal(f"x: {{{line}}}")
    assert message.startswith("case.yaml, line 3: inputs.x")
    assert words in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("normal, mean: 5%, std: 1%", None),
        ("normal, mean: 0.9, std: 7%", "cov: 7%"),
        ("normal, mean: 300, cov: 7", "Was 7% meant?"),
        ("lognormal, mean: 300, cov: 200%", None),
        ("lognormal, mu: 30, sigma: 4.5", "median of 1.07e+13"),
        ("lognormal, mu: 26, sigma: 0.05", None),
    ],
)
def test_a_likely_slip_gets_a_warning(line, words):
    warnings = stated(f"x: {{distribution: {line}}}").warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_an_override_replaces_the_other_way_of_saying_it():
    lines = (
        "R: {distribution: normal, mean: 300, std: 3}",
        "f: {distribution: normal, std: 1, quantiles: {5%: 1}}",
    )
    rows = stated(*lines, overrides={"inputs.R.cov": "0.1", "inputs.f.quantiles.0.05": "2"}).describe()
    assert (rows[0].std, rows[1].quantiles["5%"]) == pytest.approx((30, 2))
    assert "sweep CONFIG --vary inputs.d=0.1,0.2" in refusal(
        *lines, "d: 1", overrides={"inputs.d": "0.1,0.2"}
    )


@pytest.mark.parametrize("path", sorted((CONFIGS / "inputs").glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_has_its_reference_by_importance_sampling(path):
    config = load_config(path)
    inputs = build_inputs(load_config(config.resolved()))
    model, generator = build_model(config, inputs), np.random.default_rng(0)
    # Wide where there are few dimensions; the rest are drawn as they are.
    spreads = np.where(np.arange(inputs.dimension) < 4, 2.2, 1)
    u = generator.normal(size=(200_000, inputs.dimension)) * spreads
    terms = (
        (model(inputs.to_physical(u)) <= 0)
        * np.exp(((u / spreads) ** 2 - u**2).sum(axis=1) / 2)
        * spreads.prod()
    )
    assert abs(terms.mean() - config.reference) < 4 * stats.sem(terms) < 0.2 * config.reference


def test_an_entry_that_numbers_state_gives_its_own_marginal():
    inputs = stated(
        "a: {distribution: gumbel, mean: 3, cov: 10%, lower: 2}",
        "b: 4",
        "c: {distribution: normal, mean: b, std: 1}",
    )
    entries = load_config("case.yaml").inputs
    assert (entries["a"].marginal(), entries["b"].marginal()) == (inputs.marginals[0], 4)
    with pytest.raises(ValueError, match="build_inputs"):
        entries["c"].marginal()
