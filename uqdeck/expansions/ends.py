"""Points on the bounds of a variable whose axis is normal, where the bounds lie at infinity.

A polynomial has no value there, and a run placed far out on the axis would decide a whole fit. So such a point is taken
as one slightly inside the bound. For a uniform variable that is 1 % of the range, at a standard value of ±2.326.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from uqdeck.arrays import Booleans, Floats, floats
from uqdeck.errors import NumericalError
from uqdeck.expansions.space import NORMAL_END, DoubleSpace, StandardSpace, WarpedAxis
from uqdeck.probability.distribution import Continuous

# A larger share misstates the point more; a smaller one puts it where polynomials of low degree are far off.
_SHARE = 0.01
# As a share of the move. A point this near to a bound is on it, but for the rounding of a table.
_ON_BOUND = 1e-6


def standard_points(space: StandardSpace, x: Floats, names: Sequence[str], *, are_runs: bool = False) -> Floats:
    """The standard points of the user's physical points `x`, shape (points, variables), which may lie on bounds.

    If the points `are_runs` of one design, those on a bound move at most half way to the next value in their column,
    so that the runs keep their order. Otherwise no point's place depends on the others.
    """
    for row, axis in np.argwhere(unreached(space, x)):
        raise NumericalError(
            f"'{names[axis]}' is {x[row, axis]:g}, which its distribution never reaches; leave that point out"
        )
    moved = x.copy()
    for axis, _, bound, move in _ends(space):
        distances = np.abs(x[:, axis] - bound)
        on_bound = distances <= _ON_BOUND * abs(move)
        if are_runs and not on_bound.all():
            move = math.copysign(min(abs(move), distances[~on_bound].min() / 2), move)
        moved[on_bound, axis] = bound + move
    return space.standard(moved)


def unreached(space: StandardSpace, x: Floats) -> Booleans:
    """Which values of `x` lie on a bound that has no probability near it, as a narrow lognormal has none near 0."""
    found = np.zeros(x.shape, dtype=bool)
    for axis, marginal, bound, move in _ends(space):
        if abs(marginal.to_normal(floats([bound + move]))[0]) > NORMAL_END:
            found[:, axis] |= np.abs(x[:, axis] - bound) <= _ON_BOUND * abs(move)
    return found


def _ends(space: StandardSpace) -> Iterator[tuple[int, Continuous, float, float]]:
    """For each finite bound on a normal axis: the axis, its distribution, the bound, and the move inwards from it.

    The move passes at most `_SHARE` of the probability, and of the range of a uniform variable with the same deviation.
    """
    for k, axis in enumerate(space.normal.axes if isinstance(space, DoubleSpace) else space.axes):
        if not (isinstance(axis, WarpedAxis) and math.isinf(axis.reference.support[1])):
            continue
        marginal = axis.marginal
        longest = _SHARE * math.sqrt(12) * marginal.std
        quantiles = marginal.quantile(floats([_SHARE, 1 - _SHARE]), floats([1 - _SHARE, _SHARE]))
        for bound, quantile in zip(marginal.support, quantiles.tolist(), strict=True):
            if math.isfinite(bound):
                yield k, marginal, bound, min(max(quantile - bound, -longest), longest)
