"""Processes against their exact covariance, which quadrature gives."""

import math
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from localsus_cli.inputs.distributions.processes import COVARIANCE_ERROR
from localsus_cli.models.command.deck import parse_template
from tests.inputs.stating import NORMAL, refusal, stated

QUAKE = "step: 0.02, steps: 120, spectrum: 0.03/(1 + (w/15)^4), cutoff: 60, envelope: t/0.5*exp(1 - t/0.5)"
SOIL = "wg: {distribution: lognormal, mean: 15, cov: 0.2}"


def process(keys, *others):
    return stated(*others, f"a: {{process: {{{keys}}}}}")


def covariance_with(inputs, instant, parents=()):
    """Of every step with one of them. The process is linear in its terms, so unit vectors give it whole."""
    terms = inputs.groups["a"]
    u = np.zeros((len(terms), inputs.dimension))
    u[:, : len(parents)] = parents
    u[np.arange(len(terms)), terms] = 1
    shapes = inputs.to_physical(u)[:, inputs.spans["a"]]
    return shapes[:, instant] @ shapes


def exact(spectrum, cutoff, lags):
    bands = list(pairwise(np.linspace(0, cutoff, 9)))
    return np.array(
        [
            2 * sum(integrate.quad(spectrum, *band, weight="cos", wvar=lag)[0] for band in bands)
            for lag in lags
        ]
    )


def kanai_tajimi(w, wg=15.0):
    return 0.01 * (wg**4 + (1.2 * wg * w) ** 2) / ((wg**2 - w**2) ** 2 + (1.2 * wg * w) ** 2)


def test_the_envelope_multiplies_a_stationary_process():
    t = 0.02 * np.arange(120)
    envelope = t / 0.5 * np.exp(1 - t / 0.5)
    wanted = exact(lambda w: 0.03 / (1 + (w / 15) ** 4), 60, np.abs(t - t[30])) * envelope * envelope[30]
    inputs = process(QUAKE)
    np.testing.assert_allclose(covariance_with(inputs, 30), wanted, atol=1e-6)
    assert inputs.dimension < 60
    assert not np.signbit(inputs.to_physical(-np.ones(inputs.dimension))[0])


@pytest.mark.parametrize("steps", [60, 2100])
@pytest.mark.parametrize(
    ("keys", "spectrum", "cutoff"),
    [
        ("spectrum: 0.03, cutoff: 15*pi", lambda w: 0.03, 15 * math.pi),
        (
            "spectrum: {name: Kanai-Tajimi, intensity: 0.01, frequency: 15, damping: 0.6}",
            kanai_tajimi,
            50 * math.pi,
        ),
        (
            "cutoff: 40, spectrum: {name: clough-penzien, intensity: 0.01, frequency: 15, damping: 0.6, "
            "filter_frequency: 1.5, filter_damping: 0.5}",
            lambda w: kanai_tajimi(w) * w**4 / ((2.25 - w**2) ** 2 + (1.5 * w) ** 2),
            40,
        ),
        (
            "cutoff: 20, spectrum: {name: kaimal, std: 2, length: 50, speed: 25}",
            lambda w: 4 * 4 * 2 / (1 + 6 * w / (2 * math.pi) * 2) ** (5 / 3) / (4 * math.pi),
            20,
        ),
        (
            "cutoff: 40, spectrum: psd.csv",
            lambda w: np.interp(w, [5, 10, 30], [0, 2, 1], left=0, right=0),
            40,
        ),
    ],
)
def test_spectra_give_their_covariance(keys, spectrum, cutoff, steps):
    Path("psd.csv").write_text("w,S\n5,0\n10,2\n30,1\n")
    inputs = process(f"step: 0.02, steps: {steps}, {keys}")
    lags = np.unique([*range(8), *np.linspace(0, steps - 1, 12).astype(int)])
    wanted = exact(spectrum, cutoff, 0.02 * lags)
    tolerance = COVARIANCE_ERROR * 1.02 if steps > 2000 else 2e-5
    np.testing.assert_allclose(covariance_with(inputs, 0)[lags], wanted, atol=tolerance * wanted[0])


@pytest.mark.parametrize("gamma", [1, 3.3, 7])
def test_a_sea_has_its_significant_height_and_its_peak(gamma):
    sea = process(f"step: 0.1, steps: 50, spectrum: {{name: jonswap, height: 6, period: 10, gamma: {gamma}}}")
    assert 4 * math.sqrt(covariance_with(sea, 0)[0]) == pytest.approx(6, rel=1e-4)
    w = np.linspace(0.3, 1, 701)
    heights = sea.variables[0].process.spectrum.compute(np.zeros((1, 50)), w)[0]
    assert w[heights.argmax()] == pytest.approx(2 * math.pi / 10, abs=1e-3)


@pytest.mark.parametrize("score", [-2.0, 0.0, 2.0])
def test_the_spectrum_and_the_envelope_read_other_inputs(score):
    inputs = process(
        "step: dt, steps: 80, cutoff: 50, envelope: pga*(1 + t), "
        "spectrum: {name: kanai-tajimi, intensity: 0.01, frequency: wg, damping: 0.6}",
        *(SOIL, "pga: wg/10", "dt: 0.02", "t: 7"),
    )
    wg, t = inputs.to_physical(np.eye(inputs.dimension)[0] * score)[0], 0.02 * np.arange(0, 80, 8)
    wanted = exact(lambda w: kanai_tajimi(w, wg), 50, t) * (wg / 10) ** 2 * (1 + t)
    found = covariance_with(inputs, 0, [score])[::8]
    np.testing.assert_allclose(found, wanted, atol=4 * COVARIANCE_ERROR * wanted[0])


