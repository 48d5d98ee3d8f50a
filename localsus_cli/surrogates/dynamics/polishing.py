"""Fits a step to its own runs over many instants, where a fit to single ones lets small errors grow.

The runs are drawn towards the true states, and so forget an error after a *horizon* of instants. That keeps
the loss smooth even where a free run would diverge. Levenberg–Marquardt is damped by how much a move changes
single steps, which needs no scaling of the weights.
"""

from dataclasses import replace

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from localsus_cli.arrays import Array
from localsus_cli.surrogates.dynamics.fitting import QUIET_WEIGHT, Lesson
from localsus_cli.surrogates.dynamics.network import MOST_WEIGHTS, Network
from localsus_cli.surrogates.dynamics.step import LEAD, Step, extended

MOST_INSTANTS, MOST_SLOPES = 9000, 12_000_000  # of all windows together
FEWEST_WINDOWS, MOST_WINDOWS = 8, 100
WINDOW = 3  # horizons
COMPARED = 1000  # instants
ITERATIONS = 8
FIRST_DAMPING, MOST_DAMPING = 0.1, 1e3
RIDGE = 1e-6
STALLED = 0.97


def period_of(lesson: Lesson, step: Step) -> float:
    """Of the responses' swings, in instants."""
    responses = step.scales.of(lesson.runs).responses
    matters = np.broadcast_to(lesson.matters[:, None, 2:], responses[:, :, 2:].shape)
    speeds = np.diff(responses)
    return 2 * np.pi * float(speeds[:, :, 1:][matters].std() / (np.diff(speeds)[matters].std() + 1e-300))


