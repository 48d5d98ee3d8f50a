"""Partial factors: how far the most likely failure point lies beyond each characteristic value."""

from collections.abc import Sequence

from localsus_cli.insights.figures import Record, values_of

_MOVED = 0.02  # of the point's distance; a normal score under this has no side


def partial_factors(inputs: Record, importance: Sequence[Record], modes: Sequence[Record]) -> list[Record]:
    sides = {row["input"]: row["fails_when"] for row in importance}
    return [
        _factor(variable, sides, modes)
        for variable in inputs["variables"]
        if variable.get("characteristic") is not None
    ]


def _factor(variable: Record, sides: Record, modes: Sequence[Record]) -> Record:
    """From the likeliest mode in which the input plays a part; for a vector or field, at its farthest."""
    name, characteristic = variable["name"], variable["characteristic"]
    entries = [entry for entry in modes[0]["normal_scores"] if entry.partition("[")[0] == name] or [name]
    for number, mode in enumerate(modes, 1):
        scores = {entry: mode["normal_scores"].get(entry, 0.0) for entry in entries}
        entry = max(scores, key=lambda entry: abs(scores[entry]))
        if _plays_a_part(scores[entry], sides.get(entry), mode):
            design = (max if scores[entry] > 0 else min)(values_of(entry, mode["point"]))
            return _row(entry, characteristic, design, _ratio(design, characteristic, scores[entry]), number)
    return _row(name, characteristic, values_of(entries[0], modes[0]["point"])[0], None, 1)


def _plays_a_part(score: float, side: str | None, mode: Record) -> bool:
    # A point found by search has idle inputs at their medians. A single run has them anywhere.
    return abs(score) > _MOVED * mode["beta"] and (side is not None or mode["searched"])


def _ratio(design: float, characteristic: float, score: float) -> float | None:
    """By size, so that a load given as a negative number gets a factor over 1 too."""
    if design * characteristic <= 0:
        return None
    return design / characteristic if score * design > 0 else characteristic / design


def _row(name: str, characteristic: float, design: float, factor: float | None, mode: int) -> Record:
    return {"input": name, "characteristic": characteristic, "design": design, "factor": factor, "mode": mode}
