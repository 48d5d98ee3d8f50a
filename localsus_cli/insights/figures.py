"""Numbers as a report holds them."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from localsus_cli.arrays import Array

Z95 = NormalDist().inv_cdf(0.975)


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def listed(values: Array) -> list[Any]:
    numbers = values.tolist()
    return numbers if np.isfinite(values).all() else [finite(number) for number in numbers]


def reliability_index(pf: float | None) -> float | None:
    """beta, or None where it is unknown or infinite."""
    return 0.0 - NormalDist().inv_cdf(pf) if pf is not None and 0 < pf < 1 else None


def values_of(name: str, point: Mapping[str, float]) -> list[float]:
    """The one value of an input, or all those of a vector or a field."""
    if name in point:
        return [point[name]]
    return [value for entry, value in point.items() if entry.startswith(f"{name}[")]
