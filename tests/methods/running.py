import numpy as np

from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.registry import run_method
from tests.answers import LOCAL_ERROR, assert_within


def estimate(method, function, dimension, seed=0, max_calls=None, **settings):
    gate = FormulaGate(function, dimension, max_calls)
    generator = np.random.default_rng(seed)
    result = run_method(
        method, gate, MethodSettings(**settings), PublishedSettings(), generator, lambda _: None
    )
    return result, gate


def assert_near(result, exact, error=LOCAL_ERROR):
    """`error` is the standard error of log P_F that is known for the method and the problem."""
    assert_within(result.pf, exact, error, np.sqrt(np.log1p(result.cov**2)))
