"""Local search by SQP, and the polish that brings each bound to a local extreme."""

from contextlib import suppress

import numpy as np
import scipy

from uqdeck.arrays import Floats
from uqdeck.search.archive import Archive, BudgetSpent, Extreme, Goal, Status
from uqdeck.search.probes import PROBE, Objective, Probes, probe_points

_LEAST_PROBE = 1e-7
_MOST_ROUNDS = 12
_PATIENCE = 12
_CREASE_REACH = 0.03
# A bound counts as zero when it is under this share of the slope beside it.
_ZERO = 0.01
# A tail probability falls by decades without end, so the tolerance is tightened by no more than this.
_STRICTEST = 1e-6


class _NoWayOn(Exception):
    """The objective is not finite here, or no longer falls."""


def local_extremes(archive: Archive, starts: Floats, *, tolerance: float) -> dict[Goal, Extreme]:
    """Descend for every bound from each of `starts`; each then goes on from the best point that any has found.

    The starts are in the unit box, and are stretched over each cell.
    """
    polisher = Polisher(archive, tolerance, is_alone=True)
    with suppress(BudgetSpent):
        by_cell = [cell.spread(np.atleast_2d(starts)) for cell in archive.cells]
        archive(np.vstack(by_cell))
        for goal in archive.goals:
            for start in by_cell[goal.cell]:
                objective = Objective(archive, goal, start)
                descend(objective, objective.start, tolerance)
        while polisher.polish():
            pass
    return {goal: archive.extreme(goal, polisher.status(goal)) for goal in archive.goals}


def descend(objective: Objective, start: Floats, tolerance: float, step: float = PROBE, reach: float = 1.0) -> None:
    """Run SQP from `start`; what it finds is in the archive. Its first move is about `reach` long."""
    if not len(start):
        return

    values: list[float] = []

    def value(point: Floats) -> float:
        # A gradient that disagrees with the values would keep the line search going to no end.
        earlier, recent = values[:-_PATIENCE], values[-_PATIENCE:]
        if earlier and min(recent) > min(earlier) - 0.01 * tolerance * objective.archive.scale(objective.goal):
            raise _NoWayOn
        values.append(float(_finite(objective(point[None]))[0]))
        return values[-1]

    def slope(point: Floats) -> Floats:
        return _finite(objective.slopes(np.clip(point, 0, 1), step))

    with suppress(_NoWayOn):
        level, first = value(start), slope(start)
        # SLSQP's first Hessian is the identity, so the objective's unit sets the length of its first move.
        unit = float(np.abs(first[(first > 0) & (start > 0) | (first < 0) & (start < 1)]).max(initial=0)) / reach
        if unit > 0:
            scale = objective.archive.scale(objective.goal) or unit
            scipy.optimize.minimize(
                lambda point: (value(point) - level) / unit,
                start,
                jac=lambda point: slope(point) / unit,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                options={"maxiter": 50, "ftol": min(tolerance * scale / unit, 1e-3) / 10},
            )


def _follow_crease(objective: Objective, allowed: float) -> None:
    """Where a kink runs across the axes every probe rises, although the way along it falls. A simplex finds it."""
    start = objective.start
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, _CREASE_REACH, -_CREASE_REACH))])
    options = {"initial_simplex": simplex, "xatol": 1, "fatol": 3 * allowed, "maxfev": 60 * len(start)}
    with suppress(_NoWayOn):
        scipy.optimize.minimize(
            lambda point: _finite(objective(point[None]))[0],
            start,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(start),
            options=options,
        )


