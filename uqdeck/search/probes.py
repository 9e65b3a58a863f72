"""One goal as a function on a unit box of its own, and the probes that show a point to be its local minimum."""

import numpy as np

from uqdeck.arrays import Floats, floats, unequal_shares
from uqdeck.search.archive import Archive, Goal

# Long enough to show through a driver that prints six digits, short enough to see an extreme beside a corner.
PROBE = 2e-3
# For the axes along which a probe changes nothing. The last reaches the faces.
_LONGER_PROBES = (8 * PROBE, 64 * PROBE, 1.0)


class Objective:
    """What `goal` minimises, over the continuous axes of its cell. The other axes stay as in `anchor`."""

    def __init__(self, archive: Archive, goal: Goal, anchor: Floats) -> None:
        self.archive, self.goal, self._anchor = archive, goal, anchor
        self._cell = archive.cells[goal.cell]
        self._axes = self._cell.continuous
        self._lower, self._upper = self._cell.lower[self._axes], self._cell.upper[self._axes]
        self.start = floats(np.clip((anchor[self._axes] - self._lower) / (self._upper - self._lower), 0, 1))

    def whole(self, points: Floats) -> Floats:
        """In the archive's coordinates."""
        whole = np.tile(self._anchor, (len(points), 1))
        whole[:, self._axes] = self._lower * (1 - points) + self._upper * points
        return self._cell.nearest(whole)

    def __call__(self, points: Floats) -> Floats:
        return self.goal.sign * self.archive(self.whole(points))[:, self.goal.response]

    def slopes(self, point: Floats, step: float) -> Floats:
        if self.archive.gradient is None:
            return Probes(self, point, step).slopes
        gradient = self.archive.gradient(self.whole(point[None])[0])[self.goal.response, self._axes]
        return floats(self.goal.sign * gradient * (self._upper - self._lower))


def _offsets(centre: Floats, step: float) -> Floats:
    """Shape (dimensions, 2). On a face both probes are the same inward step."""
    ahead, behind = np.minimum(step, 1 - centre), -np.minimum(step, centre)
    return np.column_stack([np.where(ahead > 1e-9, ahead, behind), np.where(behind < -1e-9, behind, ahead)])


def probe_points(centre: Floats, step: float) -> Floats:
    moves = _offsets(centre, step)[..., None] * np.eye(len(centre))[:, None]
    return floats(centre + moves.reshape(2 * len(centre), len(centre)))


class Probes:
    """A step to each side of `centre` along every axis, and what the rises there say."""

    def __init__(self, objective: Objective, centre: Floats, step: float) -> None:
        self._objective, self._centre, self._step = objective, centre, step
        self._offsets = offsets = _offsets(centre, step)
        points = probe_points(centre, step)
        self.rises = self._rises_at(points - centre).reshape(-1, 2)
        self.best_point = points[np.argmin(self.rises)]
        self._inside = offsets[:, 0] != offsets[:, 1]
        ahead, behind = (self.rises / offsets).T
        self._curvatures = 2 * (ahead - behind) / np.where(self._inside, offsets[:, 0] - offsets[:, 1], 1)
        self.slopes = floats(ahead - self._curvatures * offsets[:, 0] / 2)
        self._room = np.where(self.slopes > 0, centre, 1 - centre)

    @property
    def promised_gain(self) -> float:
        """How far the parabolas through the probes fall within the box, summed over the axes."""
        fall, convex = np.abs(self.slopes), self._curvatures > 0
        move = np.where(convex, np.minimum(fall / np.where(convex, self._curvatures, 1), self._room), self._room)
        return float((fall * move - self._curvatures * move**2 / 2).sum())

    @property
    def hidden_gain(self) -> float:
        """How far a convex function could dip between the probes, as it does at a kink."""
        return float(self.rises[self._inside].max(initial=0))

    @property
    def steepness(self) -> float:
        """The steepest slope from the centre to a probe."""
        return float(np.abs(self.rises / self._offsets).max())

    def diagonal_way_down(self, negligible: float) -> Floats | None:
        """A lower point off the axes, beside a saddle or along a valley. Only axes that no face holds can take part."""
        free = np.flatnonzero(self._inside | (self.rises[:, 0] <= 0))
        if len(free) < 2:
            return None
        axes = np.eye(len(self._centre))[free]
        steps, rises = self._offsets[free, 0], self.rises[free, 0]
        first, second = np.triu_indices(len(free), 1)
        moves = axes[first] * steps[first, None] + axes[second] * steps[second, None]
        twists = self._rises_at(moves) - rises[first] - rises[second]
        hessian = np.diag(self._curvatures[free])
        hessian[first, second] = hessian[second, first] = twists / (steps[first] * steps[second])
        curvatures, directions = np.linalg.eigh(hessian)
        if curvatures[0] < 0:
            moves = np.vstack([moves, np.outer([self._step, -self._step], directions[:, 0] @ axes)])
        elif not hessian.any():
            # A product of three or more variables is flat to second order, and changes sign with any one of them.
            moves = np.vstack([steps, np.append(self._offsets[free[0], 1], steps[1:])]) @ axes
        elif curvatures[0] > 0:
            newton = -directions @ (self.slopes[free] @ directions / curvatures) @ axes
            # A kink passes for a curvature that allows only steps shorter than the probes, and those would creep.
            if -self.slopes @ newton / 2 > negligible and np.linalg.norm(newton) > self._step:
                moves = np.vstack([moves, newton, newton / 4])
        rises = self._rises_at(moves)
        return np.clip(self._centre + moves[np.argmin(rises)], 0, 1) if rises.min() < 0 else None

    def look_along_silent_axes(self) -> None:
        """Take longer steps where a probe changed nothing, as few digits can hide a slope.

        One long step in all those axes first tells whether the response depends on them at all. The archive keeps
        what they find.
        """
        centre, silent = self._centre, np.flatnonzero((self.rises == 0).any(axis=1))
        if not len(silent):
            return
        axes, to_far_face = np.eye(len(centre))[silent], np.where(centre < 0.5, 1 - centre, -centre)[silent]
        long_step = unequal_shares(len(silent)) / 2 * to_far_face @ axes
        if self._rises_at(long_step[None])[0] == 0:
            return
        offsets = np.hstack([_offsets(centre, step)[silent] for step in _LONGER_PROBES])
        moves = offsets[..., None] * axes[:, None]
        rises = self._rises_at(moves.reshape(-1, len(centre))).reshape(offsets.shape)
        best = moves[np.arange(len(silent)), rises.argmin(axis=1)]
        # The axes that gain alone may gain more together.
        self._rises_at(best[rises.min(axis=1) < 0].sum(axis=0, keepdims=True))

    def _rises_at(self, moves: Floats) -> Floats:
        values = self._objective(np.vstack([self._centre, self._centre + moves]))
        with np.errstate(invalid="ignore"):
            return floats(np.nan_to_num(values[1:] - values[0], posinf=0, neginf=0))
