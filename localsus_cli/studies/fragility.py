"""A lognormal fragility from a sweep over an intensity: a line through beta against the value's logarithm."""

import math
from collections.abc import Mapping

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.figures import Z95
from localsus_cli.reports.report import Fragility, Summary
from localsus_cli.studies.readings import Reading

_FEWEST_VALUES = 3  # any two lie on a line
_LIKELY = 0.01  # a P_F at which a parameter, such as a mean, is taken for an intensity
_TOLERANCE = 0.05  # of beta. No curve is lognormal to better, so a more precise answer gets no more weight
_CHANCE = 3.0  # standard errors
_FARTHEST = 50.0  # in the logarithm, from the values to an end of the median's interval


def fit_fragility(key: str, summaries: Mapping[float, Summary]) -> Fragility | None:
    """None unless P_F rises with a positive value that may be an intensity."""
    readings = [Reading.of(value, summaries[value]) for value in sorted(summaries) if value > 0]
    known = [reading for reading in readings if reading.is_finite]
    if min(summaries) < 0 or len(known) < _FEWEST_VALUES or not known[0].is_clearly_above(readings[-1]):
        return None
    is_input = key.startswith("inputs.") and key.count(".") == 1
    if not is_input and all((summary.pf or 0.0) < _LIKELY for summary in summaries.values()):
        return None
    logs, betas, errors = np.array([(math.log(each.value), each.beta, each.error) for each in known]).T
    centre, spreads = logs.mean(), np.hypot(errors, _TOLERANCE)
    terms = np.vander(logs - centre, 2)
    solver = np.linalg.pinv(terms / spreads[:, None]) / spreads
    slope, height = solver @ betas
    if slope >= 0:
        return None
    residuals = betas - terms @ (slope, height)
    misfit = math.sqrt(np.sum((residuals / spreads) ** 2) / (len(known) - 2))

    def margin(weights: Array) -> float:
        """Answers share their seed and their runs, so their errors are added as if they could all agree."""
        return Z95 * math.hypot(np.abs(weights) @ errors, misfit * np.linalg.norm(weights * spreads))

    offset, dispersion = -height / slope, -1 / slope
    reach = margin((solver[1] + offset * solver[0]) / slope)
    factor = math.exp(min(margin(solver[0] / slope), _FARTHEST))
    if abs(offset) + reach > _FARTHEST:
        return None
    gaps = {
        each: _gap(each, summaries[each.value], height + slope * (math.log(each.value) - centre))
        for each in readings
    }
    excess = {each: gap - _CHANCE * each.error - _TOLERANCE for each, gap in gaps.items()}
    # A rough answer may lie farther off than the one that contradicts the fit.
    worst = max([each for each in readings if excess[each] > 0] or readings, key=gaps.__getitem__)
    median = math.exp(centre + offset)
    return Fragility(
        median=median,
        median_ci95=[median / math.exp(reach), median * math.exp(reach)],
        dispersion=float(dispersion),
        dispersion_ci95=[float(dispersion / factor), float(dispersion * factor)],
        extrapolated=not known[0].value <= median <= known[-1].value,
        fits=bool(excess[worst] <= 0),
        largest_gap=float(gaps[worst]),
        largest_gap_at=worst.value,
    )


def _gap(reading: Reading, summary: Summary, fitted: float) -> float:
    """Where nothing or everything failed, only a bound on beta is known."""
    if reading.is_finite:
        return abs(fitted - reading.beta)
    if reading.beta > 0:
        return max(reading.least_beta - fitted, 0.0)
    most = summary.beta_ci95[1]
    return 0.0 if most is None else max(fitted - most, 0.0)