class _Windows:
    """Stretches of true histories, as `(instant, window, ...)`."""

    def __init__(self, lesson: Lesson, step: Step, horizon: float, generator: np.random.Generator) -> None:
        runs, lags = step.scales.of(lesson.runs), step.lags
        length = int(np.clip(WINDOW * horizon, 2, np.median(lesson.matters.sum(axis=1)) - lags))
        sizes = QUIET_WEIGHT + np.minimum(np.abs(runs.responses[:, :, lags:]).max(axis=1), 1.0) ** 2
        weights = (
            sliding_window_view(sizes, length, axis=1).mean(axis=2) * lesson.matters[:, lags + length - 1 :]
        )
        instants = min(MOST_INSTANTS, MOST_SLOPES // (step.network.size * runs.responses.shape[1]))
        count = int(np.clip(instants // length, FEWEST_WINDOWS, MOST_WINDOWS))
        drawn = generator.choice(weights.size, count, p=weights.ravel() / weights.sum())
        row, oldest = np.unravel_index(drawn, weights.shape)
        times = oldest + np.arange(length + 1)[:, None]
        latest = sliding_window_view(runs.responses, lags, axis=2)[row, :, times]
        self.states = np.concatenate([np.diff(latest, order)[..., -1] for order in range(lags)], axis=2)
        loads = sliding_window_view(extended(runs.loads), lags + 1 + LEAD, axis=2)[row, :, times[:-1]]
        self.loads = loads.swapaxes(2, 3).reshape(length, len(row), -1)
        self.parameters = runs.parameters[row]
        self.fixed = np.column_stack([self.parameters, np.ones(len(row))])
        self.compared = range(length - 1, -1, -max(count * length // COMPARED, 1))
        self.memory, self.lags, self.responses = 1 - 1 / horizon, lags, runs.responses.shape[1]

    def follow(self, network: Network, with_slopes: bool = False) -> tuple[Array, Array, Array]:
        """The errors, and by the weights their slopes and those of single steps."""
        state, count, size = self.states[0], len(self.fixed), self.states.shape[2]
        weights = network.size
        moved = np.zeros((self.lags, count, self.responses, weights if with_slopes else 0))
        errors, slopes, single = [], [], []
        for instant, loads in enumerate(self.loads):
            moving = np.hstack([state, loads])
            terms = np.hstack(
                [moving, self.fixed, (self.parameters[:, :, None] * moving[:, None]).reshape(count, -1)]
            )
            arguments = terms[:, : len(network.inner)] @ network.inner
            units = np.sqrt(1 + arguments**2)
            rise = terms @ network.plane + units @ network.outer
            state = np.cumsum(state.reshape(count, self.lags, -1)[:, ::-1], axis=1)[:, ::-1] + rise[:, None]
            error = state.reshape(count, size) - self.states[instant + 1]
            state = self.states[instant + 1] + self.memory * error
            if with_slopes:
                by_state, direct = self._slopes(network, terms, units, arguments / units)
                change = direct + sum(by_state[:, :, order] @ moved[order] for order in range(self.lags))
                for order in reversed(range(self.lags)):
                    change += moved[order]
                    np.multiply(change, self.memory, out=moved[order])
            if instant in self.compared:
                errors.append(error[:, : self.responses].ravel())
                if with_slopes:
                    slopes.append(change.reshape(-1, weights))
                    single.append(direct.reshape(-1, weights))
        return (
            np.concatenate(errors),
            np.concatenate(slopes or [errors[0]]),
            np.concatenate(single or [errors[0]]),
        )

    def _slopes(self, network: Network, terms: Array, units: Array, steepness: Array) -> tuple[Array, Array]:
        """Of one step: `(window, response, order, response)` by the state, and by the weights."""
        count, size, read = len(terms), self.states.shape[2], len(network.inner)
        by_argument = steepness[:, None, :] * network.outer.T
        by_term = np.tile(network.plane.T, (count, 1, 1))
        by_term[:, :, :read] += by_argument @ network.inner.T
        moving = size + self.loads.shape[2]
        products = by_term[:, :, moving + self.fixed.shape[1] :].reshape(count, self.responses, -1, moving)
        by_state = by_term[:, :, :size] + np.einsum("nrps,np->nrs", products[..., :size], self.parameters)
        by_inner = terms[:, None, :read, None] * by_argument[:, :, None, :]
        by_linear = np.hstack([terms, units])[:, None, :, None] * np.eye(self.responses)[:, None, :]
        direct = np.concatenate(
            [each.reshape(count, self.responses, -1) for each in (by_inner, by_linear)], axis=2
        )
        return by_state.reshape(count, self.responses, self.lags, -1), direct


def _moved(network: Network, move: Array) -> Network:
    parts = network.inner, network.plane, network.outer
    moves = np.split(move, np.cumsum([each.size for each in parts[:-1]]))
    return Network(*(each + own.reshape(each.shape) for each, own in zip(parts, moves, strict=True)))


def polished(step: Step, lesson: Lesson, horizon: float, generator: np.random.Generator) -> Step:
    if step.network.size > 2 * MOST_WEIGHTS or np.median(lesson.matters.sum(axis=1)) < step.lags + 2:
        return step
    windows, network = _Windows(lesson, step, horizon, generator), step.network
    damping, metric = FIRST_DAMPING, None
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS):
            errors, slopes, single = windows.follow(network, with_slopes=True)
            # Cauchy's loss, so that a window that runs away doesn't outweigh the rest.
            scale = 3 * np.quantile(np.abs(errors), 0.9) + 1e-12
            if not np.isfinite(slopes).all():
                break
            roots = (1 + (errors / scale) ** 2) ** -0.5
            slopes *= roots[:, None]
            normal, gradient = (
                torch.from_numpy(slopes.T @ slopes),
                torch.from_numpy(-slopes.T @ (roots * errors)),
            )
            if metric is None:
                metric = torch.from_numpy(single.T @ single)
                metric.diagonal().mul_(1 + RIDGE).add_(1e-30)
                metric *= (normal.diagonal() / metric.diagonal()).median()
            before = after = np.log1p((errors / scale) ** 2).sum()
            while damping < MOST_DAMPING and not after < before:
                factor, failed = torch.linalg.cholesky_ex(normal + damping * metric)
                trial = _moved(network, torch.cholesky_solve(gradient[:, None], factor)[:, 0].numpy())
                after = np.inf if failed else np.log1p((windows.follow(trial)[0] / scale) ** 2).sum()
                damping *= 1 / 4 if after < before else 6
            if after < before:
                network = trial
            if not after < STALLED * before:
                break
    return replace(step, network=network)
