"""Fits a step to instants drawn from true histories."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.dynamics import Histories
from localsus_cli.surrogates.dynamics.network import Network, fit_network
from localsus_cli.surrogates.dynamics.step import LEAD, Scales, Step, differences, extended, start_terms

INSTANTS, INSTANTS_PER_RESPONSE = 3500, 300
QUIET_WEIGHT = 0.1  # of an instant at rest, beside one at the largest response that matters
THINNEST = 1e-8  # variance of a direction among standardised features, under which it is rounding
STRETCHES = 8
PRODUCT_WEIGHT = 0.3
WIDE_RANGE = 50.0  # from its least to its greatest value, beyond which a parameter acts by its logarithm
TELLING_GAIN = 0.8  # of a plane's residual


@dataclass(frozen=True)
class Lesson:
    """True histories to fit to."""

    runs: Histories
    matters: Mask  # (runs, steps): not once a response has gone far beyond failure


def whitening(values: Array) -> Array:
    """For columns of which the last is a one: to uncorrelated ones of spread one, and that one."""
    mean, spread = values[:, :-1].mean(axis=0), values[:, :-1].std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    standard = (values[:, :-1] - mean) / spread
    variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
    # The symmetric root doesn't depend on how LAPACK signs and orders the axes.
    root = (axes / np.sqrt(np.maximum(variances, 0) + THINNEST)) @ axes.T / spread[:, None]
    return np.block([[root, np.zeros((len(root), 1))], [-mean @ root, 1.0]])


def instants(
    lesson: Lesson, scales: Scales, lags: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Features and targets, with a weight on large responses."""
    runs = scales.of(lesson.runs)
    responses = runs.responses.shape[1]
    sizes = np.minimum(np.abs(runs.responses[:, :, lags:]).max(axis=1), 1.0)
    weights = ((QUIET_WEIGHT + sizes**2) * lesson.matters[:, lags:]).ravel()
    count = min(INSTANTS + INSTANTS_PER_RESPONSE * responses, np.count_nonzero(weights))
    drawn = generator.choice(len(weights), count, replace=False, p=weights / weights.sum())
    row, oldest = np.unravel_index(drawn, sizes.shape)
    latest = sliding_window_view(runs.responses, lags + 1, axis=2)[row, :, oldest]
    loads = sliding_window_view(extended(runs.loads), lags + 1 + LEAD, axis=2)[row, :, oldest]
    parts = differences(latest[:, :, :-1]), loads.swapaxes(1, 2).reshape(count, -1), runs.parameters[row]
    return np.column_stack([*parts, np.ones(count)]), np.diff(latest, lags)[:, :, 0]


def _products(parameters: Array, moving: Array) -> Array:
    return (parameters[:, :, None] * moving[:, None, :]).reshape(len(moving), -1)


def fit_step(
    lesson: Lesson,
    scales: Scales,
    lags: int,
    units: int,
    generator: np.random.Generator,
    kept: Array | None = None,
    is_mixed: bool = False,
) -> Step:
    """`kept` are the inner weights of an earlier fit with these scales and lags, to go on from.

    If it `is_mixed` the units read the products too, so that a kink can move with a stiffness.
    """
    features, targets = instants(lesson, scales, lags, generator)
    width, spreads = features.shape[1], targets.std(axis=0) + 1e-300
    moving = width - np.count_nonzero(scales.is_read) - 1
    # A stiffness or a mass scales a whole slope, which units could only approach.
    terms = np.column_stack([features, _products(features[:, moving:-1], features[:, :moving])])
    basis = whitening(features)
    terms_basis = _extended_basis(terms, basis)
    read, read_basis = (terms, terms_basis) if is_mixed else (features, basis)
    kept = np.empty((width, 0)) if kept is None else kept
    fresh = _first_weights(features, lags, targets.shape[1], units - kept.shape[1], generator)
    inner = np.hstack([np.pad(each, ((0, read.shape[1] - len(each)), (0, 0))) for each in (kept, fresh)])
    start = np.asarray(np.linalg.lstsq(read_basis, inner, rcond=1e-14)[0], float)
    fitted = fit_network(read @ read_basis, terms @ terms_basis, targets / spreads, start, STRETCHES)
    network = Network(read_basis @ fitted.inner, terms_basis @ fitted.plane * spreads, fitted.outer * spreads)
    return Step(scales, lags, network, _fit_start(scales.of(lesson.runs), lags))


