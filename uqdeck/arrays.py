"""Array types. A batch of points always has the shape (points, variables)."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Booleans: TypeAlias = NDArray[np.bool_]


def floats(values: Any) -> Floats:
    """`values` as an array of doubles, copied only if need be."""
    return np.asarray(values, dtype=np.float64)


def unequal_shares(count: int) -> Floats:
    """Return irrational numbers between 1 and 2. Steps of these sizes neither cancel nor give round values."""
    golden_ratio = (5**0.5 - 1) / 2
    return floats(1 + np.arange(1, count + 1) * golden_ratio % 1)
