"""How nearly a point meets the first-order conditions of a constrained minimum."""

import numpy as np

from uqdeck.arrays import Booleans, Floats, floats
from uqdeck.deferred import dataclass

# A constraint this near, in units of the variables' sizes, may hold the point.
_NEAR = 1e-3
# A violation that a move of this length would cure still counts as feasible.
ALLOWED_MOVE = 1e-5
# Where noise ends a search, an unbalanced slope of this share leaves about its square to gain.
NOISY_BALANCE = 0.02


@dataclass(frozen=True, eq=False)
class Optimality:
    """`residual` is the slope that no constraint balances, and `gap` what reaching the near constraints would gain.

    `multipliers` are signed: the objective's slope plus their sum of the constraints' slopes is the residual.
    """

    residual: float
    gap: float
    multipliers: Floats

    @classmethod
    def at(cls, slope: Floats, values: Floats, normals: Floats, floor: Floats, ceiling: Floats) -> "Optimality":
        """`values` and `normals` are those of every constraint, the bounds of the variables included."""
        from scipy.optimize import lsq_linear

        lengths = np.linalg.norm(normals, axis=1)
        slacks, signs = np.concatenate([ceiling - values, values - floor]), np.repeat([1.0, -1.0], len(values))
        rows = np.tile(np.arange(len(values)), 2)
        near = (slacks <= _NEAR * lengths[rows]) & (lengths[rows] > 0)
        rows, signs, slacks = rows[near], signs[near], slacks[near]
        multipliers = np.zeros(len(values))
        if not len(rows):
            return cls(float(np.linalg.norm(slope)), 0.0, multipliers)
        directions = (normals[rows] * (signs / lengths[rows])[:, None]).T
        # Not nnls, which in SciPy 1.12 solves the normal equations and fails when constraints are parallel.
        size = float(np.linalg.norm(slope)) or 1.0
        fit = lsq_linear(directions, -slope / size, (0, np.inf), "bvls", tol=1e-14, max_iter=50 * len(rows))
        weights, residual = size * fit.x / lengths[rows], size * np.linalg.norm(fit.fun)
        np.add.at(multipliers, rows, signs * weights)
        return cls(float(residual), float(weights @ np.abs(slacks)), multipliers)


def unexplored(seen: Floats, dimensions: int) -> Floats:
    """Orthonormal rows that span the directions which the rows of `seen` leave out."""
    lengths = np.linalg.norm(seen, axis=1)
    seen = seen[lengths > 0] / lengths[lengths > 0, None]
    if not len(seen):
        return np.eye(dimensions)
    _, strengths, directions = np.linalg.svd(seen)
    return floats(directions[int((strengths > 1e-6).sum()) :])


def independent(normals: Floats, among: Booleans) -> Booleans:
    """Those of the marked rows that do not follow from earlier ones. SLSQP fails on an equality that is said twice."""
    kept = np.zeros(len(normals), dtype=bool)
    for row in np.flatnonzero(among):
        free = unexplored(normals[kept], normals.shape[1])
        kept[row] = np.linalg.norm(free @ normals[row]) > 1e-9 * np.linalg.norm(normals[row])
    return kept