def test_the_longest_process_is_white_where_its_spectrum_is_flat():
    inputs = process("step: 0.01, steps: 20000, spectrum: 0.5")
    u = np.random.default_rng(1).standard_normal((3, inputs.dimension))
    # Its terms are as many as its steps and orthogonal, so each sample keeps its length.
    np.testing.assert_allclose((inputs.to_physical(u) ** 2).sum(axis=1), 100 * math.pi * (u**2).sum(axis=1))


@pytest.mark.parametrize("spectrum", ["1/(1 + (w/15)^4)", "1/(1 + (w/wg)^4)"])
def test_recorded_values_find_their_point_again(spectrum):
    keys = f"step: 0.02, steps: 150, spectrum: {spectrum}, envelope: 'max(t - 0.1, 0)*wg', cutoff:"
    inputs, wider = process(f"{keys} 60", SOIL), process(f"{keys} 120", SOIL)
    u = np.random.default_rng(2).standard_normal((4, wider.dimension))
    x = inputs.to_physical(u := u[:, : inputs.dimension])
    assert np.array_equal(x[2], pickle.loads(pickle.dumps(inputs)).to_physical(u[2]))
    found = inputs.to_standard(x)
    np.testing.assert_allclose(inputs.to_physical(found), x, atol=1e-3 * x.std())
    assert (np.linalg.norm(found, axis=1) <= np.linalg.norm(u, axis=1)).all()
    assert np.isnan(inputs.to_standard(wider.to_physical(np.ones(wider.dimension)))[1:]).all()


def test_the_description_has_the_peaks_of_independent_values():
    summary = process("step: 1, steps: 100, spectrum: 1/(2*pi)").describe()[0]
    assert (summary.kind, summary.mean, summary.std) == ("process", 0, pytest.approx(1))
    # (2 Φ(x) − 1)^100 is 0.5 at 2.701, and 0.95 at 3.474.
    assert summary.process.peaks["50%"] == pytest.approx(2.701, abs=0.02)
    assert summary.process.peaks["95%"] == pytest.approx(3.474, abs=0.04)


def test_the_fingerprint_follows_a_table_and_not_its_name():
    def fingerprint(name, height):
        Path(name).write_text(f"t,e\n0,0\n2,{height}\n")
        return process(f"step: 0.1, steps: 21, spectrum: 1, envelope: {name}").fingerprint()

    assert fingerprint("e.csv", 1) == fingerprint("f.csv", 1) != fingerprint("e.csv", 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("steps: 20001, spectrum: 1", "2 to 20,000 steps"),
        ("steps: 50, spectrum: 1, cutoff: 40", "can't hold a w above"),
        ("steps: 50, spectrum: 1, cutoff: b", "b, which is random"),
        ("steps: 50, spectrum: 10 - w", "negative or has no value at w = 10"),
        ("steps: 50, spectrum: 0", "The spectrum is 0"),
        ("steps: 50, spectrum: 1/w", "no finite area"),
        ("steps: 50, spectrum: exp(-t)", "Unknown name 't'"),
        ("steps: 50, spectrum: 5 + b", "the process has no value at b = -5"),
        ("steps: 50, spectrum: 1, envelope: 1/t", "no finite value at t = 0"),
        ("steps: 50, spectrum: 1, envelope: 'a[0]'", "go in a circle"),
        ("steps: 50, spectrum: 1, envelope: hertz.csv", "must cover the times from 0 to 4.9"),
        ("steps: 50, spectrum: hertz.csv", "seems to be in hertz"),
        ("steps: 50, spectrum: none.csv", "No such file"),
        ("steps: 50, spectrum: jonswap", "Missing height, period"),
        ("steps: 50, spectrum: {name: jonswap, height: 6, period: -1}", "must be above 0"),
        ("steps: 50, spectrum: {name: jonswap, height: 6, period: 9, speed: 2}", "Unknown key 'speed'"),
        ("steps: 50, spectrum: [1, 2]", "not a list"),
    ],
)
def test_a_process_that_cannot_exist_is_refused(keys, message):
    Path("hertz.csv").write_text("f (Hz),S\n0,1\n2,1\n")
    assert message in refusal(f"b: {NORMAL}", f"a: {{process: {{step: 0.1, {keys}}}}}")


def test_a_process_takes_no_other_key_and_no_correlation():
    assert "Unused key 'std'" in refusal(f"a: {{std: 2, process: {{{QUAKE}}}}}")
    lines = f"a: {{process: {{{QUAKE}}}}}", f"b: {NORMAL}"
    assert "a is a process" in refusal(*lines, rest="correlation: [[a, b, 0.5]]")


def test_a_deck_gives_a_history_a_line_for_each_value():
    names = ["a[0]", "a[1]", "x[0]", "x[1]"]
    template = parse_template(b"*LOAD\r\n  {{a:.1f}}\r\n{{x:.0f}}\r\nall {{a:.0f}}", names, histories=["a"])
    assert template.fill(np.arange(4.0)) == b"*LOAD\r\n  0.0\r\n  1.0\r\n2 3\r\nall 0 1"
