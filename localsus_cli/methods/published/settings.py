"""The constants of the paper: the `published:` section of a config."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class PublishedSettings:
    surrogate: Literal["gp", "quadratic"] = "gp"
    gamma_t: float = 0.1
    train_on_predictions: bool = False
