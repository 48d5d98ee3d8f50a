"""The step from one instant to the next (a NARX model), and its free run through whole histories.

The state is each response with its backward differences, which keeps single precision enough where lagged
values would cancel. The step gives the next higher difference from the state, the nearby loads and the
parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.dynamics import Histories
from localsus_cli.surrogates.dynamics.network import Network

LEAD = 1  # loads ahead of the instant: a solver that records after each step is that far on
DIVERGED = 1e3  # times a response's usual peak


@dataclass(frozen=True)
class Scales:
    """Takes histories to numbers of about one."""

    mean_loads: Array
    loads: Array
    offsets: Array
    responses: Array
    is_logarithmic: Mask  # by parameter, as are the next two
    centres: Array
    spreads: Array
    gains: Mask  # (loads, parameters): whether the model multiplies the load by that parameter
    is_read: Mask  # whether a parameter acts on the step in any other way
    drags: Mask  # (loads, 2): whether it also acts by x², as wind does, or by x|x|, as waves do

    def of(self, runs: Histories) -> Histories:
        gains = np.where(self.gains, runs.parameters[:, None, :], 1.0).prod(axis=2)
        logarithms = np.log(np.maximum(runs.parameters, np.finfo(float).tiny))
        parameters = (
            np.where(self.is_logarithmic, logarithms, runs.parameters) - self.centres
        ) / self.spreads
        known = slice(runs.responses.shape[1])
        loads = runs.loads * (gains / self.loads)[:, :, None] - (self.mean_loads / self.loads)[:, None]
        even, odd = (loads[:, each] for each in self.drags.T)
        return Histories(
            np.concatenate([loads, even * even, odd * np.abs(odd)], axis=1) if self.drags.any() else loads,
            parameters[:, self.is_read],
            (runs.responses - self.offsets[known, None]) / self.responses[known, None],
        )


def extended(loads: Array) -> Array:
    """With the lead of the last instant, along the last axis."""
    return np.concatenate([loads, 2 * loads[..., -1:] - loads[..., -2:-1]], axis=-1)


def differences(latest: Array) -> Array:
    """From `(n, responses, k)` values in the order of time to the last one's `(n, k · responses)` state."""
    orders = [np.diff(latest, order)[:, :, -1] for order in range(latest.shape[2])]
    return np.concatenate(orders, axis=1)


def start_terms(runs: Histories, lags: int) -> Array:
    """What the first values of a history follow from, before there is a state to step from."""
    loads = runs.loads[:, :, : lags + LEAD].reshape(len(runs), -1)
    return np.column_stack([np.ones(len(runs)), runs.parameters, loads])


@dataclass(frozen=True)
class Step:
    """The network's features are the state, the loads by time, the parameters and a one.

    Its terms are those, and then each parameter times the state and the loads.
    """

    scales: Scales
    lags: int
    network: Network
    start: Array  # from `start_terms` to each response's first values

    @property
    def units(self) -> int:
        return self.network.inner.shape[1]

    @property
    def is_mixed(self) -> bool:
        """Whether its units read all the terms, and not the features alone."""
        return len(self.network.inner) == len(self.network.plane)

    @cached_property
    def _advance(self) -> Array:
        """From the terms and the units to the next state: each difference grows by all the higher ones."""
        count = len(self.scales.responses)
        matrix = np.tile(np.vstack([self.network.plane, self.network.outer]).T, (self.lags, 1))
        matrix[:, : self.lags * count] += np.kron(np.triu(np.ones((self.lags, self.lags))), np.eye(count))
        return matrix

    def run(self, driven: Histories) -> Array:
        """The `(n, responses, steps)` responses to these loads and parameters."""
        runs, lags = self.scales.of(driven), self.lags
        count, channels, steps = runs.loads.shape
        responses, parameters = len(self.scales.responses), runs.parameters.shape[1]
        # A run is a column, so that each of the few operations of an instant is on whole rows.
        loads = np.ascontiguousarray(extended(runs.loads).astype(np.float32).T).reshape(-1, count)
        history = np.empty((steps, responses, count), np.float32)
        first = (start_terms(runs, lags) @ self.start).reshape(count, responses, lags)
        history[:lags] = first.T

        inner, advance = (each.astype(np.float32) for each in (self.network.inner.T, self._advance))
        size, window = lags * responses, (lags + 1 + LEAD) * channels
        width = size + window + parameters + 1
        rows = np.ones((advance.shape[1], count), np.float32)
        moving, features, units = rows[: size + window], rows[:width], rows[len(self.network.plane) :]
        read = rows[: inner.shape[1]]
        factors = features[len(moving) : -1, None]
        products = rows[width : len(self.network.plane)].reshape(parameters, len(moving), count)
        factors[:, 0] = runs.parameters.T
        state = np.ascontiguousarray(differences(first).T, np.float32)
        with np.errstate(all="ignore"):
            for instant in range(lags, steps):
                moving[:size] = state
                moving[size:] = loads[(oldest := (instant - lags) * channels) : oldest + window]
                if parameters:
                    np.multiply(factors, moving, out=products)
                if len(units):
                    np.dot(inner, read, out=units)
                    np.square(units, out=units)
                    units += 1
                    np.sqrt(units, out=units)
                np.dot(advance, rows, out=state)
                history[instant] = state[:responses]
        # Unlike clip, these replace NaN too.
        np.fmax(np.fmin(history, DIVERGED, out=history), -DIVERGED, out=history)
        scaled: Array = np.multiply(history.T, self.scales.responses[:, None], order="C")
        scaled += self.scales.offsets[:, None]
        return scaled
