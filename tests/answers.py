"""Holding a result against an exact probability.

A tolerance comes from an error that is known beforehand, so that a wide interval can't excuse a wrong number.
"""

import numpy as np
from scipy import stats

from tests.support import NORMAL

tail = stats.norm.sf

LOCAL_ERROR = 0.05  # four problems in five of docs/benchmarks.md have less; the tests of the others say so
PART_ERROR = 0.1  # of one criterion among several, which gets only a share of the checks
_CHAIN_FACTOR = 3.5  # Au and Beck's 1 + gamma, from the scatter of `standard` on planes


def normals(*names):
    return dict.fromkeys(names, NORMAL)


def known_error(exact, method="local", samples_per_level=1000, p0=0.1, target_cov=0.1, **_):
    """The standard error of log P_F that a method has at these settings."""
    if method == "local":
        return min(LOCAL_ERROR, target_cov)
    if method == "monte-carlo":
        return target_cov
    first = max(exact, p0)
    chained_levels = np.log(exact / first) / np.log(p0)
    variance = (1 - first) / first + chained_levels * _CHAIN_FACTOR * (1 - p0) / p0
    return np.sqrt(np.log1p(variance / samples_per_level))


def assert_within(pf, exact, error, claimed):
    """Within four known errors. The error that the result claims must not be belied either."""
    miss = abs(np.log(pf / exact))
    assert miss < 4 * error, f"{pf:.4g} is {miss / error:.1f} known errors of {error:.2g} from {exact:.4g}"
    assert miss < 4 * claimed, f"{pf:.4g} is {miss / claimed:.1f} of its own errors from {exact:.4g}"


def assert_holds(figure, exact, error=None):
    """Takes a result, whose settings give the known error, or a part of its report such as a criterion."""
    if isinstance(figure, dict):
        pf, (low, high), usual = figure["pf"], figure["ci95"], PART_ERROR
    else:
        pf, (low, high), usual = figure.pf, figure.ci95, known_error(exact, **figure.report["config"])
    assert_within(pf, exact, error or usual, np.log(high / low) / 4)
