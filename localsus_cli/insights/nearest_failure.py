"""The failing point nearest to the origin, on a free function or on a polynomial through a mode's runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.insights.modes import unit

Gauge = Callable[[Array], Array]  # `(n, d)` to `(n, k)`: a point fails where all k are at most zero

_STEP = 1e-3
_MOST_DIFFERENTIATED = 2000  # inputs; the cost grows with their square
_LINEARISATIONS = 30
_RAY = np.arange(31) / 20
_SEARCHED_AXES = 8
_GENERATIONS, _OFFSPRING, _PARENTS = 60, 240, 24

_MOST_TERMS = 501
_MOST_ROWS = 1500
_MOST_PAIRED = 8  # inputs whose products are terms
_UNEXPLAINED = 0.1  # the share of the variance that a useful fit may leave
_STRAY = 20  # times the median size of the values

Terms = Callable[[Array], Array]


def nearest_failure(gauge: Gauge, guesses: Array, centre: Array) -> Array | None:
    """Starts from the first of `guesses`; `centre` is the mean of the mode. None if nothing fails."""
    start = _along_rays(gauge, guesses)
    if start is not None and not start.any():
        return start
    point, settled = _linearise(gauge, guesses[0])
    found = [each for each in (start, _along_rays(gauge, point[None])) if each is not None]
    if not found:
        return None
    best = min(found, key=np.linalg.norm)
    # A slope knows nothing of a jump, and may lead to another boundary than that of the samples.
    if settled and np.linalg.norm(best - point) < 0.01 and best @ centre > 0.7 * (best @ best):
        return best
    return _clear_idle(gauge, _evolve(gauge, best, _subspace(gauge, best, guesses[0], centre)))


def _fails(gauge: Gauge, points: Array) -> Mask:
    return np.asarray((gauge(points) <= 0).all(axis=1))


def _along_rays(gauge: Gauge, ends: Array) -> Array | None:
    """The nearest failure on the rays from the origin through `ends`."""
    points = _RAY[:, None, None] * ends
    failing = _fails(gauge, points.reshape(-1, ends.shape[1])).reshape(points.shape[:2])
    if not failing.any():
        return None
    step, ray = np.unravel_index(np.where(failing, np.sum(points**2, axis=2), np.inf).argmin(), failing.shape)
    inner, outer = points[max(int(step) - 1, 0), ray], points[step, ray]
    for _ in range(4):
        line = np.linspace(inner, outer, 33)
        first = int(np.append(_fails(gauge, line[1:-1]), True).argmax())
        inner, outer = line[first], line[first + 1]
    return outer


def _slopes(gauge: Gauge, point: Array) -> tuple[Array, Array]:
    values, dimension = gauge(point[None])[0], len(point)
    if dimension > _MOST_DIFFERENTIATED:
        return values, np.zeros((len(values), dimension))
    return values, (gauge(point + _STEP * np.eye(dimension)) - values).T / _STEP


def _linearise(gauge: Gauge, point: Array) -> tuple[Array, bool]:
    """Hasofer and Lind's iteration, for several planes at once, and whether it settled."""
    for iteration in range(_LINEARISATIONS):
        values, slopes = _slopes(gauge, point)
        lengths = np.linalg.norm(slopes, axis=1)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            break
        # The nearest point behind all planes, as a nonnegative least squares problem (Lawson and Hanson).
        system = np.vstack([-slopes.T, values - slopes @ point]) / lengths
        goal = np.append(np.zeros(len(point)), 1.0)
        residual = system @ _nonnegative_fit(system, goal) - goal
        if -residual[-1] < 1e-4:  # the planes leave nothing within a distance of 100
            break
        step = -residual[:-1] / residual[-1] - point
        if np.linalg.norm(step) < 2 * _STEP:
            return point + step, True
        point = point + step * (1.0 if iteration < 3 else 0.5)  # full steps swing on a curved boundary
    return point, False


def _nonnegative_fit(system: Array, goal: Array) -> Array:
    if system.shape[1] == 1:
        return np.maximum(goal @ system, 0) / np.sum(system**2)
    from scipy.optimize import nnls  # its import would be a fifth of a quick analysis

    return nnls(system, goal)[0]


