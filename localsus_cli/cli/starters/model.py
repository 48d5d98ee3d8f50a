from collections.abc import Sequence


def g(x: Sequence[float]) -> float:
    """The margin at one point. The structure fails where it is 0 or less."""
    resistance, permanent_load, variable_load = x
    return resistance - (permanent_load + variable_load)
