"""A mode's most likely point, chosen so that it fails.

A formula is searched directly. A surrogate or a regression is searched for a point that fails by more than
its own error. Where that error is large, as at a jump, a run that really failed is nearer and is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.insights.evidence import Source
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.modes import Mode, all_fail, is_one_sided, unit
from localsus_cli.insights.nearest_failure import Gauge, best_regression, nearest_failure
from localsus_cli.insights.weighting import distinct, quantile, slope_beside
from localsus_cli.methods.contract import Estimate, WeightedSamples

_FEW_INPUTS = 5  # up to here some run lies near the point
_AS_LIKELY = 0.3  # in squared distance: 86% of the density
_MOSTLY_NOISE = 25  # in squared distance: what some fifty idle inputs add to the nearest run
_FAR_OUT = 6  # in squared distance: a twentieth of the density
_TRESPASS = 0.3  # how much nearer, as a cosine, a point may be to another mode than to its own
_GUESSES = 8
_MARGIN = 2  # times the largest error seen, since a search is drawn to where the error is worst
_FEW_CHECKS = 10

_FEWEST_WITNESSES, _MOST_WITNESSES = 6, 400
_HOLLOW = 4.0  # times the scatter of the runs' distances from an axis; some ten idle inputs give that
_TELLING = 0.05  # of the median of g
_SAME_POINT = 0.1  # of the distance


@dataclass(frozen=True)
class DesignPoint:
    mode: Mode
    point: Array
    source: Source
    on_oracle: bool = False
    run: int | None = None  # the mode's nearest row of `Estimate.evaluated`

    @property
    def searched(self) -> bool:
        """Whether it is the best point of a function, and not one that the sampling happened on."""
        return self.on_oracle or self.source == "predicted"


@dataclass(frozen=True)
class Search:
    mode: Mode
    rivals: Array  # the directions of the modes of the same criteria, its own among them
    estimate: Estimate

    def locate(self) -> DesignPoint:
        runs, row = self._failed_runs()
        nearest = min(runs, key=np.linalg.norm, default=None)
        exact, asked = self.estimate.oracle_is_exact, self.estimate.oracle is not None
        is_rough = self.estimate.oracle_is_rough
        point = self._on_oracle() if asked and not is_rough else None
        if not asked or (self.members.evaluated.all() and not exact):
            fitted = self._on_regression()
            if fitted is not None and (point is None or fitted @ fitted < point @ point):
                point, asked = fitted, False
        if point is not None and (exact or nearest is None or point @ point < nearest @ nearest + _AS_LIKELY):
            return DesignPoint(self.mode, point, "evaluated" if exact else "predicted", asked, row)
        point = self._between(runs)
        excess = _AS_LIKELY if len(point) > _FEW_INPUTS and self._is_clear_beyond(point) else _MOSTLY_NOISE
        if is_rough or self._needs_the_scatter(point, None):
            excess = np.inf
            if (sample := self._typical_sample(nearest)) is not None:
                return DesignPoint(self.mode, sample, "inferred")
        if nearest is not None and nearest @ nearest < point @ point + excess:
            return DesignPoint(self.mode, nearest, "evaluated", run=row)
        return DesignPoint(self.mode, point, "inferred", run=row)

    def _typical_sample(self, run: Array | None) -> Array | None:
        """One that fails clearly, where the only runs of the mode lie far out in the inputs that matter."""
        if run is None or (frame := self.mode.frame) is None or self.members.evaluated.all():
            return None
        point = self.mode.point
        if np.sum((frame.basis @ run) ** 2) < point @ point + _FAR_OUT:
            return None
        clear = self.members.points[self.members.values <= min(np.median(self.members.values), 0.0)]
        return clear[np.sum(((clear - point) @ frame.basis.T) ** 2, axis=1).argmin()] if len(clear) else None

    @property
    def members(self) -> WeightedSamples:
        assert self.mode.members
        return self.mode.members

    @cached_property
    def witnesses(self) -> WeightedSamples:
        """The evaluated samples, safe or not, that lie towards this mode."""
        population = self.estimate.population or self.members
        ahead = population.points @ self.mode.point >= self.mode.point @ self.mode.point / 2
        return distinct(population.take(population.evaluated & ahead & self._owns(population.points)))

    def _owns(self, points: Array) -> Mask:
        directions = unit(points)
        return directions @ unit(self.mode.centre) >= (directions @ self.rivals.T).max(axis=1) - _TRESPASS

    def _columns(self, g: Array, margins: Array | None) -> Array:
        """The values that must all be at most zero."""
        cut = list(self.mode.criteria)
        if not cut or margins is None:
            return g[:, None]
        crashed = np.isinf(g)[:, None] & np.isnan(margins[:, cut])
        return np.where(crashed, g[:, None], margins[:, cut])

    def _failed_runs(self) -> tuple[Array, int | None]:
        """Their points, and the nearest one's row among those whose outputs are known."""
        sampled = self.members.points[self.members.evaluated & (self.members.values <= 0)]
        if (known := self.estimate.evaluated) is None:
            return sampled, None
        own = (known.outcome.g <= 0) & self._owns(known.points)
        if self.mode.criteria:
            own &= all_fail(self.mode.criteria, known.outcome.margins)
        if not own.any():
            return sampled, None
        row = int(np.where(own, np.sum(known.points**2, axis=1), np.inf).argmin())
        return np.vstack([known.points[own], sampled]), row

    def _search(self, gauge: Gauge, beyond: float) -> Array | None:
        """The nearest failure within the mode, moved out by the share `beyond` if it fails there too."""

        def confined(points: Array) -> Array:
            return np.where(self._owns(points)[:, None], gauge(points), np.inf)

        points = self.members.points
        nearest = points[np.argsort(np.sum(points**2, axis=1))[:_GUESSES]]
        point = nearest_failure(confined, np.vstack([self.mode.point, nearest]), self.mode.centre)
        if point is None:
            return None
        return point * (1 + beyond) if (gauge(point[None] * (1 + beyond)) <= 0).all() else point

    def _ask(self, points: Array) -> Array:
        assert self.estimate.oracle
        outcome = self.estimate.oracle(points)
        columns = self._columns(outcome.g, outcome.margins)
        return np.where((outcome.g > 0)[:, None] & (columns <= 0).all(axis=1, keepdims=True), np.inf, columns)

    def _on_oracle(self) -> Array | None:
        if self.estimate.oracle_is_exact:
            return self._search(self._ask, 1e-7)  # clear of rounding
        checks, population = self.witnesses, self.estimate.population
        if len(checks.values) < _FEW_CHECKS and population:  # a minor mode must answer for all the errors
            checks = population.take(population.evaluated)
        checks = checks.take(np.arange(len(checks.values))[-200:])
        if not len(checks.values):
            return self._search(self._ask, 0.03)
        allowance = _MARGIN * _largest_error(
            self._ask(checks.points), self._columns(checks.values, checks.margins)
        )
        beyond = 0.02 / max(len(self.witnesses.values), 1) ** 0.5
        point = self._search(lambda points: self._ask(points) + allowance, beyond)
        return None if point is None or self._needs_the_scatter(point, self._ask) else point

    def _on_regression(self) -> Array | None:
        both = (self.members, self.witnesses)
        own, around = (self._columns(samples.values, samples.margins).T for samples in both)
        active = self.mode.frame.columns if self.mode.frame else np.arange(len(self.mode.point))
        evaluated = self.members.evaluated.all()
        fits, allowances = [], []
        for inside, values in zip(own, around, strict=True):
            runs = [(self.members.points, inside), (self.witnesses.points, values)]
            fit = best_regression(runs if evaluated else runs[:1], active)
            if fit is None:
                return None
            # A fit to failures alone is blind to a jump, which shows as safe runs that it calls failures.
            mistaken = -fit(self.witnesses.points[values > 0]).min(initial=0.0)
            if not evaluated:  # a fit to predictions has their errors too
                mistaken = max(mistaken, _largest_error(fit(self.witnesses.points), values))
            fits.append(fit)
            allowances.append(_MARGIN * max(fit.errors.max(), fit.spread, mistaken))
        beyond = 1e-8 if all(fit.is_exact for fit in fits) else 0.005

        def fitted(points: Array) -> Array:
            return np.column_stack([fit(points) for fit in fits])

        point = self._search(lambda points: fitted(points) + allowances, beyond)
        # Well inside the samples there is nothing to hold a polynomial.
        if point is None or np.linalg.norm(point) < 0.8 * np.linalg.norm(self.mode.point):
            return None
        return None if self._needs_the_scatter(point, fitted) else point

    def _needs_the_scatter(self, point: Array, gauge: Gauge | None) -> bool:
        """Whether g may rise when the idle inputs all go to their medians, as a peak response to noise does.

        Among many inputs no run lies near such a point, so neither a fit nor its errors speak for it.
        """
        if (population := self.estimate.population) is None:  # failures alone give no scale
            return False
        runs = self.witnesses
        along = runs.points @ unit(point)
        rows = np.argsort(np.abs(along - np.linalg.norm(point)))[:_MOST_WITNESSES]
        runs, along = runs.take(rows), along[rows]
        scatter = runs.points - along[:, None] * unit(point)
        radii = np.linalg.norm(scatter, axis=1)
        if len(rows) < _FEWEST_WITNESSES or radii.mean() < _HOLLOW * radii.std():
            return False
        errors = self._columns(runs.values, runs.margins) - (gauge(runs.points) if gauge else 0.0)
        drops = gauge(point[None]) - gauge(point + scatter) if gauge else np.zeros_like(errors)
        typical = self._columns(population.values, population.margins)
        for error, drop, values in zip(errors.T, drops.T, typical.T, strict=True):
            if (known := np.isfinite(error)).sum() < _FEWEST_WITNESSES:
                continue
            scale = abs(quantile(np.nan_to_num(values), population.weights, 0.5))
            # What the fit has missed of the effect, followed from the runs' radii down to zero.
            missed = replace(runs, values=error).take(known)
            slope, doubt = radii.mean() * np.array(slope_beside(missed, radii[known], along[known]))
            bearable = scale / 2 if gauge else _TELLING * scale  # a point between runs has no margin
            if -slope > max(3 * doubt, _TELLING * scale) or 2 * doubt - slope > bearable:
                return True
            # What it has learned may be a cone, not a bowl. On the runs' shell they differ by 1/(3d) of it.
            learned = np.quantile(np.nan_to_num(drop), 0.1)
            if learned > _TELLING * scale and error[known].std() > learned / (10 * len(point)):
                return True
        return False

    def _is_clear_beyond(self, point: Array) -> bool:
        """Whether real runs show a half-space there, so that a point between them fails too."""
        safe = self.witnesses.points[self.witnesses.values > 0]
        return bool(self.members.evaluated.all() and (safe @ point < point @ point).all())

    def _between(self, runs: Array) -> Array:
        """Amid the nearest runs that failed, and beyond the safe ones that lie in the same direction."""
        point, frame = self.mode.point, self.mode.frame
        if frame is None or not point.any():
            return point
        if len(runs) and not self.members.evaluated.all():
            weights = np.full(len(runs), self.members.weights.sum() / len(runs))
            point = frame.nearest_point(WeightedSamples(runs, weights, -weights, weights > 0))
        direction = unit(point)
        safe = self.witnesses.points[self.witnesses.values > 0] @ frame.basis.T @ frame.basis
        behind = (safe @ direction)[unit(safe) @ direction > 0.98]
        return direction * behind.max(initial=float(np.linalg.norm(point)))


