"""Service lives and observations whose answers are computed here, without localsus.

The girder is ours. The crack and the two without time are after Straub, and the load in time after Sudret.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special, stats

Keys = dict[str, Any]


@dataclass(frozen=True)
class Problem:
    model: Callable[[np.ndarray], Any]
    keys: Keys
    hazards: Callable[[], np.ndarray] = field(repr=False)  # of the periods to come

    @property
    def pf(self) -> float:
        return float(-np.expm1(np.log1p(-self.hazards()).sum()))

    def given(self, hazards: Callable[[], np.ndarray], *observations: Keys, **life: float) -> "Problem":
        keys = {**self.keys, "observations": list(observations)}
        if life:
            keys["service_life"] = keys["service_life"] | life
        return replace(self, keys=keys, hazards=hazards)


def law(name: str, mean: float, std: float, **keys: Any) -> Keys:
    return {"distribution": name, "mean": mean, "std": std, **keys}


def lognormal(z: np.ndarray, mean: float, std: float) -> np.ndarray:
    sigma = math.sqrt(math.log1p((std / mean) ** 2))
    return mean * np.exp(sigma * z - sigma**2 / 2)


def gumbel_exceeds(x: np.ndarray, mean: float, std: float) -> np.ndarray:
    scale = std * math.sqrt(6) / math.pi
    return -np.expm1(-np.exp(np.minimum(-(x - mean) / scale - np.euler_gamma, 50)))


def wide_normals(dimension: int, power: int, width: float = 1.6) -> tuple[np.ndarray, np.ndarray]:
    """Sobol's points as rows of columns, and their weights."""
    z = width * special.ndtri(stats.qmc.Sobol(dimension, seed=1).random_base2(power))
    return z.T, np.exp(-(z**2).sum(axis=1) * (1 - width**-2) / 2)


def hazards_of(weights: np.ndarray, chances: np.ndarray, survived: int) -> np.ndarray:
    """`chances` are each structure's of failing in each period, which are independent given the structure."""
    standing = np.cumprod(np.column_stack([np.ones(len(weights)), 1 - chances[:, :-1]]), axis=1)
    return (weights @ (standing * chances) / (weights @ standing))[survived:]


def girder(x: np.ndarray) -> float:
    fy, modulus, rate, dead, live, t = x
    return fy * modulus * math.exp(-rate * t) - dead - live


@cache
def girder_hazards(first: int = 1, survived: int = 0, proof: float = -1e3, loss: float = 0.0) -> np.ndarray:
    (fy, modulus, rate, dead), weights = wide_normals(4, 17)
    new, rate = lognormal(fy, 300, 24) * lognormal(modulus, 3.2, 0.16), lognormal(rate, 0.003, 0.0012)
    spare = new[:, None] * np.exp(-np.outer(rate, np.arange(1, 51))) - (300 + 21 * dead)[:, None]
    weights = weights * (spare[:, 19] > proof)
    if loss:
        weights *= stats.norm.pdf(loss, 1 - np.exp(-20 * rate), 0.02)
    return hazards_of(weights, gumbel_exceeds(spare[:, first - 1 :], 200, 36), survived)


GIRDER_INPUTS = {
    "fy": law("lognormal", 300, 24),
    "Z": law("lognormal", 3.2, 0.16),
    "rate": law("lognormal", 0.003, 0.0012),
    "G": law("normal", 300, 21),
    "Q": law("gumbel", 200, 36),
    "t": 50,
}
GIRDER = Problem(
    girder,
    {"inputs": GIRDER_INPUTS, "service_life": {"time": "t", "end": 50, "renewed": ["Q"]}},
    girder_hazards,
)
PROOF = {"name": "proof load", "at": {"t": 20, "Q": 520}, "survived": True}
LOSS = {"name": "thickness", "at": {"t": 20}, "measured": "1 - exp(-rate*t)", "value": 0.12, "std": 0.02}


def crack_depth(start: Any, log_c: Any, stress: Any, t: Any) -> Any:
    """A crack that has run through has a depth of 1000."""
    bracket = start**-0.75 - 0.75 * np.exp(log_c) * np.abs(stress) ** 3.5 * math.pi**1.75 * 1e6 * t
    return np.maximum(bracket, 1000**-0.75) ** (-4 / 3)


def crack(x: np.ndarray) -> float:
    return float(crack_depth(*x))


