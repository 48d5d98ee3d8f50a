"""Helpers for tests of users' own models."""

import time

import numpy as np
import psutil

from localsus_cli.config.model.build import build_program
from localsus_cli.config.model.keys import CommandSettings, PythonSettings, UmbridgeSettings
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import Variable

_SETTINGS = {"command": CommandSettings, "python": PythonSettings, "umbridge": UmbridgeSettings}


def build(base, names=("u",), workers=1, **keys):
    (kind,) = keys.keys() & _SETTINGS.keys()
    normal = Marginal("normal", (("mean", 0.0), ("std", 1.0)))
    inputs = Inputs([Variable(name, normal) for name in names])
    return build_program(_SETTINGS[kind].model_validate(keys, context={"folder": base}), inputs, workers)


def evaluate(model, folder, *point):
    (evaluation,) = model.evaluate(np.array([point or [1.0]], float), folder / "runs")
    return evaluation


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
