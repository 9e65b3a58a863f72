"""Global searches with no surrogate, for cheap or rough responses: differential evolution and DIRECT.

Each bound is explored in turn with its share of the budget, and then all are polished.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np
import scipy

from uqdeck.arrays import Floats, floats
from uqdeck.probability.designs import latin_hypercube
from uqdeck.search.archive import Archive, BudgetSpent, Cell, Extreme, Goal, Status
from uqdeck.search.local import Polisher

# Looks for a goal with about so many evaluations, and tells whether its own test of convergence was met.
Explorer = Callable[[Goal, int], bool]

_EXPLORING_SHARE = 0.8
_POLISH_SHARE = 0.01
_MOST_CORNERS = 32
_MOST_LISTED = 200
_TILT = 1e-6


def population_size(dimensions: int) -> int:
    return max(30, 10 * dimensions)


def evolved_extremes(
    archive: Archive, budget: int, rng: np.random.Generator, *, tolerance: float, size: int, generations: int
) -> dict[Goal, Extreme]:
    """Storn and Price (1997). Each generation is one batch, and all bounds of a cell share the first."""
    population = latin_hypercube(size, archive.dimensions, rng)

    def explore(goal: Goal, allowance: int) -> bool:
        objective = _objective(archive, goal)
        objective(population)
        found = scipy.optimize.differential_evolution(
            lambda columns: objective(columns.T),
            [(0, 1)] * archive.dimensions,
            # Moving towards the best member would end sooner, but often in the wrong valley.
            strategy="rand1bin",
            init=population,
            maxiter=min(generations, allowance // size),
            tol=0,
            atol=10 * tolerance * archive.scale(goal),
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return bool(found.success)

    return _explored(archive, budget, tolerance, explore)


def divided_extremes(archive: Archive, budget: int, *, tolerance: float, rounds: int) -> dict[Goal, Extreme]:
    """DIRECT (Jones, Perttunen and Stuckman 1993), one point at a time, until the best point's box is small."""

    def explore(goal: Goal, allowance: int) -> bool:
        objective = _objective(archive, goal)
        # On a plateau, as along a discrete axis, no box would be the best, and so none would ever become small.
        seen = archive.signed(goal)[np.isfinite(archive.signed(goal))]
        tilt = _TILT * (archive.scale(goal) if len(set(seen)) > 1 else np.abs(seen).max(initial=1))
        found = scipy.optimize.direct(
            lambda point: float(objective(point[None])[0] + tilt * np.abs(point - 0.5).sum()),
            [(0, 1)] * archive.dimensions,
            eps=0,
            maxfun=max(allowance, 1),
            maxiter=max(rounds, 1),
            vol_tol=0,
            len_tol=min(tolerance, 1) ** 2,
        )
        return bool(found.success)

    return _explored(archive, budget, tolerance, explore)


def _explored(archive: Archive, budget: int, tolerance: float, explore: Explorer) -> dict[Goal, Extreme]:
    polisher, settled = Polisher(archive, tolerance * _POLISH_SHARE, is_alone=True), set()
    with suppress(BudgetSpent):
        archive(np.vstack([cell.spread(np.full(archive.dimensions, 0.5)) for cell in archive.cells]))
        listed = [_every_point(cell) for cell in archive.cells]
        archive(np.vstack([*map(_corners, archive.cells), *listed]))
        for done, goal in enumerate(archive.goals):
            allowance = int(_EXPLORING_SHARE * budget - len(archive.points)) // (len(archive.goals) - done)
            if len(listed[goal.cell]) or archive.best(goal) == -np.inf or (allowance > 0 and explore(goal, allowance)):
                settled.add(goal)
        while polisher.polish():
            pass
    return {
        goal: archive.extreme(goal, polisher.status(goal) if goal in settled else Status.OUT_OF_BUDGET)
        for goal in archive.goals
    }


def _objective(archive: Archive, goal: Goal) -> Callable[[Floats], Floats]:
    """What the goal minimises, on a unit box stretched over its cell. NaN counts as worse than all seen before."""
    cell, seen = archive.cells[goal.cell], archive.signed(goal)
    far = 2 * float(np.abs(seen[np.isfinite(seen)]).max(initial=0)) or 1.0

    def objective(unit: Floats) -> Floats:
        values = goal.sign * archive(cell.spread(unit))[:, goal.response]
        return floats(np.nan_to_num(values, nan=far, posinf=far, neginf=-far))

    return objective


def _corners(cell: Cell) -> Floats:
    """Neither search ever lands on a corner, where a threshold may be crossed. Of many, the lowest and the highest."""
    dimensions = len(cell.lower)
    if 2**dimensions > _MOST_CORNERS:
        return cell.spread(np.outer([0.0, 1.0], np.ones(dimensions)))
    return cell.spread(floats(list(product((0, 1), repeat=dimensions))))


def _every_point(cell: Cell) -> Floats:
    """All of a cell that has few points, and otherwise none."""
    axes = [[lower] if levels is None else list(levels) for lower, levels in zip(cell.lower, cell.levels, strict=True)]
    if cell.continuous.any() or math.prod(map(len, axes)) > _MOST_LISTED:
        return np.empty((0, len(axes)))
    return floats(list(product(*axes)))
