"""Random limit states of independent standard normal inputs, with their exact distributions.

Each depends on the inputs through a few orthonormal combinations, so one-dimensional quadrature gives the probability
of any level. A margin of 0 or less is failure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class LimitState:
    """`cdf` gives the probability of a margin at or below a level."""

    family: str
    smooth: bool
    dimensions: int
    function: Function
    cdf: Callable[[float], float]

    @property
    def variables(self) -> str:
        """The deck's variables block."""
        count = self.dimensions
        return f"variables normal_uncertain {count} means {count}*0 std_deviations {count}*1\n"


def _directions(rng: np.random.Generator, count: int, number: int) -> np.ndarray:
    """Orthonormal columns. In half the problems all inputs matter alike, and in the others a few matter most."""
    sizes = np.ones(count) if rng.random() < 0.5 else 1 / (1 + rng.permutation(count))
    return np.linalg.qr(sizes[:, None] * rng.standard_normal((count, number)))[0]


def _index(rng: np.random.Generator) -> float:
    return rng.uniform(2.5, 4.8)


def plane(rng: np.random.Generator, count: int) -> LimitState:
    index, direction = _index(rng), _directions(rng, count, 1)[:, 0]
    return LimitState("plane", True, count, lambda x: index - x @ direction, lambda level: ndtr(level - index))


def exponential_plane(rng: np.random.Generator, count: int) -> LimitState:
    """A lognormal load against a fixed strength. The limit state is a plane, but the margin is far from linear."""
    index, direction, rate = _index(rng), _directions(rng, count, 1)[:, 0], rng.uniform(0.1, 0.5)

    def cdf(level: float) -> float:
        return ndtr(-index - np.log1p(-level) / rate) if level < 1 else 1.0

    return LimitState("exponential plane", True, count, lambda x: -np.expm1(rate * (x @ direction - index)), cdf)


def _paraboloid(family: str, rng: np.random.Generator, count: int, curved: int, curvature: float) -> LimitState:
    """It bends away from the origin, if `curvature` is positive, along `curved` directions."""
    index, directions = _index(rng), _directions(rng, count, curved + 1)
    # The bend would move the probability far from that of the index, if the mean of the squares were left in.
    offset = index - curvature * (curved - 1) / 2

    def function(x: np.ndarray) -> np.ndarray:
        along = x @ directions
        return offset - along[:, 0] + curvature * (along[:, 1:] ** 2).sum(axis=1) / 2

    radii, weights = scipy.special.roots_sh_legendre(400)
    radii = 20 * radii
    weights = 20 * weights * scipy.stats.chi.pdf(radii, curved)
    return LimitState(family, True, count, function, lambda z: weights @ ndtr(z - offset - curvature * radii**2 / 2))


def parabola(rng: np.random.Generator, count: int) -> LimitState:
    """Where it bends towards the origin more than a sphere does, it has two most probable points."""
    return _paraboloid("parabola", rng, count, 1, rng.uniform(-0.5, 1))


def paraboloid(rng: np.random.Generator, count: int) -> LimitState:
    curved = int(rng.integers(1, count))
    return _paraboloid("paraboloid", rng, count, curved, rng.uniform(-0.3, 0.8) / curved**0.5)


def _series(family: str, rng: np.random.Generator, count: int, slopes: np.ndarray) -> LimitState:
    """The least of several planes. They lie on both sides of orthogonal axes, and the first two on different ones."""
    number = len(slopes)
    indices = _index(rng) + rng.uniform(0, 0.6, number)
    axis_count = min(count, max(2, number - int(rng.integers(2))))
    axes, sides = np.arange(number) % axis_count, np.where(np.arange(number) < axis_count, 1, -1)
    normals = _directions(rng, count, axis_count)[:, axes] * sides

    def cdf(level: float) -> float:
        on_each_axis = np.minimum(np.bincount(axes, ndtr(level / slopes - indices)), 1 - 1e-16)
        return -np.expm1(np.log1p(-on_each_axis).sum())

    return LimitState(family, False, count, lambda x: (slopes * (indices - x @ normals)).min(axis=1), cdf)


def two_planes(rng: np.random.Generator, count: int) -> LimitState:
    return _series("two planes", rng, count, np.ones(2))


def several_planes(rng: np.random.Generator, count: int) -> LimitState:
    return _series("several planes", rng, count, rng.uniform(0.7, 1.4, rng.integers(3, 5)))


def steep_branch(rng: np.random.Generator, count: int) -> LimitState:
    """Two ways to fail whose margins have other units. The steeper one shows in no margin until it nearly fails."""
    return _series("steep branch", rng, count, np.array([1, rng.uniform(3, 30)]))


def steep_branches(rng: np.random.Generator, count: int) -> LimitState:
    return _series("steep branches", rng, count, np.array([1, *10 ** rng.uniform(0.3, 2, 2)]))


def both_tails(rng: np.random.Generator, count: int) -> LimitState:
    """A smooth margin that fails on either side of a band, which is a little off centre."""
    index, direction, shift = _index(rng), _directions(rng, count, 1)[:, 0], rng.uniform(0.02, 0.3)

    def cdf(level: float) -> float:
        half_width = max(index**2 - level, 0) ** 0.5
        return ndtr(shift - half_width) + ndtr(-shift - half_width)

    return LimitState("both tails", True, count, lambda x: index**2 - (x @ direction - shift) ** 2, cdf)


def saddle(rng: np.random.Generator, count: int) -> LimitState:
    """A product of two combinations, as of a load and its lever. It fails in two opposite quadrants."""
    index, directions, shift = _index(rng), _directions(rng, count, 2), rng.uniform(0.02, 0.3)

    def function(x: np.ndarray) -> np.ndarray:
        first, second = (x @ directions).T
        return index**2 / 2 - first * (second + shift)

    sizes, weights = scipy.special.roots_sh_legendre(400)
    sizes = 12 * sizes
    weights = 12 * weights * scipy.stats.norm.pdf(sizes)

    def cdf(level: float) -> float:
        needed = (index**2 / 2 - level) / sizes
        return weights @ (ndtr(shift - needed) + ndtr(-shift - needed))

    return LimitState("saddle", True, count, function, cdf)


# The rules were chosen on the first half. The manual reports the second.
FAMILIES = {
    "tuning": (plane, parabola, two_planes, steep_branch, both_tails),
    "report": (exponential_plane, paraboloid, several_planes, steep_branches, saddle),
}
