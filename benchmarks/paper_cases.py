"""What `make paper` runs, and the figures that Šehić and Karamehmedović report for it."""

from dataclasses import dataclass, field

REPEATS = 20
COSTLY_REPEATS = 3
FIGURE_REPEATS = 10
EXPERIMENT_REPEATS = 4

PLANE_EXAMPLES = ["linear", "nonlinear", "four-branch", "hypersphere"]


@dataclass(frozen=True)
class PaperRow:
    example: str
    dimension: int
    calls: float
    mean: float
    std: float
    settings: dict[str, object] = field(default_factory=dict)

    @property
    def overrides(self) -> dict[str, object]:
        return {
            "limit_state.benchmark": self.example,
            "limit_state.dimension": self.dimension,
            **self.settings,
        }


LOW_DIMENSION = [
    PaperRow("linear", 2, 391.6, 3.5e-5, 1.2e-5),
    PaperRow("linear", 5, 503.3, 3.3e-5, 1.0e-5),
    PaperRow("linear", 10, 805.2, 3.3e-5, 1.0e-5),
    PaperRow("nonlinear", 2, 469.7, 6.9e-5, 2.3e-5),
    PaperRow("four-branch", 2, 348.6, 2.3e-3, 4.0e-4),
    PaperRow("hypersphere", 2, 1103.1, 0.88e-6, 1.4e-6),
]
HIGH_DIMENSION = [
    PaperRow("linear", 100, 3022.7, 0.2e-5, 1.6e-6),
    PaperRow("nonlinear", 100, 2818.4, 0.6e-5, 4.0e-6),
    PaperRow("oscillator", 300, 2420.1, 0.8e-4, 4.5e-5),
    PaperRow("oscillator-pca", 110, 1674.5, 2.8e-4, 7.0e-5),
]
COSTLY = [
    PaperRow("linear", 100, 5856.4, 2.3e-5, 7.6e-6, {"p0": 0.5}),
    PaperRow("nonlinear", 100, 5451.7, 4.5e-5, 1.4e-5, {"p0": 0.5}),
    PaperRow("oscillator", 300, 3992.5, 3.3e-4, 1.2e-4, {"p0": 0.5}),
    PaperRow("linear", 100, 9838.2, 1.6e-5, 2.8e-6, {"samples_per_level": 5000}),
    PaperRow("nonlinear", 100, 9697.2, 2.7e-5, 4.5e-6, {"samples_per_level": 5000}),
    PaperRow("oscillator", 300, 7457.9, 4.4e-4, 4.9e-5, {"samples_per_level": 5000}),
]
REDUCED_COSTLY = [row for row in COSTLY if row.example == "linear"]

FULL_GRID: dict[str, list[object]] = {
    "p0": [0.1, 0.2, 0.5],
    "samples_per_level": [500, 1000, 2000, 4000, 5000],
}
REDUCED_GRID: dict[str, list[object]] = {"p0": [0.1, 0.2], "samples_per_level": [500, 1000, 2000]}
GAMMA_T: list[object] = [0.01, 0.1, 1.0]

# Each is run on `linear` at d = 100, with and without training on predictions.
_UNGUARDED: dict[str, object] = {
    "published.local_pls": "inputs",
    "published.pls_cross_validation": False,
    "published.nestedness_check": False,
}
EXPERIMENT: dict[str, dict[str, object]] = {
    "our defaults": {},
    "the paper's way, N0 = 101": _UNGUARDED,
    "the paper's way, N0 = 20": {**_UNGUARDED, "published.neighbours": 20},
}
