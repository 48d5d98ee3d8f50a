"""The probability of the region where the model crashes."""

from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.methods.contract import Gate, Inheritance, PlainReader, Round, Runs, WeightedSamples
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.scouting import trace
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import normalised, systematic_draws
from localsus_cli.surrogates.learner import RegionFit


def crashed_probability(
    explorer: Explorer, checks: Observations, failures: WeightedSamples, pf: float
) -> float:
    runs = explorer.study.learner.runs.joined(checks)
    if np.isneginf(runs.values).any():
        return pf * _crashed_share(runs.take(runs.values <= 0), failures, explorer.study.learner.composition)
    if not np.isposinf(runs.values).any():
        return 0.0
    if learner := explorer.faults.without_crashes:
        return max(explorer.sampler.quick(learner.trained()).probability - pf, 0.0)
    return _weigh_region(explorer, runs, pf)


def _crashed_share(runs: Observations, failures: WeightedSamples, composition: Composition) -> float:
    """Of the failures, where crashes count among them."""
    region = RegionFit().update(runs.coordinates, np.isinf(runs.values))
    if region is None or not len(failures.values):
        return float(np.isinf(runs.values).mean())
    crashed = region.mean(composition.space.locate(failures.points)) <= 0
    return float(
        np.average(np.where(failures.evaluated, np.isinf(failures.values), crashed), weights=failures.weights)
    )


def _weigh_region(main: Explorer, runs: Observations, pf: float) -> float:
    """Crashes that count as safe are no part of P_F, so they get a small analysis of their own."""
    gate = main.study.gate
    settings = replace(main.plan.settings, probes=0, verdict_pf=None)
    cap = min(gate.cap, gate.calls + TUNING.crash_calls)
    plan = replace(main.plan, settings=settings, max_calls=cap)
    explorer = Explorer(Study(_CrashesAsFailures(main.study, runs)), plan, main.generator, lambda _: None)
    trace(explorer, runs.points[np.isinf(runs.values) & runs.in_place])
    explorer.look("crashes")
    # A label teaches little, so rounds are wide, and a surrogate of labels is sure too soon.
    batch, record = max(TUNING.crash_calls // 20, settings.batch_size), 0
    while (pool := explorer.pool) and explorer.calls_left >= TUNING.crash_checks + batch:
        is_tested = record > 2 * TUNING.trial_calls
        if is_tested and pool.probability * (1 + 2 * pool.doubt) < TUNING.missable_share * pf:
            return pool.probability
        if (is_tested and pool.doubt < TUNING.fair_doubt / 2) or not explorer.refine(batch):
            break
        record += batch
    if explorer.pool is None or not explorer.sees_failure or explorer.calls_left < TUNING.crash_checks // 4:
        return explorer.probability
    return _sample_region(explorer, explorer.pool)


def _sample_region(explorer: Explorer, pool: Pool) -> float:
    """A surrogate of labels is often wrongly sure. So this trusts only how it ranks the points."""
    order = np.argsort(pool.mean, kind="stable")
    weights = pool.weights[order]
    shares = normalised(
        weights / np.maximum(np.cumsum(weights), pool.probability) ** TUNING.crash_depth_power
    )
    rows = systematic_draws(explorer.generator, shares, min(TUNING.crash_checks, explorer.calls_left))
    crashed = explorer.study.gate(pool.points[order[rows]], "crashes") <= 0
    terms = crashed * weights[rows] / shares[rows]
    # Truncated as by Ionides (2008), or one chance hit far from the region would outweigh all the others.
    return min(float(np.minimum(terms, terms.mean() * len(terms) ** 0.5).mean()), 1.0) or pool.probability


class _CrashesAsFailures(Gate):
    """The model as one that fails where it crashes, and is level elsewhere."""

    def __init__(self, study: Study, runs: Observations) -> None:
        self._model, self._runs = study.gate, runs.take(runs.in_place)
        self.dimension, self.cap = self._model.dimension, self._model.cap
        self._composition = Composition(study.model_space, formula=lambda points, outputs: outputs)

    calls = property(lambda self: self._model.calls)
    remaining = property(lambda self: self._model.remaining)
    composition = property(lambda self: self._composition)

    def submit(self, points: Array, purpose: str) -> Round:
        return self._model.submit(points, "crashes")

    def collect(self, round_: Round, in_haste: bool = False) -> Runs:
        return self._relabelled(self._model.collect(round_))

    def adopt(self) -> Runs:
        return self._relabelled(self._model.adopt())

    def inherit(self) -> Inheritance:
        return Inheritance(self._relabelled(self._runs).observations())

    def _relabelled(self, runs: Runs | Observations) -> Runs:
        return self.recall(runs.points, np.where(np.isinf(runs.values), -np.inf, 1.0))

    def recall(self, points: Array, values: Array) -> Runs:
        return Runs(points, values, values[:, None], PlainReader(self._composition))

    def rescale(self) -> None:
        """It has one margin."""
