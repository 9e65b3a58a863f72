"""Where a design search starts, and the distances over which its variables matter."""

from collections.abc import Callable

import numpy as np

from uqdeck.arrays import Floats, floats
from uqdeck.errors import NumericalError
from uqdeck.models.variables import Variables

# Dakota's decks write a missing bound as 1e50 or the like.
NO_BOUND = 1e30
# A range this many times wider than the start may be a pair of loose bounds, and say nothing of what matters.
_WIDE = 100
# Beyond this many times, a wrong guess would hide the variable from the search, so the model is asked.
_VERY_WIDE = 1e4
_GROWTH = 100
_NOTICEABLE = 0.01
# A smaller shortfall, as a share of the ranges, would magnify the round-off in the other constraints.
_ROUND_OFF = 1e-6


def box(variables: Variables) -> Floats:
    """The lower and the upper bounds, infinite where there are none."""
    ends = floats([[v.lower, v.upper] for v in variables.varied]).T
    return np.where(np.abs(ends) < NO_BOUND, ends, np.array([[-np.inf], [np.inf]]))


def guessed_sizes(variables: Variables, start: Floats) -> Floats:
    """Each variable's range, or the magnitude of its start if it has no range or a far wider one."""
    ranges, magnitudes = _ranges(variables, start), np.maximum(np.abs(start), 1)
    return np.where(ranges > _WIDE * magnitudes, magnitudes, ranges)


def measured_sizes(variables: Variables, start: Floats, responses: Callable[[Floats], Floats]) -> dict[int, float]:
    """The sizes of those variables, by position, that prove to matter only over much more than was guessed.

    A start at 0 between bounds of ±1e12 may be in a small unit, or have loose bounds, and only the model can tell.
    Such a variable takes longer and longer steps until one of the `responses` changes by a hundredth of itself.
    """
    lower, upper = box(variables)
    guesses, sizes = guessed_sizes(variables, start), {}
    rooms = np.where(upper - start >= start - lower, upper, lower) - start
    longest = np.minimum(np.abs(rooms), _linear_reach(variables, guesses))
    doubtful = np.flatnonzero(np.isfinite(upper - lower) & (longest > _VERY_WIDE * guesses)).tolist()
    if not doubtful:
        return {}
    at_start = responses(start[None])[0]
    is_telling = np.isfinite(at_start) & (at_start != 0)
    for axis in doubtful if is_telling.any() else ():
        step, point = guesses[axis], start.copy()
        while True:
            point[axis] = start[axis] + np.sign(rooms[axis]) * step
            changes = np.abs(responses(point[None])[0, is_telling] / at_start[is_telling] - 1)
            if step > guesses[axis] and changes.any() and np.isfinite(changes).all():
                sizes[axis] = float(step)
            if step == longest[axis] or not (changes < _NOTICEABLE).all():
                break
            step = min(_GROWTH * step, longest[axis])
    return sizes


def feasible_start(variables: Variables) -> Floats:
    """The initial point, or the nearest that meets the linear constraints: a simulator may fail outside them."""
    (lower, upper), linear = box(variables), variables.linear
    start = floats(np.clip([v.value for v in variables.varied], lower, upper))
    if linear is None:
        return start
    needs = floats([linear.lower, linear.upper]) - linear.matrix @ start
    shortfalls = np.maximum(np.maximum(needs[0], -needs[1]), 0)
    if not shortfalls.any():
        return start
    from scipy.optimize import Bounds, LinearConstraint, milp

    # HiGHS has absolute tolerances, so each row is given unit length, and the worst shortfall is made about 1.
    units = _ranges(variables, start)
    lengths = np.linalg.norm(linear.matrix * units, axis=1)
    lengths[lengths == 0] = 1
    reach = max(float((shortfalls / lengths).max()), _ROUND_OFF)
    rows, units = linear.matrix * units / lengths[:, None], units * reach
    # The unknowns are the moves up and the moves down.
    found = milp(
        np.ones(2 * len(start)),
        bounds=Bounds(0, np.append((upper - start) / units, (start - lower) / units)),
        constraints=LinearConstraint(np.hstack([rows, -rows]), *(needs / lengths / reach)),
    )
    if found.x is None:
        raise NumericalError("the design is infeasible: no point within the bounds meets the linear constraints")
    up, down = np.split(found.x, 2)
    return floats(np.clip(start + (up - down) * units, lower, upper))


def _ranges(variables: Variables, start: Floats) -> Floats:
    """The magnitude of the start stands in for a missing range, and 1 for a zero."""
    lower, upper = box(variables)
    ranges = np.where(np.isfinite(upper - lower), upper - lower, np.abs(start))
    return np.where(ranges > 0, ranges, 1.0)


def _linear_reach(variables: Variables, sizes: Floats) -> Floats:
    """How far each variable may go before it counts for more in a linear constraint than all others do over a size."""
    if variables.linear is None:
        return np.full(len(sizes), np.inf)
    weights = np.abs(variables.linear.matrix)
    others = (weights * sizes) @ (1 - np.eye(len(sizes)))
    reach = np.divide(others, weights, out=np.full(weights.shape, np.inf), where=(weights > 0) & (others > 0))
    return floats(reach.min(axis=0, initial=np.inf))