def _extended_basis(terms: Array, basis: Array) -> Array:
    """For the products after the features. They start smaller, since a run shows a parameter only once."""
    width = len(basis)
    if terms.shape[1] == width:
        return basis
    rest = whitening(np.column_stack([terms[:, width:], terms[:, width - 1]]))[:-1, :-1]
    return block_diag(basis, PRODUCT_WEIGHT * rest)


def _first_weights(
    features: Array, lags: int, responses: int, units: int, generator: np.random.Generator
) -> Array:
    """Each unit starts on the state of one response, since a part mostly yields by its own motion."""
    weights = 0.1 * generator.standard_normal((features.shape[1], units))
    weights[lags * responses :] = 0
    for unit in range(units):
        weights[unit % responses : lags * responses : responses, unit] += generator.standard_normal(lags)
    spreads = features.std(axis=0)
    weights /= np.where(spreads > 0, spreads, np.inf)[:, None]
    weights *= 1.5 / ((features @ weights).std(axis=0) + 1e-300)
    weights[-1] = 1.5 * generator.standard_normal(units) - features.mean(axis=0) @ weights
    return weights


def _fit_start(runs: Histories, lags: int) -> Array:
    """The first value follows from the parameters and the first loads, and the next ones' rise from loads."""
    terms, first = start_terms(runs, lags), runs.responses[:, :, :lags]
    fixed = 1 + runs.parameters.shape[1]
    times = np.concatenate([np.full(fixed, -1), np.tile(np.arange(lags + LEAD), runs.loads.shape[1])])
    sizes = np.abs(terms).max(axis=0) + 1e-300
    start = np.zeros((len(times), *first.shape[1:]))
    for instant in range(lags):
        used = times <= instant + LEAD
        used[1:fixed] = instant == 0
        rise = first[:, :, instant] - first[:, :, 0] * (instant > 0)
        start[used, :, instant] = np.linalg.lstsq((terms / sizes)[:, used], rise, 1e-6)[0] / sizes[used, None]
    start[:, :, 1:] += start[:, :, :1]
    return start.reshape(len(times), -1)


def find_scales(
    lesson: Lesson, offsets: Array, peaks: Array, present: Array, generator: np.random.Generator
) -> Scales:
    """`peaks` are the responses' sizes, and `present` the parameters at the question's medians."""
    runs = lesson.runs
    values = np.vstack([runs.parameters, present])
    is_positive = values.min(axis=0) > 0
    is_logarithmic = is_positive & (values.max(axis=0) > WIDE_RANGE * values.min(axis=0))
    values = np.where(is_logarithmic, np.log(np.where(is_positive, values, 1.0)), values)
    spreads = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
    gains = np.zeros((runs.loads.shape[1], len(present)), dtype=bool)
    scales = Scales(
        np.zeros(len(gains)),
        np.ones(len(gains)),
        offsets,
        peaks,
        is_logarithmic,
        values.mean(axis=0),
        spreads,
        gains,
        is_read=np.ones(len(present), dtype=bool),
        drags=np.zeros((len(gains), 2), dtype=bool),
    )
    seed = generator.integers(2**32)

    def residual(scales: Scales) -> float:
        features, targets = instants(lesson, scales, 3, np.random.default_rng(seed))
        states = 3 * len(peaks)
        terms = np.column_stack(
            [_products(features[:, -1 - len(present) : -1], features[:, :states]), features]
        )
        white = terms @ whitening(terms)
        misses = targets - white @ np.linalg.lstsq(white, targets)[0]
        return float(np.linalg.norm(misses.std(axis=0) / (targets.std(axis=0) + 1e-300)))

    def with_telling(scales: Scales, name: str) -> Scales:
        """Each entry of that mask is set in turn, and stays so if a plane then fits clearly better."""
        least = residual(scales)
        for place in np.ndindex(getattr(scales, name).shape):
            mask = getattr(scales, name).copy()
            mask[place] = True
            if (found := residual(trial := replace(scales, **{name: mask}))) < TELLING_GAIN * least:
                scales, least = trial, found
        return scales

    scales = with_telling(scales, "gains")
    loads = scales.of(runs).loads
    sizes = loads.std(axis=(0, 2))
    scales = replace(scales, mean_loads=loads.mean(axis=(0, 2)), loads=np.where(sizes > 0, sizes, 1.0))
    return with_telling(scales, "drags")
