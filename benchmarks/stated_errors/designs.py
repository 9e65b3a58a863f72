"""The standard errors of robust_design, on responses of normal inputs whose moments have closed forms.

The design sets the inputs' means. The objective is the mean plus some deviations, and its truth is taken at whichever
design the search reports. Each response is a bowl, which gives the search a minimum, plus its family's term.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from running import run
from scoring import Claim

_DECK = """
environment top_method_pointer 'outer'
method id_method 'outer' model_pointer 'outer' robust_design seed {seed} max_iterations 12
model id_model 'outer' variables_pointer 'outer' responses_pointer 'outer' nested sub_method_pointer 'inner'
  primary_variable_mapping {names} secondary_variable_mapping {count}*'mean' primary_response_mapping 1 {weight}
variables id_variables 'outer' continuous_design {count} initial_point {start}
  lower_bounds {count}*-2 upper_bounds {count}*2
responses id_responses 'outer' objective_functions 1 descriptors 'F'
method id_method 'inner' model_pointer 'inner'
  polynomial_chaos expansion_order {order} collocation_points {points} seed {seed}
model id_model 'inner' variables_pointer 'inner' responses_pointer 'simulator' single
variables id_variables 'inner' normal_uncertain {count} descriptors {names} means {count}*0
  std_deviations {count}*{deviation}
"""


@dataclass(frozen=True)
class Family:
    """`profile` is a function of one weighted sum of the inputs. If it is not smooth, its corner is at zero."""

    name: str
    smooth: bool
    profile: Callable[[np.ndarray], np.ndarray]


# The rules for errors were chosen on the first half. The manual reports the second.
FAMILIES = {
    "tuning": (
        Family("quadratic", True, np.square),
        Family("cubic", True, lambda t: t**3 / 4),
        Family("exponential", True, np.exp),
        Family("ripple", True, lambda t: np.sin(12 * t) / 4),
        Family("hinge", False, lambda t: 2 * np.maximum(t, 0)),
    ),
    "report": (
        Family("tilted bowl", True, lambda t: t),
        Family("quartic", True, lambda t: t**4),
        Family("wave", True, lambda t: np.cos(3 * t)),
        Family("peak", True, lambda t: 1 / (1 + 4 * t**2)),
        Family("step", False, lambda t: np.where(t > 0, 0.5, 0.0)),
    ),
}


@dataclass(frozen=True)
class Response:
    """|x - centre|² + profile(direction · x - offset), where `direction` has unit length."""

    profile: Callable[[np.ndarray], np.ndarray]
    centre: np.ndarray
    direction: np.ndarray
    offset: float

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.square(points - self.centre).sum(axis=1) + self.profile(points @ self.direction - self.offset)

    def moments(self, means: np.ndarray, deviation: float) -> tuple[float, float]:
        """The mean and deviation. Across the direction the bowl is a noncentral chi-square; along it, an integral."""
        along = (means - self.centre) @ self.direction
        across = np.square(means - self.centre).sum() - along**2
        others, place = len(means) - 1, means @ self.direction - self.offset
        # Gauss-Legendre rules on each side of the corner, out to ten deviations.
        corner = np.clip(-place / deviation, -10, 10)
        nodes, weights = scipy.special.roots_sh_legendre(300)
        normals = np.r_[-10 + (corner + 10) * nodes, corner + (10 - corner) * nodes]
        weights = np.r_[(corner + 10) * weights, (10 - corner) * weights] * scipy.stats.norm.pdf(normals)
        values = (along + deviation * normals) ** 2 + self.profile(place + deviation * normals)
        mean = weights @ values
        variance = weights @ (values - mean) ** 2 + 4 * across * deviation**2 + 2 * others * deviation**4
        return mean + across + others * deviation**2, variance**0.5


def claims(half: str, rng: np.random.Generator) -> Iterator[Claim]:
    for family in FAMILIES[half]:
        count, order = int(rng.integers(1, 5)), int(rng.integers(2, 4))
        direction = rng.normal(size=count)
        direction /= np.linalg.norm(direction)
        response = Response(family.profile, rng.uniform(-0.7, 0.7, count), direction, rng.uniform(-0.5, 0.5))
        deviation, weight = rng.uniform(0.1, 0.5), rng.choice([0, 1, 3])
        deck = _DECK.format(
            seed=rng.integers(1, 10**6),
            names=" ".join(f"'x{k}'" for k in range(count)),
            count=count,
            weight=weight,
            start=" ".join(map(str, rng.uniform(-1.5, 1.5, count))),
            order=order,
            points=max(2 * scipy.special.comb(count + order, order, exact=True), 15),
            deviation=deviation,
        )
        study = run(deck, response)
        result = study.method
        mean, std = response.moments(np.array(list(result.best[0].parameters.values())), deviation)
        value, error = result.objective, 1.96 * result.standard_errors["F"]
        yield Claim(
            method="robust_design",
            family=family.name,
            smooth=family.smooth,
            truth=mean + weight * std,
            value=value,
            lower=value - error,
            upper=value + error,
            # No warning of robust_design is about the error of its objective.
            warned=False,
            scale=std,
        )
