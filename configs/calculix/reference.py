"""P_F of the configs here from Timoshenko beam theory and quadrature, without CalculiX."""

import numpy as np
from scipy import optimize, stats

LENGTH = 2000
LIMIT = 20


def deflection(E, b, h, P):
    bending = 4 * P * LENGTH**3 / (E * b * h**3)
    shear = P * LENGTH / (5 / 6 * E / 2 * b * h)
    return bending + shear


def stress(b, h, P):
    return 6 * P * LENGTH / (b * h**2)


def gumbel(mean, cov):
    scale = cov * mean * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def lognormal(mean, cov, u):
    variance = np.log1p(cov**2)
    return mean * np.exp(np.sqrt(variance) * u - variance / 2)


def failure_probability(order=40):
    """Given E, b and h, the beam fails above a known load. Average that chance over the three."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    u = np.meshgrid(nodes, nodes, nodes)
    E, b, h = lognormal(210000, 0.05, u[0]), lognormal(40, 0.02, u[1]), lognormal(80, 0.02, u[2])
    chance = gumbel(1000, 0.2).sf(LIMIT / deflection(E, b, h, 1))
    return float(chance @ weights @ weights @ weights / weights.sum() ** 3)


def strength_probabilities(width=40, height=80, order=30):
    """The same for strength.yaml: of the system, of yield and of deflection. The lower load decides."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    u = np.meshgrid(nodes, nodes, nodes, nodes)
    E, b, h, fy = map(lognormal, (210000, width, height, 260), (0.05, 0.02, 0.02, 0.07), u)
    loads = [fy / stress(b, h, 1), 40 / deflection(E, b, h, 1)]
    chances = gumbel(2000, 0.2).sf([np.minimum(*loads), *loads])
    return (chances @ weights @ weights @ weights @ weights / weights.sum() ** 4).tolist()


def lightest_width():
    """Of sizing.yaml, whose height is as great as is allowed, and whose target on yield governs."""
    return optimize.brentq(lambda b: stats.norm.isf(strength_probabilities(b, 4 * b, 12)[1]) - 3.8, 20, 30)


def corrosion_hazards(order=24):
    """Of corrosion.yaml, for the years 31 to 80. The proof load cuts off the low yield strengths."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    rate, E, share = np.meshgrid(np.linspace(-5, 5, 101), np.linspace(-5, 5, 41), (nodes + 1) / 2)
    losses = np.minimum(lognormal(0.04, 0.4, rate)[..., None] * np.arange(1, 81), 15)
    b, h = 40 - 2 * losses, 80 - 2 * losses
    spread = np.sqrt(np.log1p(0.07**2))
    least = np.clip(np.log(stress(b[..., 29], h[..., 29], 4200) / 260) / spread + spread / 2, -7, 7)
    strength = least + (7 - least) * share
    tip = deflection(lognormal(210000, 0.03, E), b[..., 29], h[..., 29], 4200)
    density = np.exp(-(rate**2 + E**2 + strength**2 + ((tip - 37.5) / 0.4) ** 2) / 2) * (7 - least) * weights
    chances = gumbel(1600, 0.2).sf(lognormal(260, 0.07, strength)[..., None] / stress(b, h, 1))
    standing = (density[..., None] * np.cumprod(1 - chances, axis=-1)).sum(axis=(0, 1, 2))
    return 1 - standing[30:] / standing[29:-1]


if __name__ == "__main__":
    print(f"beam.yaml: {failure_probability():.4e}")
    print("strength.yaml: {:.4e}, yield {:.4e}, deflection {:.4e}".format(*strength_probabilities()))
    print(f"corrosion.yaml: {1 - np.prod(1 - corrosion_hazards()):.4e}")
    print(f"sizing.yaml: a width of {lightest_width():.3f}")
