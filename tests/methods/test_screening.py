import numpy as np
import pytest

from localsus_cli.methods.life.screening import in_full, screened


class Counting:
    def __init__(self, g):
        self.g, self.asked = g, 0

    def predict(self, points):
        self.asked += len(points)
        return self.g(*points.T), np.full(len(points), 0.02)


def lives(count=1000, periods=100):
    generator = np.random.default_rng(0)
    strength, time = generator.normal(size=(count, 1)), np.linspace(0, 1, periods)
    return np.stack(np.broadcast_arrays(strength, time, generator.normal(size=(count, periods))), axis=2)


def ageing(strength, time, load):
    return (4 + strength / 2) * np.exp(-time / 3) - np.exp(load / 3)


def spike(strength, time, load):
    return ageing(strength, time, load) - 5 * (np.abs(time - 0.31) < 0.005)


def seasons(strength, time, load):
    return ageing(strength, time, load) - 1.5 * np.sin(99 * 2 * np.pi * time / 7)


@pytest.mark.parametrize("g", [ageing, spike, seasons])
def test_no_instant_changes_its_side(g):
    points = lives()
    (mean, deviation), (exact, spread) = screened(Counting(g), points), in_full(Counting(g), points)
    assert (exact <= 0).any()
    np.testing.assert_allclose(*(each.clip(-3, 3) for each in (mean / deviation, exact / spread)))


def test_a_smooth_life_is_asked_in_few_periods():
    screened(reader := Counting(ageing), points := lives())
    assert reader.asked < points[..., 0].size / 4
