"""The array types and small numerical tools that every stage uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

PPM = 1e-6


def median(values: Floats) -> Floats:
    """The median down the first axis, skipping NaN; NaN, with no warning, where there is nothing else."""
    if values.ndim == 1:
        ordered = np.sort(values)
        count = np.searchsorted(ordered, np.nan)
        return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    return np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2]), 0).mean(axis=0)
