"""Inputs from the lines that a user would write."""

from pathlib import Path

import numpy as np
import pytest

from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.errors import ConfigError

NORMAL = "{distribution: normal, mean: 0, std: 1}"


def stated(*lines, rest="", overrides=None):
    entries = "".join(f"  {line}\n" for line in lines)
    Path("case.yaml").write_text(f"limit_state: {{manual: true}}\ninputs:\n{entries}{rest}")
    return build_inputs(load_config("case.yaml", overrides))


def refusal(*lines, **more):
    with pytest.raises(ConfigError) as caught:
        stated(*lines, **more)
    return str(caught.value)


def plane(count=161, reach=8):
    """Points and weights that integrate over the standard normal plane."""
    line = np.linspace(-reach, reach, count)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    weights = np.exp(-(points**2).sum(axis=1) / 2)
    return points, weights / weights.sum()
