"""A Gaussian process in time, from its spectrum and an envelope, as a sum of independent terms.

A short one with a fixed spectrum takes the fewest terms that hold it (Karhunen–Loève). Any other is a sum
of harmonics, whose cost is near linear in its length.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from localsus_cli.arrays import Array, Mask
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.random_fields import Stationary, expand

MAX_STEPS = 20_000
COVARIANCE_ERROR = 5e-4  # of the variance, at any lag, for harmonics
_FINE_PERIOD = 2**20  # steps; so many harmonics stand for the integral
_MOST_TERMS = 100_000
_MOST_DENSE_STEPS, _MOST_DENSE_PRODUCTS = 2000, 1_100_000  # beyond these, harmonics are much the faster
_VALUES_AT_ONCE = 2**16
_RIDGE = 1e-8  # of the variance: the rounding that recorded values may have
_PLACED = 2e-3  # of the std, as for a field
_MOST_ITERATIONS = 200

Complex = NDArray[np.complex128]


@dataclass(frozen=True)
class Curve:
    """A picklable function of frequency or of time. From `(n, inputs)` and `(k,)` it gives `(n, k)`."""

    text: str
    reads: frozenset[str]  # the inputs that vary; without any it gives one row
    compute: Callable[[Array, Array], Array] = field(compare=False)
    table: tuple[tuple[float, ...], ...] = ()


class _Eigenfunctions:
    def __init__(self, covariance: Array) -> None:
        self._std = math.sqrt(covariance[0])
        self._expansion = expand(Stationary(tuple(covariance / covariance[0])))
        self.spreads = self._expansion.spreads

    def values(self, z: Array, x: Array) -> Array:
        return self._std * self._expansion.at_points(z)

    def coefficients(self, values: Array, known: Mask, x: Array) -> Array:
        basis = self._expansion.at_points(np.eye(len(self.spreads)))[:, known]
        normal = basis @ basis.T + _RIDGE * np.eye(len(basis))
        return np.asarray(np.linalg.solve(normal, basis @ values[:, known].T / self._std).T, float)


class _Harmonics:
    """A sine and a cosine at the middle of each of equal bands, the strongest first."""

    def __init__(self, process: "Process", period: int, typical: Array) -> None:
        self._process, self._period = process, period
        powers = process.powers(typical, period)[0]
        self._bands = len(powers)
        # Single precision keeps the order free of the CPU's last bits.
        order = np.argsort(-powers.astype(np.float32), kind="stable")
        self._order = order if process.spectrum.reads else order[: np.count_nonzero(powers)]
        self._turns = np.exp(1j * math.pi / period * np.arange(process.steps))
        self._fixed = None if process.spectrum.reads else powers[None]
        self.spreads = np.sqrt(powers[self._order]).repeat(2)

    def _powers(self, x: Array) -> Array:
        return self._process.powers(x, self._period) if self._fixed is None else self._fixed

    def _sum(self, bands: Complex) -> Array:
        return (np.fft.ifft(bands, self._period, norm="forward")[:, : len(self._turns)] * self._turns).real

    def _bands_of(self, values: Array) -> Complex:
        return np.fft.fft(values / self._turns, self._period)[:, : self._period // 2]

    def values(self, z: Array, x: Array) -> Array:
        values, rows = np.empty((len(z), len(self._turns))), max(_VALUES_AT_ONCE // self._period, 1)
        for start in range(0, len(z), rows):
            pairs = np.ascontiguousarray(z[start : start + rows]).view(complex)
            bands = np.zeros((len(pairs), self._bands), complex)
            bands[:, self._order] = pairs
            values[start : start + rows] = self._sum(bands * np.sqrt(self._powers(x[start : start + rows])))
        return values

    def coefficients(self, values: Array, known: Mask, x: Array) -> Array:
        """By conjugate gradients, with the process that goes on beyond its ends as the preconditioner."""
        powers = np.pad(self._powers(x), ((0, 0), (0, self._period // 2 - self._bands)))
        ridged = powers + _RIDGE * 2 / self._period * powers.sum(axis=1, keepdims=True)
        residual = values * known
        solution, direction, last = np.zeros_like(values), np.zeros_like(values), np.ones((len(values), 1))
        enough = 1e-6 * np.abs(residual).max(axis=1, keepdims=True)
        for _ in range(_MOST_ITERATIONS):
            if not (is_open := np.abs(residual).max(axis=1, keepdims=True) > enough).any():
                break
            guess = self._sum(self._bands_of(residual) / ridged) * known
            size = (residual * guess).sum(axis=1, keepdims=True)
            direction, last = guess + size / last * direction, size
            image = self._sum(self._bands_of(direction) * ridged) * known
            length = size / (direction * image).sum(axis=1, keepdims=True)
            solution = np.where(is_open, solution + length * direction, solution)
            residual = np.where(is_open, residual - length * image, residual)
        return np.ascontiguousarray((self._bands_of(solution) * np.sqrt(powers))[:, self._order]).view(float)


@dataclass(frozen=True)
class Process:
    """`x` holds rows of all the inputs, of which the curves read some. Call `resolved` before use."""

    step: float
    steps: int
    cutoff: float
    spectrum: Curve
    envelope: Curve
    period: int = 0  # in steps, after which harmonics repeat with the other sign; 0 if it has none
    typical: Array = field(default_factory=lambda: np.empty((1, 0)), compare=False)  # a row of inputs

    @property
    def reads(self) -> frozenset[str]:
        return self.spectrum.reads | self.envelope.reads

    @property
    def times(self) -> Array:
        return np.arange(self.steps, dtype=np.float64) * self.step

    @property
    def spreads(self) -> Array:
        """Of its terms, in falling order and in any unit."""
        return self._terms.spreads

    @cached_property
    def _terms(self) -> _Eigenfunctions | _Harmonics:
        if self.period:
            return _Harmonics(self, self.period, self.typical)
        return _Eigenfunctions(self.covariance(self.typical))

    def _band_edges(self, period: int) -> Array:
        width = 2 * math.pi / (period * self.step)
        bands = math.ceil(self.cutoff / width * (1 - 1e-12))
        return np.append(np.linspace(0, width * (bands - 1), bands), self.cutoff)

    def powers(self, x: Array, period: int) -> Array:
        """The variance in each band up to the cutoff. A spectrum that is negative gives NaN."""
        edges = self._band_edges(period)
        with np.errstate(all="ignore"):
            heights = self.spectrum.compute(x, (edges[:-1] + edges[1:]) / 2)
            return np.where(heights >= 0, 2 * np.diff(edges) * heights, np.nan)

    def covariance(self, x: Array, period: int = _FINE_PERIOD) -> Array:
        """At each lag, without the envelope, for one row of inputs."""
        if not np.isfinite(powers := self.powers(x, period)[0]).all():
            w = self._band_edges(period)[1:][~np.isfinite(powers)][0]
            raise ParameterError(f"The spectrum is negative or has no value at w = {w:.4g}.", "spectrum")
        turns = np.exp(1j * math.pi / period * np.arange(self.steps))
        transform = np.fft.rfft if period >= 2 * self.steps else np.fft.fft
        return (transform(powers, period)[: self.steps] / turns).real

    def resolved(self, x: Array) -> Self:
        """With terms that hold the covariance at each of these rows, of which the first is typical."""
        self._check_envelope(x[:1])
        rows = x[:, None] if self.spectrum.reads else x[:1, None]
        exact = [self.covariance(row) for row in rows]
        if not exact[0][0] > 0:
            raise ParameterError(f"The spectrum is 0 up to the cutoff of {self.cutoff:.4g}.", "spectrum")
        if abs(self.covariance(rows[0], _FINE_PERIOD // 4)[0] / exact[0][0] - 1) > 10 * COVARIANCE_ERROR:
            raise ParameterError(
                "The spectrum has no finite area, or a peak too narrow for this step. Bound it, as in "
                "1/max(w, 0.1), or take a longer step.",
                "spectrum",
            )
        share = self.cutoff * self.step / math.pi  # of the frequencies that the steps could hold
        is_short = self.steps <= _MOST_DENSE_STEPS and share * self.steps**2 <= _MOST_DENSE_PRODUCTS
        if is_short and not self.spectrum.reads:
            return replace(self, period=0, typical=x[:1])
        period = _quick_length(self.steps)
        while any(
            np.abs(self.covariance(row, period) - own).max() > COVARIANCE_ERROR * own[0]
            for row, own in zip(rows, exact, strict=True)
        ):
            period = _quick_length(1.1 * period)
            if share * period > _MOST_TERMS or period > _FINE_PERIOD // 2:
                raise ParameterError(
                    f"The spectrum's finest detail would take over {_MOST_TERMS:,} terms. Give a cutoff just "
                    "above the frequencies that matter, or widen its narrowest peak.",
                    "spectrum",
                )
        return replace(self, period=period, typical=x[:1])

    def _check_envelope(self, x: Array) -> None:
        heights = self.envelope_at(x)[0]
        if not np.isfinite(heights).all():
            time = self.times[~np.isfinite(heights)][0]
            raise ParameterError(f"The envelope has no finite value at t = {time:.4g}.", "envelope")
        if not heights.any() and not self.envelope.reads:
            raise ParameterError(f"The envelope is 0 from t = 0 to {self.times[-1]:.4g}.", "envelope")

    def envelope_at(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.envelope.compute(x, self.times)

    def values(self, z: Array, x: Array) -> Array:
        """From the standard normal coefficients of its terms."""
        with np.errstate(all="ignore"):
            return self._terms.values(z, x) * self.envelope_at(x) + 0.0  # no negative zero in a deck

    def coefficients(self, values: Array, x: Array) -> Array:
        """The likeliest that give these values. A row is NaN if none do, as for a load of a wider band."""
        found = np.full((len(values), len(self.spreads)), np.nan)
        envelope = np.broadcast_to(self.envelope_at(x), values.shape)
        known = np.abs(envelope) > 1e-6 * np.abs(envelope).max(axis=1, keepdims=True)
        is_sound = np.isfinite(values + envelope).all(axis=1)
        with np.errstate(all="ignore"):
            stationary = np.where(known, values / envelope, 0.0)
            for pattern in {row.tobytes(): row for row in known[is_sound]}.values():
                rows = is_sound & (known == pattern).all(axis=1)
                found[rows] = self._terms.coefficients(stationary[rows], pattern, x[rows])
            misses = np.abs(self.values(found, x) - values).max(axis=1)
            found[~(misses <= _PLACED * values.std(axis=1))] = np.nan
        return found


def _quick_length(least: float) -> int:
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(math.ceil(least / 2), real=True)
