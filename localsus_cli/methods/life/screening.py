"""Asks a surrogate only about those instants of a long life whose outcome is not plain from a few others."""

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.life.likelihoods import Reader

STRIDE = 7  # periods between the instants that are always asked; a prime, so that seasons don't keep step
FEWEST_PERIODS = 3 * STRIDE
MOST_CHANGING = 12  # dimensions; beyond, the regression costs what it saves
SURE = 7.0  # deviations, at which a chance of failure is 1e-12
SLACK = 3.0  # times the largest of a life's residuals
WITNESSES = 25  # one life in so many is asked in full, to see that the others need not be


def in_full(reader: Reader, points: Array) -> tuple[Array, Array]:
    mean, deviation = reader.predict(points.reshape(-1, points.shape[2]))
    return mean.reshape(points.shape[:2]), deviation.reshape(points.shape[:2])


def screened(reader: Reader, points: Array) -> tuple[Array, Array]:
    """The mean and the deviation at `(lives, periods, dimensions)`, with a guess where the side is sure."""
    mean, deviation = np.zeros((2, *points.shape[:2]))

    def ask(wanted: Mask) -> None:
        mean[wanted], deviation[wanted] = reader.predict(points[wanted])

    lives, periods = np.indices(mean.shape)
    changing = points[:, :, (points[:8] != points[:8, :1]).any(axis=(0, 1))]
    if mean.shape[1] < FEWEST_PERIODS or changing.shape[2] > MOST_CHANGING:
        return in_full(reader, points)
    is_anchor = (periods + lives) % STRIDE == 0
    is_anchor[:, [0, -1]] = True
    ask(known := is_anchor | (lives % WITNESSES == 0))
    guess, slack = _guess(changing, mean, is_anchor)
    widest = np.max(deviation, axis=1, where=is_anchor, initial=0.0, keepdims=True)
    is_plain = np.abs(guess) > slack + SURE * widest
    if (is_plain & known & (np.sign(guess) * mean < SURE / 2 * deviation)).any():
        is_plain[:] = False
    ask(~known & ~is_plain)
    is_guessed = is_plain & ~known
    return np.where(is_guessed, guess, mean), np.where(is_guessed, widest, deviation)


def _guess(changing: Array, mean: Array, is_anchor: Mask) -> tuple[Array, Array]:
    """A level for each life, plus cubics in what changes whose size follows that level. And its slack."""

    def by_life(values: Array) -> Array:
        return np.mean(values, axis=1, where=is_anchor.reshape(*mean.shape, *[1] * (values.ndim - 2)))[
            :, None
        ]

    level = by_life(mean)
    terms = np.concatenate([changing, changing * changing, changing * changing * changing], axis=2)
    terms -= by_life(terms)
    terms = np.concatenate([terms, terms * np.arcsinh(level)[:, :, None]], axis=2)
    fitted = terms[is_anchor]
    weights = np.linalg.lstsq(fitted.T @ fitted, fitted.T @ (mean - level)[is_anchor], rcond=1e-10)[0]
    guess = level + terms @ weights
    residuals = np.abs(mean - guess)
    return guess, SLACK * np.max(residuals, axis=1, where=is_anchor, initial=0.0, keepdims=True)
