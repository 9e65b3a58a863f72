"""Statistics through each kind of surrogate model, and bounds whose inner study or surrogate errs.

A Taylor series states no error and is always warned of, so it has no part in the ratios.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy
from integrands import FAMILIES, Integrand
from running import run
from samples import claim, index_claims, moment_claims
from scoring import Claim

KINDS = ("process", "polynomial", "series")
TAIL = 0.02
# The bounded response is f + SLOPE × deviation × e, for an interval e from 0 to 1.
SLOPE = 3


def claims(half: str, rng: np.random.Generator) -> Iterator[Claim]:
    for family in FAMILIES[half]:
        problem = family(rng, int(rng.integers(2, 6)))
        values = problem.function(_dense_points(problem, rng))
        for kind in KINDS:
            yield from _of_statistics(problem, kind, float(np.quantile(values, 1 - TAIL)), rng)
        yield from _of_inner_studies(problem, rng)
        if not problem.normal:
            yield from _of_extremes(problem, rng)


def _dense_points(problem: Integrand, rng: np.random.Generator) -> np.ndarray:
    unit = scipy.stats.qmc.Sobol(problem.dimensions, seed=rng).random(2**16)
    return scipy.special.ndtri(unit) if problem.normal else unit


def _surrogate(kind: str, dimensions: int, rng: np.random.Generator, pointers: str = "") -> str:
    """The blocks of the model 's' and its truth, with 1.5 to 6 times the runs that the fit needs."""
    blocks = f"model id_model 't' {pointers} single\nmodel id_model 's' {pointers} surrogate "
    if kind == "series":
        return blocks + "local taylor_series truth_model_pointer 't'\n"
    if kind == "process":
        form, least = "gaussian_process", 6 * dimensions
    else:
        degree = int(rng.integers(1, 4))
        form, least = f"polynomial basis_order {degree}", math.comb(dimensions + degree, degree)
    design = f"sampling samples {int(least * 1.5 * 4 ** rng.random())} seed {rng.integers(1, 10**6)}"
    return blocks + f"global {form} dace_method_pointer 'd'\nmethod id_method 'd' model_pointer 't' {design}\n"


def _of_statistics(problem: Integrand, kind: str, level: float, rng: np.random.Generator) -> Iterator[Claim]:
    """A poor fit is always warned of. That does not count here, so the errors must hold by themselves."""
    blocks, warned = _surrogate(kind, problem.dimensions, rng) + problem.variables, kind == "series"
    top = "environment top_method_pointer 'top'\nmethod id_method 'top' model_pointer 's' "
    seed = f"seed {rng.integers(1, 10**6)}"
    levels = f"response_levels {level!r} distribution complementary"
    sampling = f"sampling samples 1024 {seed} variance_based_decomp {levels} probability_levels {TAIL}"
    result = run(f"{top}{sampling}\n{blocks}", problem.function)
    yield from moment_claims(f"sampling on a {kind}", problem, result, warned=warned)
    if problem.main is not None:
        yield from index_claims(f"sampling on a {kind}", problem, result, warned=warned)
    if kind == "series":
        return
    probability, quantile = result.responses["f"].confidence
    yield _level_claim(f"sampling on a {kind}: probability", problem, TAIL, probability, TAIL)
    yield _level_claim(f"sampling on a {kind}: quantile", problem, level, quantile, problem.std)
    if kind == "process":
        result = run(f"{top}polynomial_chaos quadrature_order 6\n{blocks}", problem.function)
        yield from moment_claims("chaos on a process", problem, result, warned=False)
        result = run(f"{top}importance_sampling adapt_import samples 1000 {seed} {levels}\n{blocks}", problem.function)
        found = result.responses["f"].confidence[0]
        yield _level_claim("importance sampling on a process", problem, TAIL, found, TAIL)


def _level_claim(method: str, problem: Integrand, truth: float, row, scale: float) -> Claim:
    return Claim(method, problem.family, problem.smooth, truth, row.value, row.lower, row.upper, False, scale)


def _of_inner_studies(problem: Integrand, rng: np.random.Generator) -> Iterator[Claim]:
    """Bounds on mean + 2 deviations, whose true values are at the ends of the interval."""
    seed = f"seed {rng.integers(1, 10**6)}"
    random = problem.variables.removeprefix("variables")
    pointers = "variables_pointer 'inner'"
    simulated = f"model id_model 's' {pointers} single\n"
    inner_studies = {
        "random samples": (
            f"sampling sample_type random samples {2 ** rng.integers(5, 11)} {seed} fixed_seed",
            simulated,
        ),
        "LHS": (f"sampling samples {2 ** rng.integers(5, 11)} {seed} fixed_seed", simulated),
        "a tensor grid": (f"polynomial_chaos quadrature_order {rng.integers(2, 6)}", simulated),
        "LHS on a process": (
            f"sampling samples 512 {seed} fixed_seed",
            _surrogate("process", problem.dimensions, rng, pointers),
        ),
    }
    least = problem.mean + 2 * problem.std
    for title, (method, models) in inner_studies.items():
        deck = f"""
        environment top_method_pointer 'top'
        method id_method 'top' model_pointer 'n' local_interval_est
        model id_model 'n' variables_pointer 'outer' responses_pointer 'r' nested sub_method_pointer 'inner'
          primary_response_mapping 1 2
        variables id_variables 'outer' continuous_interval_uncertain 1 descriptors 'e' lower_bounds 0 upper_bounds 1
        responses id_responses 'r' response_functions 1 descriptors 'r'
        method id_method 'inner' model_pointer 's' {method}
        {models}
        variables id_variables 'inner' {random} continuous_state 1 descriptors 'e'
        """
        result = run(deck, lambda x: problem.function(x[:, :-1]) + SLOPE * problem.std * x[:, -1])
        truths = least, least + SLOPE * problem.std
        yield from _bound_claims(f"bounds over {title}", problem, result.responses["r"], truths)


def _of_extremes(problem: Integrand, rng: np.random.Generator) -> Iterator[Claim]:
    """The least and greatest value of the function itself over the unit box, sought on a surrogate."""
    count = problem.dimensions
    variables = f"variables continuous_interval_uncertain {count} lower_bounds {count}*0 upper_bounds {count}*1\n"
    truths = [_extreme(problem, sign, rng) for sign in (1, -1)]
    for kind in ("process", "polynomial"):
        top = (
            "environment top_method_pointer 'top'\nmethod id_method 'top' model_pointer 's' local_interval_est starts 4"
        )
        result = run(f"{top}\n{_surrogate(kind, count, rng)}{variables}", problem.function)
        yield from _bound_claims(f"bounds over a {kind}", problem, result.responses["f"], truths)


def _extreme(problem: Integrand, sign: int, rng: np.random.Generator) -> float:
    """The least of `sign` times the function, by a dense sample with its faces and corners, and then a polish."""
    points = np.clip(1.4 * _dense_points(problem, rng) - 0.2, 0, 1)
    found = scipy.optimize.minimize(
        lambda x: sign * problem.function(x[None])[0],
        points[(sign * problem.function(points)).argmin()],
        method="Nelder-Mead",
        bounds=[(0, 1)] * problem.dimensions,
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    return sign * found.fun


def _bound_claims(method: str, problem: Integrand, span, truths) -> Iterator[Claim]:
    for bound, truth in zip((span.lower, span.upper), truths, strict=True):
        yield claim(method, problem, truth, bound.value, bound.error, not bound.settled, problem.std)
