"""The modes that several repeats saw, matched with one another."""

import math
from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.figures import Record, scores_by_input
from localsus_cli.insights.modes import SMALLEST_SHARE

Sightings = list[tuple[float, Record]]  # one mode as several repeats saw it, each with its share of P_F

_SAME_MODE = 0.5  # about the cosine of the widest angle between two sightings of one mode
_LEADING_INPUTS = 3


def pool_modes(failures: Sequence[Record], shares: Array, inputs: Record, pf: float) -> list[Record]:
    # Criteria tell modes apart only if every repeat could name them.
    named = all(any(mode.get("criteria") for mode in each["modes"]) for each in failures)
    by_criteria: dict[tuple[str, ...], dict[int, Sightings]] = {}
    for repeat, each in enumerate(failures):
        for mode in each["modes"]:
            criteria = mode["criteria"] if named else []
            seen = by_criteria.setdefault(tuple(criteria), {}).setdefault(repeat, [])
            seen.append((float(shares[repeat]) * mode["share"], mode | {"criteria": criteria}))
    groups = [group for repeats in by_criteria.values() for group in _match(list(repeats.values()))]
    groups.sort(key=_share, reverse=True)
    while len(groups) > 1 and _share(groups[-1]) < SMALLEST_SHARE:
        share, stray = _share(groups[-1]), _typical(groups.pop())
        kin = [group for group in groups if group[0][1]["criteria"] == stray["criteria"]] or groups
        host = max(kin, key=lambda group: _likeness(group, stray))
        host.append((share, _typical(host)))
        groups.sort(key=_share, reverse=True)
    return [_describe_mode(group, inputs, pf) for group in groups]


def _match(repeats: Sequence[Sightings]) -> list[Sightings]:
    # Chains may cover only arcs of a ring, so the repeats that saw it whole speak for all, if they are many.
    # A few have rather overestimated P_F, as one that finds a mode late does, and that mode must not be lost.
    rings = [seen for seen in repeats if seen[0][1]["surrounds"]]
    surrounds = len(rings) >= 0.3 * len(repeats)
    heard = rings if surrounds else repeats
    scale = sum(map(_share, repeats)) / sum(map(_share, heard))
    groups: list[Sightings] = []
    for seen in heard:
        free = list(groups)  # two modes of one repeat are never the same
        for share, mode in ((share, mode | {"surrounds": surrounds}) for share, mode in seen):
            group = max(free, key=lambda group: _likeness(group, mode), default=None)
            if group is None or _likeness(group, mode) < _SAME_MODE:
                groups.append(group := [])
            free = [other for other in free if other is not group]
            group.append((scale * share, mode))
    return groups


def _share(group: Sightings) -> float:
    return min(1.0, sum(share for share, _ in group))


def _likeness(group: Sightings, mode: Record) -> float:
    """The noise in two repeats' centres is independent, so unlike a cosine this holds with many inputs."""
    other = _typical(group)
    scale = math.prod(each["reach" if "reach" in each else "beta"] for each in (mode, other))
    return 1.0 if mode["surrounds"] or not scale else float(np.dot(mode["centre"], other["centre"])) / scale


def _typical(group: Sightings) -> Record:
    """The sighting nearest to all the others. One that blends two modes is thus passed over."""
    points = np.array([mode["normal_scores"] for _, mode in group])
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return group[int(np.argmin(distances @ [math.sqrt(share) for share, _ in group]))][1]


def _describe_mode(group: Sightings, inputs: Record, pf: float) -> Record:
    share, mode = _share(group), _typical(group)
    scores = scores_by_input(mode, inputs)
    names, sizes = list(scores), np.abs(list(scores.values()))
    leading = np.argsort(-sizes, kind="stable")[:_LEADING_INPUTS]
    run = mode.get("nearest_run")
    return {
        "share": share,
        "pf": share * pf,
        "criteria": mode["criteria"],
        "beta": mode["beta"],
        "surrounds": mode["surrounds"],
        "leading_inputs": [names[i] for i in sorted(leading) if sizes[i] >= sizes.max() / 5],
        "point": dict(zip(inputs["names"], mode["point"], strict=True)),
        "normal_scores": scores,
        "source": mode.get("source", "inferred"),
        "searched": mode.get("searched", False),
        **{key: mode.get(key) for key in ("g", "margins", "outputs")},
        "nearest_run": run and run | {"point": dict(zip(inputs["names"], run["point"], strict=True))},
    }
