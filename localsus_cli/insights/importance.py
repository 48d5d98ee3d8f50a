"""Which inputs drive failure: how far failure moves each one from its own distribution.

On the standard normal scale an input has mean 0 and variance 1. Given failure it has mean m and variance v,
and its importance is m² + |v - 1|. For a linear limit state that is in exact proportion to FORM's alpha²;
where effects are symmetric or modes oppose each other, m vanishes but v does not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Mask
from localsus_cli.insights.evidence import Failures, InputsEvidence
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.findings import Importance, PooledMode
from localsus_cli.insights.weighting import effective_count

_MAD_TO_STD = 1.4826
_NARROW, _PINNED = -0.7, -0.98  # changes in variance
_WIDE = 0.3
_MANY_INPUTS = 8
_DOUBT = 3.0  # standard errors
# A mean forgets a chain's past more slowly than a variance does. This allows for three times as slowly.
_MOST_MEAN_NOISE = math.sqrt(3 / 2)

_MATTERS = 0.01  # of the largest share
_KNOWN_POINTS = 0.9  # of P_F
_MOVED = 0.1  # of the largest normal score at a most likely point


@dataclass(frozen=True)
class Moments:
    """Each input's mean and mean square given failure, from `count` effective samples."""

    mean: Array
    square: Array
    count: float

    @property
    def change(self) -> Array:
        """That of the variance, from 1."""
        return self.square - self.mean**2 - 1


@dataclass(frozen=True)
class Shift:
    """What failure does to each input, with the sampling noise taken out."""

    mean: Array
    variance: Array  # the change from 1

    @property
    def active(self) -> Mask:
        return (self.mean != 0) | (self.variance != 0)

    @property
    def is_narrow(self) -> bool:
        """Whether failure confines some input to a band."""
        return bool(self.variance.min() < _NARROW)

    def shares(self, beta: float) -> Array:
        """Importances that add up to 1; all zero if failure moves no input.

        Unless it lies in a narrow band, failure at distance beta takes a total of beta² or more. What the
        noise hides of that is spread evenly, or one input that stood out by chance would get all the blame.
        """
        importance = self.mean**2 + np.abs(self.variance)
        if not self.is_narrow:
            importance += max(0.0, max(beta, 0.0) ** 2 - importance.sum()) / len(importance)
        return importance / (importance.sum() or 1.0)


def measure_moments(points: Array, weights: Array) -> Moments:
    shares = weights / weights.sum()
    return Moments(shares @ points, shares @ points**2, effective_count(weights))


def pool_moments(moments: Sequence[Moments], shares: Array) -> Moments:
    count = 1 / float(np.sum(shares**2 / [each.count for each in moments]))
    return Moments(
        shares @ [each.mean for each in moments], shares @ [each.square for each in moments], count
    )


def find_shift(moments: Moments) -> Shift:
    """Hundreds of idle inputs, each a little off by chance, must not outweigh the few that matter.

    The samples' correlation is unknown, so the noise is read off the scatter among the inputs. The fewer
    they are, the less that is trusted beyond the noise that independent samples would have.
    """
    change = moments.change
    least = math.sqrt(2 / moments.count)
    variance_noise = min(max(_scatter(change), least), least * max(2, len(change) / 10))
    scatter = _MAD_TO_STD * float(np.median(np.abs(moments.mean)))
    mean_noise = min(max(scatter, variance_noise / math.sqrt(2)), variance_noise * _MOST_MEAN_NOISE)
    # Noise scales with an input's spread, so one that is pinned down is known well.
    pinned = (change < _PINNED) & (moments.count > 5)
    return Shift(
        np.where(pinned, moments.mean, _shrink(moments.mean, mean_noise)),
        np.where(pinned, change, _shrink(change, variance_noise)),
    )


def doubt_of(moments: Moments, independent: float) -> float:
    """How far chance could move a mean, if the moments are worth `independent` independent samples."""
    # Chains that hardly move show as scatter among the variances, if there are enough inputs to tell.
    scatter = _scatter(moments.change) if len(moments.mean) >= _MANY_INPUTS else 0.0
    return _DOUBT * max(1 / math.sqrt(independent), scatter)


def find_sides(moments: Moments, shift: Shift, beta: float, noise: float) -> list[str | None]:
    """Where each input lies when the design fails; None unless that shows above the `noise` of a mean."""
    sides: list[str | None] = []
    for mean, change, active in zip(moments.mean, moments.change, shift.active, strict=True):
        if change < _NARROW and mean**2 < -change / 4 and active:
            sides.append("central")
        # A mode on one side moves the mean by its share of beta, and the variance by about beta times that.
        elif abs(mean) * max(beta, 2.0) > 0.6 * change:
            sides.append(("high" if mean > 0 else "low") if active and abs(mean) > noise else None)
        else:
            sides.append("extreme" if active and change > max(_WIDE, 2 * noise) else None)
    return sides