def _largest_error(predicted: Array, truth: Array) -> Array:
    """The largest error near the boundary. Far from it errors do no harm, nor do crashes that fail."""
    errors = np.abs(truth - predicted) - 0.3 * np.abs(predicted)
    return np.where(np.isneginf(truth) | np.isnan(errors), 0.0, errors).max(axis=0, initial=0.0)


def design_points(modes: Sequence[Mode], estimate: Estimate) -> list[DesignPoint]:
    """Largest first. Modes of one cut set that lead to one point are one."""
    found: list[DesignPoint] = []
    for mode in modes:
        rivals = [other.centre for other in modes if other.criteria == mode.criteria]
        with np.errstate(all="ignore"):
            new = Search(mode, unit(np.array(rivals)), estimate).locate()
        for index, old in enumerate(found):
            near = np.linalg.norm(old.point - new.point) <= _SAME_POINT * np.linalg.norm(old.point)
            if near and old.mode.criteria == mode.criteria:
                found[index] = replace(old, mode=replace(old.mode, share=old.mode.share + mode.share))
                break
        else:
            found.append(new)
    return sorted(map(_with_spread, found), key=lambda each: -each.mode.share)


def _with_spread(found: DesignPoint) -> DesignPoint:
    """If most of a mode lies nowhere near its point, it is many small modes, and the point one of theirs."""
    mode = found.mode
    beta = reliability_index(float(mode.members.weights.sum()) if mode.members else None) or 0.0
    scattered = beta > 1 and mode.centre @ unit(found.point) < beta / 2
    # A run's idle inputs turn it away from the samples, even where those lie together.
    if not scattered or (mode.members and is_one_sided(mode.members, beta)):
        return found
    return replace(found, mode=replace(mode, surrounds=True))