def _subspace(gauge: Gauge, start: Array, guess: Array, centre: Array) -> Array:
    """Orthonormal rows to search along: a jump shows in the inputs that failure moves most."""
    if len(start) <= _SEARCHED_AXES + 2:
        return np.eye(len(start))
    axes = np.zeros((_SEARCHED_AXES, len(start)))
    axes[np.arange(_SEARCHED_AXES), np.argsort(-np.abs(centre))[:_SEARCHED_AXES]] = 1
    slopes = np.nan_to_num(unit(_slopes(gauge, start)[1][:4]))
    _, sizes, directions = np.linalg.svd(np.vstack([unit(start), unit(guess), slopes, axes]), False)
    return directions[sizes > 1e-9]


def _evolve(gauge: Gauge, best: Array, basis: Array) -> Array:
    """An evolution strategy, which needs no slope and so gets into the corners that jumps make."""
    generator = np.random.default_rng(0)
    mean, covariance = basis @ best, 0.1 * np.eye(len(basis))
    for _ in range(_GENERATIONS):
        trials = generator.multivariate_normal(mean, covariance, _OFFSPRING, method="eigh")
        points = trials @ basis
        rows = np.flatnonzero(_fails(gauge, points))
        rows = rows[np.argsort(np.sum(trials[rows] ** 2, axis=1))[:_PARENTS]]
        if len(rows) and points[rows[0]] @ points[rows[0]] < best @ best:
            best = points[rows[0]]
        if len(rows) < _PARENTS:
            mean, covariance = basis @ best, covariance / 2
        else:
            # Measured from the old mean, the spread grows along the way that leads on.
            moves = trials[rows] - mean
            mean, covariance = trials[rows].mean(axis=0), 0.4 * covariance + 0.6 * moves.T @ moves / _PARENTS
        if np.trace(covariance) < 1e-4:
            break
    return best


def _clear_idle(gauge: Gauge, point: Array) -> Array:
    """Put at their medians the inputs that a search left near them, if the point still fails."""
    cleared = np.where(np.abs(point) < 0.05, 0.0, point)
    found = _along_rays(gauge, cleared[None])
    return found if found is not None and np.linalg.norm(found) < np.linalg.norm(point) + 1e-3 else point


@dataclass(frozen=True)
class Regression:
    terms: Terms
    coefficients: Array
    values: Array
    errors: Array  # at each of `values`, by a fit that left it out

    def __call__(self, points: Array) -> Array:
        return self.terms(points) @ self.coefficients

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def is_exact(self) -> bool:
        return bool(self.spread < 1e-6 * self.values.std())


def best_regression(runs: Sequence[tuple[Array, Array]], active: Indices) -> Regression | None:
    """The fit with the least error, among several sets of points with their values. None if all are poor."""
    fits = []
    for points, values in runs:
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows):  # a few strays from a criterion in other units would tilt the fit
            rows = rows[np.abs(values[rows]) <= _STRAY * np.median(np.abs(values[rows]))]
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        for terms in _polynomials(active, points.shape[1], len(rows)):
            fit = _fit(terms, points[rows], values[rows])
            if fit.is_exact:
                return fit
            if fit.spread**2 < _UNEXPLAINED * fit.values.var():
                fits.append(fit)
    return min(fits, key=lambda fit: fit.spread, default=None)


def _polynomials(active: Indices, dimension: int, rows: int) -> Iterator[Terms]:
    """Those that so many rows can decide: planes, then with squares, then with products."""
    for columns in [active, np.arange(dimension)][: 1 + (len(active) < dimension)]:
        pairs = [(columns[:0], columns[:0]), (columns, columns)]
        if 1 < len(columns) <= _MOST_PAIRED:
            pairs.append(
                (columns[np.triu_indices(len(columns))[0]], columns[np.triu_indices(len(columns))[1]])
            )
        for left, right in pairs:
            if (count := 1 + len(columns) + len(left)) <= _MOST_TERMS and rows >= 10 + 1.2 * count:
                yield _terms(columns, left, right)


def _terms(columns: Indices, left: Indices, right: Indices) -> Terms:
    return lambda u: np.column_stack([np.ones(len(u)), u[:, columns], u[:, left] * u[:, right]])


def _fit(terms: Terms, points: Array, values: Array) -> Regression:
    orthogonal, triangular = np.linalg.qr(terms(points))
    projected = orthogonal.T @ values
    leverages = np.minimum(np.sum(orthogonal**2, axis=1), 0.999)
    errors = (values - orthogonal @ projected) / (1 - leverages)
    return Regression(terms, np.linalg.lstsq(triangular, projected)[0], values, errors)