def _scatter(values: Array) -> float:
    return _MAD_TO_STD * float(np.median(np.abs(values - np.median(values))))


def _shrink(values: Array, noise: float) -> Array:
    """Keep what chance can't explain. Pull the rest together, by empirical Bayes, often to zero."""
    ordinary = np.abs(values) < noise * (1 + math.sqrt(2 * math.log(max(len(values), 3))))
    bulk = values[ordinary]
    if not len(bulk):
        return values
    margin = 4 / math.sqrt(len(bulk))  # four standard errors
    # A sample variance is low by about noise², in every input alike.
    centre = bulk.mean() if abs(bulk.mean()) > noise * margin + noise**2 else 0.0
    excess = np.mean((bulk - centre) ** 2) / noise**2
    kept = 1 - 1 / excess if excess > 1.3 + math.sqrt(2) * margin else 0.0
    return np.where(ordinary, centre + kept * (values - centre), values)


def pool_importance(
    failures: Sequence[Failures],
    shares: Array,
    inputs: InputsEvidence,
    pf: float,
    modes: Sequence[PooledMode],
) -> list[Importance]:
    stored = [each.moments for each in failures]
    moments = [Moments(np.array(each.mean), np.array(each.square), each.count) for each in stored]
    pooled = pool_moments(moments, shares)
    shift, beta = find_shift(pooled), reliability_index(pf) or 0.0
    worth = np.array([each.independent for each in stored])
    noise = doubt_of(pooled, 1 / float(np.sum(shares**2 / worth)))
    sides = find_sides(pooled, shift, beta, noise)
    implied = _shift_of_points(failures, shares)
    if all(mode.surrounds for mode in modes):  # one chain makes any of many equal inputs stand out
        implied = Shift(np.zeros_like(pooled.mean), np.zeros_like(pooled.mean))
    if implied:
        seen = (
            (np.abs(pooled.mean) > noise)
            | (pooled.change > 2 * noise)
            | (pooled.change < -noise)
            | np.array(sides, bool)
        )
        shift = Shift(
            np.where(seen, shift.mean, implied.mean), np.where(seen, shift.variance, implied.variance)
        )
    # The shifts of correlated inputs need not add up to any known total.
    parts = shift.shares(0.0 if inputs.correlated else beta)
    dimensions = inputs.dimensions
    importances = {name: float(parts[own].sum()) for name, own in dimensions.items()}
    least, at_points = _MATTERS * max(importances.values()), _sides_at_points(modes)
    rows = []
    for name, share in importances.items():
        if name in inputs.fields:
            side = _side_of_field(name, failures)
        else:
            side = sides[dimensions[name][0]] or at_points.get(name)
        rows.append(Importance(input=name, share=share, fails_when=side if share > least else None))
    return sorted(rows, key=lambda row: -row.share)


def _shift_of_points(failures: Sequence[Failures], shares: Array) -> Shift | None:
    """What planes through the most likely points would give. It stands in where the samples are too few."""
    modes = [
        (share * mode.share, mode)
        for each, share in zip(failures, shares, strict=True)
        for mode in each.modes
    ]
    modes = [(share, mode) for share, mode in modes if mode.searched and not mode.surrounds and mode.beta > 1]
    weights = np.array([share for share, _ in modes])
    if weights.sum() < _KNOWN_POINTS:
        return None
    betas = np.array([mode.beta for _, mode in modes])
    directions = np.array([mode.normal_scores for _, mode in modes]) / betas[:, None]
    depths = math.sqrt(2 / math.pi) / special.erfcx(betas / math.sqrt(2))  # the mean beyond a plane
    mean = weights * depths @ directions
    return Shift(mean, weights * depths * betas @ directions**2 - mean**2)


def _sides_at_points(modes: Sequence[PooledMode]) -> dict[str, str]:
    """Points that were searched for have no sampling noise, so they tell what few samples can't."""
    if not all(mode.searched and not mode.surrounds for mode in modes):
        return {}
    found: dict[str, set[str]] = {}
    for scores in (mode.normal_scores for mode in modes):
        least = _MOVED * max(map(abs, scores.values()))
        for name in (name for name, score in scores.items() if abs(score) > least):
            found.setdefault(name, set()).add("high" if scores[name] > 0 else "low")
    return {name: _one_word(sides) for name, sides in found.items()}


def _side_of_field(name: str, failures: Sequence[Failures]) -> str | None:
    """None where failure needs it high in one place and low in another."""
    ranges = [mode.fields[name] for each in failures for mode in each.modes if mode.share > 0.05]
    moved = [(low, high) for low, high in ranges if max(-low, high) > 0.3]
    if not moved or any(min(-low, high) > max(-low, high) / 2 for low, high in moved):
        return None
    return _one_word({"high" if high > -low else "low" for low, high in moved})


def _one_word(sides: set[str]) -> str:
    return "extreme" if len(sides) > 1 else next(iter(sides))
