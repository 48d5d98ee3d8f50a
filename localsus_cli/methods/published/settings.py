"""The constants of the paper: the `published:` section of a config."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class PublishedSettings:
    """The constants of `method: published`. The defaults are those of the paper and of its authors' code."""

    # Each field's metadata holds its bounds, in the words of pydantic, which enforces them.

    surrogate: Literal["gp", "quadratic"] = "gp"
    """The local approximation: a Gaussian process or a weighted quadratic."""

    gamma_t: float = field(default=0.1, metadata={"gt": 0})
    """γ_T in the chains: the relative error of a prediction that triggers refinement."""

    gamma_t_start: float = field(default=0.05, metadata={"gt": 0})
    """γ_T in the first level: the relative error above which a sample is evaluated."""

    beta_0: float = field(default=1.0, metadata={"ge": 0, "le": 100})
    """β0 in the chance of random refinement at step s of level j: β1 · s^(−β0 · j^β2)."""

    beta_1: float = field(default=0.01, metadata={"ge": 0, "le": 1})
    """β1: the chance of random refinement at a chain's first step."""

    beta_2: float = field(default=2.0, metadata={"ge": 0, "le": 10})
    """β2: how much faster random refinement fades in later levels."""

    initial_share: float = field(default=0.1, metadata={"gt": 0, "le": 1})
    """M / N: the share of the first level that is evaluated before anything is predicted."""

    neighbours: int | None = field(default=None, metadata={"ge": 5, "le": 2000})
    """N0, the points in a ball. By default √d (d + 1)(d + 2) / 2; with PLS d + 1, but at least 100."""

    confidence_factor: float = field(default=1.96, metadata={"gt": 0})
    """The half-width of a prediction's interval, in standard deviations."""

    threshold_margin: float = field(default=0.1, metadata={"ge": 0})
    """How far from a threshold, as a share of it, error refinement and the threshold fix reach."""

    fix_share: float = field(default=0.1, metadata={"gt": 0, "le": 1})
    """ΔN: the share of a level's distinct samples that one round of a fix evaluates."""

    fix_tolerance: float = field(default=1e-3, metadata={"ge": 0})
    """ε_s: the change, in the last level's probability or in a threshold, at which a fix stops."""

    pls_above_dimension: int = field(default=10, metadata={"ge": 1, "le": 20})
    """With more inputs than this, the approximations work on a PLS projection."""

    pls_tolerance: float = field(default=1e-2, metadata={"ge": 0})
    """ε_y: the norm of the residual, in standard deviations of g, at which PLS stops."""

    local_pls: Literal["scores", "inputs"] = "scores"
    """What local PLS works on: the neighbours' global scores, or their inputs, as in the authors' code."""

    pls_cross_validation: bool = True
    """Widen each interval by the error of the PLS projection on points that it hasn't seen."""

    nestedness_check: bool = True
    """Evaluate a proposal that is still too uncertain, after refinement, to place in or out of its level."""

    train_on_predictions: bool = False
    """Let accepted predictions enter the design, as in the paper. It can bias P_F: for experiments only."""
