"""The array types that every layer shares, and telling equal rows apart from others."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Outputs = dict[str, float | list[float]]  # of one run; a list may differ in length from run to run


def point_keys(points: Array) -> list[bytes]:
    """A short key per row, equal for equal rows."""
    rows = np.ascontiguousarray(points + 0.0)  # adding zero turns -0.0 into 0.0
    return [hashlib.blake2b(row.data, digest_size=16).digest() for row in rows]
