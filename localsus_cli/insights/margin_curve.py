"""P(g <= c) against c. Adding a margin m to g makes P_F equal to P(g <= -m)."""

import math
from collections.abc import Sequence

import numpy as np

from localsus_cli.insights.evidence import MarginCurve
from localsus_cli.insights.findings import Margin
from localsus_cli.methods.contract import WeightedSamples

_POINTS = 60
_TAIL_SAMPLES = 5  # the curve ends where fewer lie below it


def trace_margin(population: WeightedSamples) -> MarginCurve | None:
    """One repeat's curve, at points evenly spaced in log probability."""
    order = np.argsort(population.values, kind="stable")
    values, cumulative = population.values[order], np.cumsum(population.weights[order])
    last_of_ties = np.append(values[1:] != values[:-1], True)
    usable = last_of_ties & np.isfinite(values) & (cumulative > 0)
    usable[: _TAIL_SAMPLES - 1] = False
    rows = np.flatnonzero(usable)
    if len(rows) < 2:
        return None
    wanted = np.geomspace(cumulative[rows[0]], max(0.99 * cumulative[-1], cumulative[rows[0]]), _POINTS)
    rows = rows[np.unique(np.searchsorted(cumulative[rows], wanted).clip(max=len(rows) - 1))]
    curve = dict(zip(values[rows].tolist(), cumulative[rows].tolist(), strict=True))
    if (failing := float(population.weights[population.values <= 0].sum())) and values[rows[-1]] >= 0:
        curve[0.0] = failing
    thresholds = sorted(curve)
    return MarginCurve(c=thresholds, probability=[min(1.0, curve[c]) for c in thresholds])


def pool_margins(curves: Sequence[MarginCurve], pf: float | None) -> Margin | None:
    """The mean curve where all have one, scaled to pass through the reported P_F."""
    if not curves:
        return None
    low, high = max(curve.c[0] for curve in curves), min(curve.c[-1] for curve in curves)
    thresholds = np.unique(np.concatenate([curve.c for curve in curves]))
    thresholds = thresholds[(low <= thresholds) & (thresholds <= high)]
    if len(thresholds) < 2:
        return None
    kept = np.union1d(thresholds[:: len(curves)], thresholds[(thresholds == 0) | (thresholds == high)])
    logs = [np.interp(kept, curve.c, np.log(curve.probability)) for curve in curves]
    mean = np.exp(logs).mean(axis=0)
    at_zero = mean[kept == 0]
    if pf is not None and len(at_zero) and at_zero[0] < 1:
        above = pf + (mean - at_zero) * (1 - pf) / (1 - at_zero)
        mean = np.where(kept < 0, mean * pf / at_zero, above)
    return Margin(c=kept.tolist(), probability=mean.tolist(), tenfold=_tenfold(kept, mean, pf))


def _tenfold(thresholds: np.ndarray, probabilities: np.ndarray, pf: float | None) -> float | None:
    """The margin that makes failure ten times rarer, if the samples reach that deep."""
    if pf is None or not probabilities[0] <= pf / 10 <= probabilities[-1]:
        return None
    return -float(np.interp(math.log(pf / 10), np.log(probabilities), thresholds))
