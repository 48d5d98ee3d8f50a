"""Inputs that are formulas of others: which of them tell a surrogate something that the rest don't."""

from collections.abc import Collection, Mapping

from localsus_cli.inputs.variable import Variable


def without_redundancy(variables: Mapping[str, Variable], given: Collection[str]) -> set[str]:
    """Few varying inputs that, with the constants, fix all those `given`. Formulas come after what they read.

    A formula stands for itself if it rests on an input that isn't given. Where such formulas have more
    values than the inputs behind them, as a profile of two parameters has, those inputs stand for them.
    """
    chosen = {name for name in given if variables[name].is_random}
    hidden = _hidden_inputs(variables, {*given})
    for pool in {*hidden.values(), frozenset().union(*hidden.values())}:
        values = sum(len(variables[name].columns) for name, behind in hidden.items() if behind <= pool)
        if values > sum(len(variables[name].dimensions) for name in pool):
            chosen |= pool
    return chosen | _hidden_inputs(variables, {*given, *chosen}).keys()


def _hidden_inputs(variables: Mapping[str, Variable], given: set[str]) -> dict[str, frozenset[str]]:
    """For each given formula that has any, the random inputs that reach it through none that is given."""
    behind = {name: frozenset([name]) for name, each in variables.items() if each.is_random}
    for name, variable in variables.items():
        if variable.is_derived:
            behind[name] = frozenset().union(*(behind.get(read, ()) for read in variable.reads - given))
    return {name: behind[name] for name in given if variables[name].is_derived and behind[name]}
