"""What a global design search has seen, and the local searches that finish it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uqdeck.arrays import Booleans, Floats, floats
from uqdeck.errors import NumericalError
from uqdeck.search.archive import BudgetSpent
from uqdeck.search.polytope import Polytope
from uqdeck.search.problem import Optimum, Outcome, Problem
from uqdeck.search.sqp import SqpSettings, minimise

# Of the budget, which the global search leaves to the polish.
_POLISH_SHARE, _MOST_FOR_POLISH = 0.2, 100
# No sampled point meets an equality, so one that is within this share of the constraint's spread passes for now.
_BAND = 0.02
_SAME_BASIN = 0.02
_POLISH = SqpSettings(tolerance=1e-6)


class Survey:
    """`points` are in the unit box of `region`, and `values` are the problem's there. `sharpen` is as for SQP."""

    def __init__(self, problem: Problem, budget: int, sharpen: Callable[[], bool] = bool) -> None:
        self.problem, self.region = problem, Polytope(problem)
        self._sharpen = sharpen
        self.points: Floats = np.empty((0, self.region.dimensions))
        self.values: Floats = np.empty((0, 1 + len(problem.floor)))
        self.left = budget - min(int(_POLISH_SHARE * budget), _MOST_FOR_POLISH)
        self._natives: list[Floats] = []
        self._rows: dict[bytes, int] = {}
        self._imported = 0
        self._polished: list[Floats] = []
        self._optima: list[Optimum] = []

    def adopt(self, natives: Floats, values: Floats) -> None:
        """Runs that were made elsewhere. They come before any of the search's own."""
        holds = self.region.holds(natives)
        self._record(natives[holds], self.region.unit(natives[holds]), values[holds])
        self._imported = len(self.points)

    def __call__(self, points: Floats) -> Floats:
        """The new points are evaluated as one batch, as far as the budget goes."""
        fresh = list({key: point for point in points if (key := _key(point)) not in self._rows}.values())
        if allowed := fresh[: self.left]:
            natives = self.region.native(floats(allowed))
            self._record(natives, floats(allowed), self.problem.values(natives))
            self.left -= len(allowed)
        if len(allowed) < len(fresh):
            raise BudgetSpent
        return self.values[[self._rows[_key(point)] for point in points]]

    @property
    def is_sound(self) -> Booleans:
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def spreads(self) -> Floats:
        """How much each value varies, by a measure that a few huge ones do not sway."""
        if not len(sound := self.values[self.is_sound]):
            return np.ones(self.values.shape[1])
        middle, whole = np.ptp(np.quantile(sound, [0.25, 0.75], axis=0), axis=0), np.ptp(sound, axis=0)
        return np.where(middle > 1e-9 * whole, middle, np.where(whole > 0, whole, 1.0))

    def relaxed(self) -> Problem:
        """The problem with a band about each equality."""
        problem = self.problem
        band = _BAND * self.spreads()[1:] * (problem.floor == problem.ceiling)
        return replace(problem, floor=problem.floor - band, ceiling=problem.ceiling + band)

    def leader(self) -> tuple[int, bool]:
        """The best row under the relaxed constraints, or else the nearest to them; and whether it meets them."""
        outside = self._outside(self.relaxed(), self.values)
        row = int(np.lexsort([self.values[:, 0], outside])[0])
        return row, bool(outside[row] == 0)

    def polish(self, row: int) -> bool:
        """Search locally from this row. False if that has been done from about there."""
        point = self.points[row]
        if not self.is_sound[row] or any((np.abs(point - other) < _SAME_BASIN).all() for other in self._polished):
            return False
        self._polished.append(point)
        try:
            optimum = minimise(replace(self.problem, start=self._natives[row]), _POLISH, self._sharpen)
        except NumericalError:
            if not np.isfinite(self.problem.values(self._natives[row][None])).all():
                raise
            # A difference stepped where the model has no answer. The point stands, unpolished.
            return True
        self._optima.append(optimum)
        end = self.region.unit(optimum.point)
        self._polished.append(end)
        if _key(end) not in self._rows:
            self._record(optimum.point[None], end[None], self.problem.values(optimum.point[None]))
        return True

    def verdict(self, *, is_complete: bool) -> Optimum:
        """Converged only if the global search `is_complete`, and the polish has converged on the best design."""
        if not self.is_sound.any():
            raise NumericalError(f"the objective or a constraint is not finite at any of {len(self.points)} points")
        own = np.arange(len(self.points)) >= self._imported
        outside = np.where(own, self._outside(self.problem, self.values), np.inf)
        leaders = [int(np.lexsort([self.values[:k, 0], outside[:k]])[0]) for k in range(1, len(own) + 1) if own[k - 1]]
        path = tuple(self._natives[row] for row in dict.fromkeys(leaders))
        rivals = list(self._optima)
        if leaders and np.isfinite(outside[leaders[-1]]):
            rivals.append(Optimum(path[-1], Outcome.INFEASIBLE if outside[leaders[-1]] else Outcome.STALLED))
        if not rivals:
            raise NumericalError("the model has no finite answer at any point but the imported ones")
        best = min(rivals, key=self._rank)
        outcome = best.outcome if is_complete or best.outcome is Outcome.INFEASIBLE else Outcome.OUT_OF_BUDGET
        path = path if path and np.array_equal(path[-1], best.point) else (*path, best.point)
        return Optimum(best.point, outcome, path, best.multipliers)

    def _rank(self, optimum: Optimum) -> tuple[bool, float]:
        values = self.problem.values(optimum.point[None])
        if optimum.outcome is Outcome.INFEASIBLE:
            return True, float(self._outside(self.problem, values)[0])
        # A point that is better only by the polish's tolerance does not displace a converged one.
        slack = _POLISH.tolerance * self.spreads()[0] * (optimum.outcome is Outcome.CONVERGED)
        return False, float(values[0, 0] - slack)

    def _outside(self, problem: Problem, values: Floats) -> Floats:
        gaps = problem.violations(values)
        if problem.tolerances is not None:
            gaps = gaps * (gaps > problem.tolerances)
        return np.where(np.isfinite(values).all(axis=1), (gaps / self.spreads()[1:]).sum(axis=1), np.inf)

    def _record(self, natives: Floats, points: Floats, values: Floats) -> None:
        self._rows |= {_key(point): row for row, point in enumerate(points, len(self.points))}
        self._natives += list(natives)
        self.points, self.values = np.vstack([self.points, points]), np.vstack([self.values, values])


def _key(point: Floats) -> bytes:
    return (point.round(13) + 0.0).tobytes()
