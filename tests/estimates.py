"""Estimates with known content, for tests of the reports."""

import numpy as np
from scipy import stats

from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.criteria.system import NO_ENTRY, Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.insights.weighting import subsample
from localsus_cli.methods.contract import Estimate, LevelSummary, WeightedSamples
from localsus_cli.reports.repeat import Repeat
from localsus_cli.reports.result import build_result
from tests.support import NORMAL


def beyond_planes(generator, normals, betas, count=2000):
    """Exact, independent failure samples of a series of planes whose half-spaces hardly overlap."""
    normals, betas = np.atleast_2d(normals).astype(float), np.atleast_1d(betas)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    masses = stats.norm.sf(betas)
    plane = generator.choice(len(betas), count, p=masses / masses.sum())
    points = generator.standard_normal((count, normals.shape[1]))
    depth = stats.norm.isf(masses[plane] * generator.uniform(size=count))
    points += (depth - np.sum(points * normals[plane], axis=1))[:, None] * normals[plane]
    return samples_of(points, masses.sum(), np.min(betas - points @ normals.T, axis=1))


def samples_of(points, probability, values):
    count = len(points)
    return WeightedSamples(points, np.full(count, probability / count), values, np.ones(count, dtype=bool))


def estimate_of(pf, cov=0.1, warnings=(), **fields):
    fields["diagnostics"] = [Diagnostic("some-code", text) for text in warnings]
    interval = (pf * np.exp(-1.96 * cov), min(1.0, pf * np.exp(1.96 * cov)))
    return Estimate("ok", pf, interval, cov, [LevelSummary(0.0, pf, None, 10)], **fields)


def not_reached(bound):
    return Estimate("not-reached", None, (0.0, bound), None, [])


def result_of(*estimates, dimension=1, failed_calls=0, **keys):
    defaults = {"limit_state": {"manual": True}, "inputs": {"x": {**NORMAL, "size": dimension}}}
    config = load_config(defaults | keys)
    repeats = [
        Repeat(0, index, estimate, 10, 2, failed_calls, {"levels": 10}, 0.5, 0.25)
        for index, estimate in enumerate(estimates)
    ]
    return build_result(config.resolved(), build_inputs(config), repeats)


def insights_of(*failures, **keys):
    estimates = [estimate_of(samples.weights.sum(), failures=samples) for samples in failures]
    return result_of(*estimates, dimension=failures[0].points.shape[1], **keys).report["insights"]


def by_rejection(g, count=300_000, exact=False, seed=0, **keys):
    """The result of independent samples of a function of the physical columns, which may be the oracle."""
    config = load_config({"limit_state": {"manual": True}} | keys)
    inputs = build_inputs(config)

    def oracle(points):
        values = g(*inputs.to_physical(points).T)
        return Outcome(values, values[:, None], np.full((len(values), 1), NO_ENTRY), {})

    points = np.random.default_rng(seed).standard_normal((count, inputs.dimension))
    population = samples_of(points, 1.0, oracle(points).g)
    failures = population.failing()
    known = {"oracle": oracle, "oracle_is_exact": True} if exact else {}
    estimate = estimate_of(
        failures.weights.sum(), failures=failures, population=subsample(population, 5000), **known
    )
    return build_result(config.resolved(), inputs, [Repeat(0, 0, estimate, count, 1, 0, {}, 0.0, 0.0)])
