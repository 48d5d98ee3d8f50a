"""P_F of beam.yaml from Timoshenko beam theory and quadrature, without CalculiX or localsus."""

import numpy as np
from scipy import stats

LENGTH = 2000
LIMIT = 20


def deflection(E, b, h, P):
    bending = 4 * P * LENGTH**3 / (E * b * h**3)
    shear = P * LENGTH / (5 / 6 * E / 2 * b * h)
    return bending + shear


def lognormal(mean, cov, u):
    variance = np.log1p(cov**2)
    return mean * np.exp(np.sqrt(variance) * u - variance / 2)


def failure_probability(order=40):
    """Given E, b and h, the beam fails above a known load. Average that chance over the three."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    u = np.meshgrid(nodes, nodes, nodes)
    E, b, h = lognormal(210000, 0.05, u[0]), lognormal(40, 0.02, u[1]), lognormal(80, 0.02, u[2])
    scale = 0.2 * 1000 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(1000 - np.euler_gamma * scale, scale)
    chance = load.sf(LIMIT / deflection(E, b, h, 1))
    return float(chance @ weights @ weights @ weights / weights.sum() ** 3)


if __name__ == "__main__":
    print(f"{failure_probability():.4e}")
