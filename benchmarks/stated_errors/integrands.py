"""Random functions of independent inputs, with their exact means, deviations and Sobol indices.

Genz's six families are from "Testing multidimensional integration routines" (1984). Each function here is a sum of
products of one-variable factors, or a function of one weighted sum, so one-dimensional quadrature gives its moments.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Integrand:
    """The inputs are standard normal if `normal`, and otherwise uniform on [0, 1].

    `main` and `total` are the Sobol indices, where they are known.
    """

    family: str
    smooth: bool
    dimensions: int
    normal: bool
    function: Function
    mean: float
    std: float
    main: np.ndarray | None = None
    total: np.ndarray | None = None

    @property
    def variables(self) -> str:
        """The deck's variables block."""
        count = self.dimensions
        if self.normal:
            return f"variables normal_uncertain {count} means {count}*0 std_deviations {count}*1\n"
        return f"variables uniform_uncertain {count} lower_bounds {count}*0 upper_bounds {count}*1\n"


def _rule(normal: bool, corner: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of one input. A uniform's rule is split at the `corner` where its factor is not smooth."""
    if normal:
        nodes, weights = scipy.special.roots_hermitenorm(120)
        return nodes, weights / weights.sum()
    nodes, weights = scipy.special.roots_sh_legendre(120)
    corner = 0.5 if corner is None else corner
    return np.r_[corner * nodes, corner + (1 - corner) * nodes], np.r_[corner * weights, (1 - corner) * weights]


def _separable(family, smooth, factors, amounts, *, normal=False, corners=None) -> Integrand:
    """The sum over t of amounts[t] times the product over i of factors(x)[:, t, i].

    The factors may be complex, as long as the sum is real. `factors` maps (points, variables) to (points, terms,
    variables), and `corners` has an entry for each variable.
    """
    rules = [_rule(normal, corner) for corner in corners]
    nodes, weights = (np.column_stack(part) for part in zip(*rules, strict=True))
    table = factors(nodes)
    first = np.einsum("pi,pti->ti", weights, table)
    kept = np.einsum("pi,psi,pti->sti", weights, table, table)
    averaged = first[:, None] * first
    mean = float((amounts @ first.prod(axis=1)).real)

    def variance_of(varied: np.ndarray) -> float:
        """The variance of the conditional mean, given the `varied` inputs."""
        return float((amounts @ np.where(varied, kept, averaged).prod(axis=2) @ amounts).real) - mean**2

    alone = np.eye(len(corners), dtype=bool)
    variance = variance_of(np.ones(len(corners), dtype=bool))
    main = np.array([variance_of(one) for one in alone]) / variance
    total = 1 - np.array([variance_of(~one) for one in alone]) / variance

    def function(x: np.ndarray) -> np.ndarray:
        return (factors(x).prod(axis=2) @ amounts).real

    return Integrand(family, smooth, len(corners), normal, function, mean, variance**0.5, main, total)


def _product(family, smooth, factor, count, *, normal=False, corners=None) -> Integrand:
    corners = [None] * count if corners is None else corners
    return _separable(family, smooth, lambda x: factor(x)[:, None], np.ones(1), normal=normal, corners=corners)


def _rates(rng: np.random.Generator, count: int, least: float, most: float) -> np.ndarray:
    """Unequal positive numbers whose length, as a vector, is between `least` and `most`."""
    rates = rng.uniform(0.1, 1, count) * rng.uniform(0.5, 1) ** rng.permutation(count)
    return rates * rng.uniform(least, most) / np.linalg.norm(rates)


def oscillatory(rng: np.random.Generator, count: int) -> Integrand:
    rates, phase = _rates(rng, count, 1, 5), np.exp(2j * np.pi * rng.random())

    def factors(x):
        return np.exp(1j * np.stack([rates * x, -rates * x], axis=1))

    return _separable("oscillatory", True, factors, np.array([phase, 1 / phase]) / 2, corners=[None] * count)


def product_peak(rng: np.random.Generator, count: int) -> Integrand:
    rates, centre = _rates(rng, count, 0.7, 2.5), rng.random(count)
    return _product("product peak", True, lambda x: 1 / (1 + (rates * (x - centre)) ** 2), count)


def corner_peak(rng: np.random.Generator, count: int) -> Integrand:
    """(1 + a·x)^-(d + 1) is a gamma mixture of exp(-t a·x), which Laguerre's rule makes a finite sum."""
    rates = _rates(rng, count, 0.3, 1.5) / count
    times, weights = scipy.special.roots_genlaguerre(40, count)

    def factors(x):
        return np.exp(-times[:, None] * (rates * x)[:, None])

    return _separable("corner peak", True, factors, weights / weights.sum(), corners=[None] * count)


def gaussian_peak(rng: np.random.Generator, count: int) -> Integrand:
    rates, centre = _rates(rng, count, 0.7, 2.5), rng.random(count)
    return _product("Gaussian peak", True, lambda x: np.exp(-((rates * (x - centre)) ** 2)), count)


def continuous(rng: np.random.Generator, count: int) -> Integrand:
    rates, centre = _rates(rng, count, 0.7, 4), rng.random(count)
    return _product("continuous", False, lambda x: np.exp(-rates * np.abs(x - centre)), count, corners=centre)


def discontinuous(rng: np.random.Generator, count: int) -> Integrand:
    rates, ends = _rates(rng, count, 0.7, 3), np.r_[rng.uniform(0.3, 0.95, 2), np.ones(count - 2)]
    return _product("discontinuous", False, lambda x: np.exp(rates * x) * (x <= ends), count, corners=ends)


def exponential(rng: np.random.Generator, count: int) -> Integrand:
    """A lognormal response of normal inputs."""
    rates = _rates(rng, count, 0.15, 0.7)
    return _product("exponential", True, lambda x: np.exp(rates * x), count, normal=True)


def powers(rng: np.random.Generator, count: int) -> Integrand:
    """A product of roots and reciprocals, as in most formulas of engineering. Each is singular not far away."""
    rates, exponents = _rates(rng, count, 0.7, 4), rng.choice([-1, -0.5, 0.5, 1.5], count)
    return _product("powers", True, lambda x: (1 + rates * x) ** exponents, count)


def wave(rng: np.random.Generator, count: int) -> Integrand:
    """An oscillation in normal inputs, whose polynomials converge slowly in the tails."""
    rates, phase = _rates(rng, count, 0.3, 1.2), np.exp(2j * np.pi * rng.random())

    def factors(x):
        return np.exp(1j * np.stack([rates * x, -rates * x], axis=1))

    amounts = np.array([phase, 1 / phase]) / 2
    return _separable("wave", True, factors, amounts, normal=True, corners=[None] * count)


def _monomials(family: str, rng: np.random.Generator, count: int, *, normal: bool) -> Integrand:
    """A plane, plus a few products of centred inputs. Such a product vanishes on the axes of a sparse grid."""
    powers = np.eye(count, dtype=int)
    for _ in range(rng.integers(1, 4)):
        chosen = rng.choice(count, rng.integers(2, min(count, 4) + 1), replace=False)
        powers = np.vstack([powers, np.isin(np.arange(count), chosen)])
    amounts = np.r_[_rates(rng, count, 1, 1), rng.normal(0, 0.5, len(powers) - count)]

    def factors(x):
        return (x if normal else (x - 0.5) * 12**0.5)[:, None] ** powers

    return _separable(family, True, factors, amounts, normal=normal, corners=[None] * count)


def normal_products(rng: np.random.Generator, count: int) -> Integrand:
    return _monomials("products of normals", rng, count, normal=True)


def uniform_products(rng: np.random.Generator, count: int) -> Integrand:
    return _monomials("products of uniforms", rng, count, normal=False)


def _ridge(family: str, rng: np.random.Generator, count: int, profile: Function, corner: float) -> Integrand:
    """A function of one standard normal, which is a weighted sum of the inputs."""
    direction = _rates(rng, count, 1, 1) * rng.choice([-1, 1], count)

    def moment(power: int) -> float:
        return scipy.integrate.quad(lambda z: profile(z) ** power * scipy.stats.norm.pdf(z), -12, 12, points=[corner])[
            0
        ]

    std = (moment(2) - moment(1) ** 2) ** 0.5
    return Integrand(family, False, count, True, lambda x: profile(x @ direction), moment(1), std)


def hinge(rng: np.random.Generator, count: int) -> Integrand:
    corner = rng.uniform(-1, 1.5)
    return _ridge("hinge", rng, count, lambda z: np.maximum(z - corner, 0), corner)


def sloped_hinge(rng: np.random.Generator, count: int) -> Integrand:
    """A plane whose slope changes, as where a material yields."""
    corner, change = rng.uniform(-1, 2), rng.uniform(0.3, 3)
    return _ridge("sloped hinge", rng, count, lambda z: z + change * np.maximum(z - corner, 0), corner)


# The rules for errors were chosen on the first half. The manual reports the second.
FAMILIES = {
    "tuning": (oscillatory, product_peak, exponential, powers, uniform_products, continuous, hinge),
    "report": (corner_peak, gaussian_peak, wave, normal_products, discontinuous, sloped_hinge),
}
