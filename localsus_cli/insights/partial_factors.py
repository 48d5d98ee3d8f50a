"""Partial factors: how far the most likely failure point lies beyond each characteristic value."""

from collections.abc import Sequence
from functools import partial

from localsus_cli.insights.evidence import InputsEvidence
from localsus_cli.insights.figures import values_of
from localsus_cli.insights.findings import Importance, PartialFactor, PooledMode

_MOVED = 0.02  # of the point's distance; a normal score under this has no side


def partial_factors(
    inputs: InputsEvidence, importance: Sequence[Importance], modes: Sequence[PooledMode]
) -> list[PartialFactor]:
    sides = {row.input: row.fails_when for row in importance}
    return [
        _factor(variable.name, variable.characteristic, sides, modes)
        for variable in inputs.variables
        if variable.characteristic is not None
    ]


def _factor(
    name: str, characteristic: float, sides: dict[str, str | None], modes: Sequence[PooledMode]
) -> PartialFactor:
    """From the likeliest mode in which the input plays a part; for a vector or field, at its farthest."""
    row = partial(PartialFactor, characteristic=characteristic)
    entries = [entry for entry in modes[0].normal_scores if entry.partition("[")[0] == name] or [name]
    for number, mode in enumerate(modes, 1):
        scores = {entry: mode.normal_scores.get(entry, 0.0) for entry in entries}
        entry = max(scores, key=lambda entry: abs(scores[entry]))
        if _plays_a_part(scores[entry], sides.get(entry), mode):
            design = (max if scores[entry] > 0 else min)(values_of(entry, mode.point))
            return row(
                input=entry, design=design, factor=_ratio(design, characteristic, scores[entry]), mode=number
            )
    return row(input=name, design=values_of(entries[0], modes[0].point)[0], factor=None, mode=1)


def _plays_a_part(score: float, side: str | None, mode: PooledMode) -> bool:
    # A point found by search has idle inputs at their medians. A single run has them anywhere.
    return abs(score) > _MOVED * mode.beta and (side is not None or mode.searched)


def _ratio(design: float, characteristic: float, score: float) -> float | None:
    """By size, so that a load given as a negative number gets a factor over 1 too."""
    if design * characteristic <= 0:
        return None
    return design / characteristic if score * design > 0 else characteristic / design
