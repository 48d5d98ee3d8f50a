"""Numbers as a report holds them."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from localsus_cli.arrays import Array

Record = dict[str, Any]  # strict JSON: plain types, and None where a number would not be finite

Z95 = NormalDist().inv_cdf(0.975)


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def listed(values: Array) -> list[float | None]:
    numbers = values.tolist()
    return numbers if np.isfinite(values).all() else [finite(number) for number in numbers]


def reliability_index(pf: float | None) -> float | None:
    """beta, or None where it is unknown or infinite."""
    return 0.0 - NormalDist().inv_cdf(pf) if pf is not None and 0 < pf < 1 else None


def dimensions_by_input(inputs: Record) -> dict[str, list[int]]:
    """A vector's entries each stand alone."""
    owners = {index: name for name, terms in inputs.get("fields", {}).items() for index in terms}
    found: dict[str, list[int]] = {}
    for index, name in enumerate(inputs["random_names"]):
        found.setdefault(owners.get(index, name), []).append(index)
    return found


def scores_by_input(mode: Record, inputs: Record) -> dict[str, float]:
    """The normal scores of a stored mode's point. A field has that of its farthest point."""
    ranges = mode.get("fields", {})
    return {
        name: max(ranges[name], key=abs) if name in ranges else mode["normal_scores"][first]
        for name, (first, *_) in dimensions_by_input(inputs).items()
    }


def values_of(name: str, point: Record) -> Sequence[float]:
    """The one value of an input, or all those of a vector or a field."""
    if name in point:
        return [point[name]]
    return [value for entry, value in point.items() if entry.startswith(f"{name}[")]
