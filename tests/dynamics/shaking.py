"""Small structures under a short load, with P_F from plain sampling of the structure itself."""

import numpy as np

from localsus_cli import analyse
from localsus_cli.analysis import load_source
from localsus_cli.config.build import build_inputs

STEPS, STEP = 60, 0.05
GROUND = {"process": {"step": STEP, "steps": STEPS, "spectrum": 0.05, "cutoff": 15}}
STRENGTH = {"distribution": "lognormal", "mean": 1, "cov": 0.15}
ERROR = 0.09  # at a target_cov of 0.2 the samples of the step alone have 0.08


def sway(ground, strength=np.inf):
    """Of a mass on a spring that yields, by central differences."""
    u, v, force = np.zeros((3, len(ground)))
    history = []
    for load in ground.T:
        history.append(u)
        v = v - STEP * (load + 0.6 * v + force + 4 * u)
        u, force = u + STEP * v, np.clip(force + 32 * STEP * v, -2.5 * strength, 2.5 * strength)
    return np.transpose(history)


def yielding(x):
    return sway(x[:, :STEPS], x[:, STEPS] if x.shape[1] > STEPS else 1)


def sampled(model, inputs, limit, count=100_000):
    """To under 3% where P_F is over 1%."""
    joint = build_inputs(load_source({"limit_state": {"manual": True}, "inputs": inputs}, {}))
    x = joint.to_physical(np.random.default_rng(1).standard_normal((count, joint.dimension)))
    return np.mean(np.abs(model(x)).max(axis=1) >= limit)


def shaken(model, inputs, limit, **keys):
    keys = {"responses": ["u"], "g": f"{limit} - abs(u)", "target_cov": 0.2, "vectorized": True} | keys
    return analyse(model, inputs=inputs, **keys)


def codes(result):
    return {each.code for each in result.diagnostics}
