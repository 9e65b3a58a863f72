"""Means, deviations and Sobol indices from random, Latin hypercube and Sobol' samples."""

from collections.abc import Iterator

import numpy as np
from integrands import FAMILIES, Integrand
from running import run
from scoring import Claim

DESIGNS = {"random": "random", "lhs": "LHS", "low_discrepancy": "Sobol'"}


def claims(half: str, rng: np.random.Generator) -> Iterator[Claim]:
    for family in FAMILIES[half]:
        problem = family(rng, int(rng.integers(2, 9)))
        for design, title in DESIGNS.items():
            method = f"method sampling sample_type {design} seed {rng.integers(1, 10**6)} samples"
            plain = run(f"{method} {2 ** rng.integers(5, 12)}\n{problem.variables}", problem.function)
            yield from moment_claims(f"sampling, {title}", problem, plain, warned=bool(plain.warnings))
            if problem.main is None:
                continue
            for kind in ("pick_and_freeze", "binned"):
                deck = f"{method} {2 ** rng.integers(6, 12)} variance_based_decomp vbd_sampling_method {kind}\n"
                found = run(deck + problem.variables, problem.function)
                name = f"sampling, {title}, {kind.replace('_', ' ')}"
                yield from index_claims(name, problem, found, warned=bool(found.warnings))


def claim(method: str, problem: Integrand, truth: float, value: float, error: float, warned: bool, scale: float):
    return Claim(method, problem.family, problem.smooth, truth, value, value - error, value + error, warned, scale)


def moment_claims(method: str, problem: Integrand, result, *, warned: bool) -> Iterator[Claim]:
    found = result.responses["f"]
    yield claim(f"{method}: mean", problem, problem.mean, found.mean, found.mean_error, warned, problem.std)
    yield claim(f"{method}: deviation", problem, problem.std, found.std, found.std_error, warned, problem.std)


def index_claims(method: str, problem: Integrand, result, *, warned: bool) -> Iterator[Claim]:
    sobol = result.responses["f"].sobol
    for kind in ("main", "total"):
        if indices := getattr(sobol, kind):
            errors = getattr(sobol, f"{kind}_error")
            for name, truth in zip(indices, getattr(problem, kind), strict=True):
                yield claim(f"{method}: {kind} index", problem, truth, indices[name], errors[name], warned, 1.0)
