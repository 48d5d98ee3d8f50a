"""Tools for weighted samples. None draws a random number, so one estimate gives one report."""

from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.contract import WeightedSamples

CHAIN_LENGTH = 6  # distinct samples of a Markov chain are worth about one independent one


def take(samples: WeightedSamples, rows: Indices, weights: Array) -> WeightedSamples:
    return replace(samples.take(rows), weights=weights)


def distinct(samples: WeightedSamples) -> WeightedSamples:
    """Merge the copies that a Markov chain leaves where it stays put, and drop weightless samples."""
    rows = np.flatnonzero(samples.weights > 0)
    rows = rows[np.argsort(~samples.evaluated[rows], kind="stable")]  # of two copies, keep an evaluated one
    first: dict[bytes, int] = {}
    originals = [first.setdefault(samples.points[row].tobytes(), row) for row in rows.tolist()]
    kept, copy_of = np.unique(np.array(originals, np.intp), return_inverse=True)
    return take(samples, kept, np.bincount(copy_of, samples.weights[rows]).astype(float))


def subsample(samples: WeightedSamples, most: int) -> WeightedSamples:
    """At most `most` samples of the same total weight, by systematic resampling."""
    if len(samples.weights) <= most:
        return samples
    cumulative = np.cumsum(samples.weights)
    step = cumulative[-1] / most
    rows, counts = np.unique(np.searchsorted(cumulative, step * (np.arange(most) + 0.5)), return_counts=True)
    return take(samples, rows, step * counts)


def quantile(values: Array, weights: Array, level: float) -> float:
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def effective_count(weights: Array) -> float:
    """Kish's count of equally weighted samples. Correlated samples are worth fewer still."""
    return float(1 / np.sum((weights / weights.sum()) ** 2))


def independent_count(samples: WeightedSamples) -> float:
    """What distinct samples are worth. Those of one family may be near copies of one another."""
    if samples.families is None:
        return effective_count(samples.weights) / CHAIN_LENGTH
    return effective_count(np.bincount(samples.families, samples.weights).astype(float))


def standard_errors(samples: WeightedSamples, values: Array) -> Array:
    """Those of the weighted means of the columns of `values`, which has a row for each sample."""
    shares = samples.weights / samples.weights.sum()
    deviations = shares[:, None] * (values - shares @ values)
    apart = np.sum(deviations**2, axis=0)
    if samples.families is None:
        return np.sqrt(apart)
    families = np.unique(samples.families, return_inverse=True)[1]
    sums = np.zeros((families.max() + 1, values.shape[1]))
    np.add.at(sums, families, deviations)
    # A few families pull the mean towards themselves, which hides part of their scatter.
    kept = max(1 - 1 / independent_count(samples), 0.1)
    return np.sqrt(np.maximum(np.sum(sums**2, axis=0) / kept**2, apart))


def slope_beside(samples: WeightedSamples, cause: Array, other: Array) -> tuple[float, float]:
    """That of the values by `cause`, with `other` held fixed, and its standard error. Weights are ignored."""
    count, terms = len(cause), np.column_stack([cause, other, np.ones(len(cause))])
    solver = np.linalg.pinv(terms)
    residuals = samples.values - terms @ (solver @ samples.values)
    independent = np.linalg.norm(residuals) / np.sqrt(count - 3) * np.linalg.norm(solver[0])
    parts = count * solver[0] * residuals
    related = standard_errors(replace(samples, weights=np.ones(count)), parts[:, None])[0]
    return float(solver[0] @ samples.values), float(max(independent, related))