@cache
def crack_hazards(survived: int = 0, inspections: tuple[int, ...] = ()) -> np.ndarray:
    (start, log_c, stress), weights = wide_normals(3, 20)
    depth = partial(crack_depth, -special.log_ndtr(-start), -35.2 + 0.5 * log_c, 70 + 10 * stress)
    weights = weights * np.exp(-sum(map(depth, inspections)) / 8)
    standing = np.array([weights @ (depth(t) < 20) if t else weights.sum() for t in range(survived, 31)])
    return 1 - standing[1:] / standing[:-1]


CRACK = Problem(
    crack,
    {
        "inputs": {
            "d0": {"distribution": "exponential", "mean": 1},
            "lnC": law("normal", -35.2, 0.5),
            "S": law("normal", 70, 10),
            "t": 30,
        },
        "responses": ["depth"],
        "g": "20 - depth",
        "service_life": {"time": "t", "end": 30},
    },
    crack_hazards,
)


def no_crack(t: int) -> Keys:
    return {"name": f"no crack at {t}", "at": {"t": t}, "likelihood": "exp(-depth/8)"}


@cache
def process_hazards() -> np.ndarray:
    """Each path is drawn through a failure at one of the times, and counts as a share of all its failures."""
    times, generator, count = np.arange(1.0, 51), np.random.default_rng(1), 400_000
    covariance = 0.09 + 0.25 * np.exp(-(((times[:, None] - times) / 10) ** 2))
    limits, spread = 2 - 0.01 * times, math.sqrt(0.34)
    chances, focus = special.ndtr(-limits / spread), generator.integers(50, size=count)
    paths = generator.multivariate_normal(0 * times, covariance, count, method="eigh", check_valid="ignore")
    peaks = -spread * special.ndtri(chances[focus] * generator.random(count))
    paths += (peaks - paths[np.arange(count), focus])[:, None] * covariance[focus] / 0.34
    failing = paths >= limits - 1e-9
    firsts = np.bincount(failing.argmax(axis=1), 50 / (failing @ (1 / chances)), 50) / count
    return firsts / (1 - firsts.cumsum() + firsts)


PROCESS = Problem(
    lambda x: x[0] - 0.01 * x[2] - x[1],
    {
        "inputs": {
            "R": law("normal", 5, 0.3),
            "S": law("normal", 3, 0.5, field={"points": "t", "length": 10, "kind": "gaussian"}),
            "t": 0,
        },
        "service_life": {"time": "t", "end": 50},
    },
    process_hazards,
)


def weibull_pf(measured: bool) -> np.ndarray:
    strength = np.arange(0.0005, 40, 0.001)
    density = stats.weibull_min.pdf(strength, 3, scale=10) * stats.norm.pdf(6, strength) ** measured
    return np.array([density[strength < 2].sum() / density.sum()])


WEIBULL = Problem(
    lambda x: x[0],
    {"inputs": {"R": {"distribution": "weibull", "shape": 3, "scale": 10}}, "responses": ["r"], "g": "r - 2"},
    partial(weibull_pf, False),
)
FACTORS = np.array([2.0, 3, 6, 4, -1, -2, -4, -4])
PAIRS = np.eye(8)[:3] + np.eye(8)[1:4]


def linear_pf(measured: bool) -> np.ndarray:
    covariance = np.linalg.inv(np.eye(8) / 4 + measured * PAIRS.T @ PAIRS)
    return special.ndtr([-10 * FACTORS.sum() / math.sqrt(FACTORS @ covariance @ FACTORS)])


LINEAR = Problem(
    lambda x: [FACTORS @ x, PAIRS @ x],
    {"inputs": {"x": law("normal", 10, 2, size=8)}, "responses": ["margin", "pairs"], "g": "margin"},
    partial(linear_pf, False),
)


