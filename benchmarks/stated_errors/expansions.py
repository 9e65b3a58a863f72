"""Means, deviations, Sobol indices and probabilities from every kind of expansion."""

import math
from collections.abc import Iterator

import numpy as np
import scipy
from integrands import FAMILIES, Integrand
from running import run
from scoring import Claim

_MOST_POINTS = 1500
_TAIL = 0.1
_COARSE_MODEL = """model id_model 'ensemble' surrogate ensemble truth_model_pointer 'both'
model id_model 'both' single solution_level_control 'fine' solution_level_cost 1 10
"""


def claims(half: str, rng: np.random.Generator) -> Iterator[Claim]:
    for family in FAMILIES[half]:
        problem = family(rng, int(rng.integers(2, 9)))
        level = _level(problem)
        for title, method in _methods(problem, rng):
            yield from _claims(title, method, problem, level, int(rng.integers(1, 10**6)))


def _methods(problem: Integrand, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """A title and a method block for each kind of expansion, in a random size that suits the problem."""
    count = problem.dimensions

    def pick(*options):
        return options[rng.integers(len(options))]

    def sparse() -> str:
        return f"sparse_grid_level {rng.integers(1, 5 if count < 5 else 4)} {pick('nested', 'non_nested')}"

    def order(most_terms: int) -> int:
        return pick(*(k for k in range(2, 7) if k == 2 or math.comb(count + k, k) <= most_terms))

    if sizes := [size for size in range(3, 8) if size**count <= _MOST_POINTS]:
        yield "tensor grid", f"polynomial_chaos quadrature_order {pick(*sizes)}"
        yield "ordered collocation", f"stoch_collocation quadrature_order {sizes[-1]} ordered_collocation"
    yield "sparse grid", f"polynomial_chaos {sparse()}"
    yield "sparse grid, validated", f"polynomial_chaos {sparse()} validation_points {pick(10, 20)}"
    yield "sparse collocation", f"stoch_collocation {sparse()}"
    yield "total order on a grid", f"polynomial_chaos {sparse()} synchronized_total_order"
    yield "cubature", f"polynomial_chaos cubature_integrand {pick(3, 5)}"
    yield "two fidelities", f"multifidelity_polynomial_chaos sparse_grid_level_sequence 3 {pick(1, 2)}"
    tolerance = f"convergence_tolerance {pick(1e-3, 1e-4, 1e-5)} max_refinement_iterations 40"
    start = "polynomial_chaos sparse_grid_level 0 p_refinement"
    yield "generalised refinement", f"{start} dimension_adaptive generalized {tolerance}"
    if count <= 4:
        yield (
            "uniform refinement",
            f"{start} uniform convergence_tolerance {pick(1e-2, 1e-3)} max_refinement_iterations 5",
        )
    if not problem.normal:
        yield "piecewise collocation", f"stoch_collocation piecewise sparse_grid_level {pick(2, 3, 4)}"
    if not problem.normal and count <= 4:
        local = f"h_refinement local_adaptive convergence_tolerance {pick(1e-2, 3e-3)} max_refinement_iterations 6"
        yield "local refinement", f"stoch_collocation sparse_grid_level 1 {local}"
    yield "least squares", f"polynomial_chaos expansion_order {order(150)} collocation_ratio {pick(2, 3)}"
    yield "sparse regression", f"polynomial_chaos collocation_points {pick(10, 20) * count}"
    yield "least interpolation", f"polynomial_chaos orthogonal_least_interpolation collocation_points {15 * count}"
    yield "coefficients by sampling", f"polynomial_chaos expansion_order 2 expansion_samples {pick(300, 1000) * count}"
    if count <= 5:
        yield "active all, sparse grid", f"polynomial_chaos {sparse()}"
        yield "active all, regression", f"polynomial_chaos expansion_order {order(150)} collocation_ratio 2"


def _level(problem: Integrand) -> tuple[float, float]:
    """A level near the upper tenth of the response, and the probability below it by 2^18 quasi-random points."""
    unit = scipy.stats.qmc.Sobol(problem.dimensions, seed=0).random(2**18)
    values = problem.function(scipy.special.ndtri(unit) if problem.normal else unit)
    level = float(np.quantile(values, 1 - _TAIL)) + 1e-3 * problem.std
    return level, float((values <= level).mean())


def _claims(title: str, method: str, problem: Integrand, level: tuple[float, float], seed: int) -> Iterator[Claim]:
    variables, function = problem.variables, problem.function
    if title.startswith("active all"):
        # The design variable stretches the response, and leaves it as it is at its initial value.
        variables += "active all continuous_design 1 lower_bounds -1 upper_bounds 1 initial_point 0.7\n"

        def function(x):
            return problem.function(x[:, 1:]) * np.exp(0.3 * (x[:, 0] - 0.7))

    if title == "two fidelities":
        variables += f"discrete_state_set integer 1 descriptors 'fine' elements 0 1\n{_COARSE_MODEL}"
        method += " model_pointer 'ensemble'"

        def function(x):
            return problem.function(x[:, :-1]) * np.where(x[:, -1] == 1, 1, 0.95)

    result = run(
        f"method {method} seed {seed} variance_based_decomp response_levels {level[0]!r}\n{variables}", function
    )
    found = result.responses["f"]
    # An error that is not known is said to be so, which counts as a warning.
    warned = bool(result.warnings) or math.isnan(found.error)

    def claim(figure: str, truth: float, value: float, error: float | None, scale: float) -> Claim:
        error = math.nan if error is None else error
        return Claim(
            title, problem.family, problem.smooth, truth, value, value - error, value + error, warned, scale, figure
        )

    yield claim("mean", problem.mean, found.mean, found.mean_error, problem.std)
    yield claim("deviation", problem.std, found.std, found.std_error, problem.std)
    (row,) = found.confidence
    yield Claim(
        title, problem.family, problem.smooth, level[1], row.value, row.lower, row.upper, warned, 1, "probability"
    )
    if problem.main is not None and not title.startswith("active all"):
        sobol, k = found.sobol, seed % problem.dimensions
        name = list(sobol.main)[k]
        yield claim("main index", problem.main[k], sobol.main[name], (sobol.main_error or {}).get(name), 1)
        yield claim("total index", problem.total[k], sobol.total[name], (sobol.total_error or {}).get(name), 1)
