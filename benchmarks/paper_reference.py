"""The reference P_F of `oscillator-pca`: python -m benchmarks.paper_reference

The response is almost linear, so importance sampling around the linearised design point is accurate.
"""

import math

import numpy as np

from localsus_cli.models.benchmarks import Benchmark, make_benchmark

BATCHES = 40
BATCH_SIZE = 10_000


def importance_sampling(benchmark: Benchmark, batches: int, batch_size: int) -> tuple[float, float]:
    """An unbiased estimate of P_F, and its standard error."""
    steps = np.eye(benchmark.dimension)
    gradient = (benchmark(steps) - benchmark(-steps)) / 2
    centre = -benchmark(np.zeros((1, benchmark.dimension))) * gradient / (gradient @ gradient)
    generator = np.random.default_rng(0)
    terms = []
    for _ in range(batches):
        points = centre + generator.standard_normal((batch_size, benchmark.dimension))
        terms.append((benchmark(points) <= 0) * np.exp(centre @ centre / 2 - points @ centre))
    return float(np.mean(terms)), float(np.std(terms, ddof=1)) / math.sqrt(batches * batch_size)


if __name__ == "__main__":
    estimate, error = importance_sampling(make_benchmark("oscillator-pca"), BATCHES, BATCH_SIZE)
    print(f"oscillator-pca: {estimate:.4g} ± {error / estimate:.2%}")