@dataclass(frozen=True)
class Deck:
    """Three members of lognormal parts that corrode at one rate, and ten gauges that feel those parts."""

    size: int  # of the random inputs
    end: int
    tests: int  # load tests, among which the gauges are shared out

    @property
    def mixes(self) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of the strengths and of the gauges' stiffnesses, by the parts."""
        generator = np.random.default_rng(self.size)
        members = generator.random((3, self.size - 2)) ** 3
        members /= np.linalg.norm(members, axis=1, keepdims=True)
        gauges = members[np.arange(10) % 3] + generator.normal(size=(10, self.size - 2)) / math.sqrt(
            self.size
        )
        return 0.12 * members, 0.08 * gauges

    def __call__(self, x: np.ndarray) -> list[Any]:
        (members, gauges), (rate, load, t) = self.mixes, x[-3:]
        strengths = np.array([620, 640, 670]) * np.exp(members @ x[:-3] - rate * t)
        return [*(load / strengths), load * np.exp(-gauges @ x[:-3])]

    def hazards(self, is_observed: bool) -> np.ndarray:
        members, gauges = self.mixes
        variance = math.log1p(0.03**2)
        covariance = np.linalg.inv(np.eye(self.size - 2) + is_observed * gauges.T @ gauges / variance)
        mean = is_observed * covariance @ gauges.T @ (-np.log(self.readings) - variance / 2) / variance
        z, weights = wide_normals(4, 15)
        logs = members @ mean + z[:3].T @ np.linalg.cholesky(members @ covariance @ members.T).T
        weakest = (np.array([620, 640, 670]) * np.exp(logs)).min(axis=1)
        ageing = np.exp(
            -np.outer(lognormal(z[3], 0.1 / self.end, 0.04 / self.end), np.arange(1, self.end + 1))
        )
        return hazards_of(weights, gumbel_exceeds(weakest[:, None] * ageing, 200, 36), 0)

    @property
    def readings(self) -> np.ndarray:
        """Per unit of load, of a structure that was drawn."""
        generator = np.random.default_rng(7)
        return np.exp(
            -self.mixes[1] @ generator.normal(size=self.size - 2) + 0.03 * generator.normal(size=10)
        )

    def problem(self, is_observed: bool = True) -> Problem:
        loads = 200 + 150 * (np.arange(10) % self.tests + 1) / self.tests
        observations = [
            {"at": {"t": 0, "Q": load}, "measured": f"strain[{gauge}]", "value": load * reading, "cov": 0.03}
            for gauge, (load, reading) in enumerate(zip(loads.tolist(), self.readings.tolist(), strict=True))
        ]
        keys = {
            "inputs": {
                "x": law("normal", 0, 1, size=self.size - 2),
                "rate": law("lognormal", 0.1 / self.end, 0.04 / self.end),
                "Q": law("gumbel", 200, 36),
                "t": 0,
            },
            "responses": ["a", "b", "c", "strain"],
            "g": {"bending": "1 - a", "shear": "1 - b", "bearing": "1 - c"},
            "service_life": {"time": "t", "end": self.end, "renewed": ["Q"]},
            "observations": observations * is_observed,
        }
        return Problem(self.__call__, keys, cache(partial(self.hazards, is_observed)))


PROBLEMS = {
    "girder-year-50": Problem(girder, {"inputs": GIRDER_INPUTS}, partial(girder_hazards, first=50)),
    "girder": GIRDER,
    "girder-proof": GIRDER.given(partial(girder_hazards, survived=20, proof=520), PROOF, survived=20),
    "girder-loss": GIRDER.given(partial(girder_hazards, survived=20, loss=0.12), LOSS, survived=20),
    "crack": CRACK,
    "crack-inspected": CRACK.given(
        partial(crack_hazards, 20, (10, 20)), no_crack(10), no_crack(20), survived=20
    ),
    "load-in-time": PROCESS,
    "weibull": WEIBULL,
    "weibull-measured": WEIBULL.given(partial(weibull_pf, True), {"measured": "r", "value": 6, "std": 1}),
    "linear": LINEAR,
    "linear-measured": LINEAR.given(
        partial(linear_pf, True),
        *({"measured": f"pairs[{index}]", "value": 20, "std": 1} for index in range(3)),
    ),
    "deck-10": Deck(10, 100, 10).problem(is_observed=False),
    "deck-10-measured": Deck(10, 100, 10).problem(),
    "deck-50-measured": Deck(50, 30, 2).problem(),
}
_GIRDER: tuple[str, Keys] = "fy*Z*exp(-rate*t) - G - Q", {}
_CRACK = "20 - depth", {"depth": "max(d0^-0.75 - 0.75*exp(lnC)*abs(S)^3.5*pi^1.75*1e6*t, 1e-3)^(-4/3)"}
# g, and the outputs as further inputs.
FORMULAS: dict[str, tuple[str, Keys]] = {
    **dict.fromkeys(("girder", "girder-proof", "girder-loss"), _GIRDER),
    **dict.fromkeys(("crack", "crack-inspected"), _CRACK),
    "load-in-time": ("R - 0.01*t - S", {}),
    "weibull-measured": ("r - 2", {"r": "1*R"}),
    "linear-measured": ("sum([2, 3, 6, 4, -1, -2, -4, -4]*x)", {"pairs": "x[0:3] + x[1:4]"}),
}


def as_formula(name: str) -> Keys:
    """The whole config."""
    keys, (expression, outputs) = PROBLEMS[name].keys, FORMULAS[name]
    kept = {key: value for key, value in keys.items() if key not in ("responses", "g")}
    return kept | {"limit_state": {"expression": expression}, "inputs": keys["inputs"] | outputs}