class Polisher:
    """Brings bounds to local extremes, to within `tolerance` of their scale.

    Probes along the axes miss a saddle such as that of xy, and a slope that few digits hide. A polisher that
    `is_alone`, with no surrogate of the whole box to see those, looks for them too.
    """

    def __init__(self, archive: Archive, tolerance: float, *, is_alone: bool = False) -> None:
        self._archive, self._tolerance, self._is_alone = archive, tolerance, is_alone
        self._verdicts: dict[Goal, tuple[float, float, Status]] = {}
        self._centres: dict[Goal, int] = {}
        self._steepness: dict[Goal, float] = {}  # Beside the point that was last probed.

    def status(self, goal: Goal) -> Status:
        """A verdict lapses when a better point turns up, and a stall also when the scale proves much larger."""
        if goal not in self._verdicts:
            return Status.OUT_OF_BUDGET
        best, scale, status = self._verdicts[goal]
        was_too_strict = status is Status.STALLED and self._archive.scale(goal) > 2 * scale
        return Status.OUT_OF_BUDGET if was_too_strict or self._has_gained(goal, best) else status

    def reconsider(self) -> None:
        """The archive's values have changed. Probes that were paid for are looked at again."""
        self._verdicts.clear()

    def polish(self) -> bool:
        """Settle each bound that has no verdict, and tell whether there was one."""
        archive = self._archive
        goals = [goal for goal in archive.goals if self.status(goal) is Status.OUT_OF_BUDGET]
        centres = {goal: self._centre(goal) for goal in goals if np.isfinite(archive.best(goal))}
        if centres:
            # One batch for all, so that the simulations run side by side.
            archive(np.vstack([self._around(goal, row) for goal, row in centres.items()]))
        for goal in goals:
            status = self._settle(goal, centres[goal]) if goal in centres else Status.CONVERGED
            self._verdicts[goal] = archive.best(goal), archive.scale(goal), status
        return bool(goals)

    def _centre(self, goal: Goal) -> int:
        """A point that has been probed already serves, if it is as good as the best."""
        signed = self._archive.signed(goal)
        probed = (row for row in self._centres.values() if np.isfinite(signed[row]))
        row = next((row for row in probed if not self._has_gained(goal, signed[row])), self._archive.best_row(goal))
        self._centres[goal] = row
        return row

    def _around(self, goal: Goal, row: int) -> Floats:
        point = self._archive.points[row]
        objective, cell = Objective(self._archive, goal, point), self._archive.cells[goal.cell]
        return np.vstack([objective.whole(probe_points(objective.start, PROBE)), cell.neighbours(point)])

    def _has_gained(self, goal: Goal, since: float) -> bool:
        return self._archive.best(goal) < since - self._tolerance_for(goal) * self._archive.scale(goal)

    def _tolerance_for(self, goal: Goal) -> float:
        """Stricter than asked where the scale is large only because the response is huge somewhere else."""
        scale = self._archive.scale(goal)
        local_scale = max(abs(self._archive.best(goal)), _ZERO * self._steepness.get(goal, np.inf))
        return self._tolerance * max(local_scale / scale, _STRICTEST) if local_scale < scale else self._tolerance

    def _settle(self, goal: Goal, row: int) -> Status:
        archive, step = self._archive, PROBE
        hidden_before, has_followed = np.inf, False
        for _ in range(_MOST_ROUNDS):
            value, objective = archive.signed(goal)[row], Objective(archive, goal, archive.points[row])
            archive(archive.cells[goal.cell].neighbours(archive.points[row]))
            hidden = self._step_down(objective, value, step) if len(objective.start) else 0.0
            # Probes eight times nearer rise 64 times less at a smooth minimum, but only 8 times less at a kink.
            if hidden > hidden_before / 20 and len(objective.start) > 1 and not has_followed:
                _follow_crease(objective, self._tolerance * archive.scale(goal))
                has_followed = True
            if self._has_gained(goal, value):
                row = self._centres[goal] = archive.best_row(goal)
                hidden_before = np.inf
            elif hidden <= 10 * self._tolerance * archive.scale(goal):
                return Status.CONVERGED
            elif (step := step / 8) < _LEAST_PROBE:
                break
            else:
                hidden_before = hidden
        return Status.STALLED

    def _step_down(self, objective: Objective, value: float, step: float) -> float:
        """Go lower from the objective's start if the probes show a way, and return what they may have hidden."""
        goal, centre = objective.goal, objective.start
        probes = Probes(objective, centre, step)
        self._steepness[goal] = probes.steepness
        tolerance = self._tolerance_for(goal)
        negligible = tolerance * self._archive.scale(goal)
        if probes.promised_gain > negligible:
            # From a saddle there is no slope to follow, but there is from the probe beside it.
            has_slope = np.abs(probes.slopes).max() * step > -probes.rises.min() / 2
            descend(objective, centre if has_slope else probes.best_point, tolerance, step, reach=25 * step)
        if self._is_alone and not self._has_gained(goal, value):
            probes.look_along_silent_axes()
        looks_off_axes = self._is_alone and not self._has_gained(goal, value)
        if looks_off_axes and (way_down := probes.diagonal_way_down(negligible)) is not None:
            descend(objective, way_down, tolerance, step)
        return probes.hidden_gain


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise _NoWayOn
    return values
