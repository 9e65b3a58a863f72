"""The stated errors of small probabilities and of their quantiles, on random limit states in 2 to 100 variables."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from limit_states import FAMILIES, LimitState
from running import run
from scoring import Claim

_FORM = "local_reliability mpp_search no_approx"
_REFINED_FORM = f"{_FORM} integration first_order probability_refinement"
# In more variables a second-order grid and the hybrid estimate each take longer than all the rest. The expansion is
# then of first order, and the hybrid estimate, which seldom settles on that, is left out.
_FEW_VARIABLES = 10
_SAMPLING = {
    "import": "importance_sampling import",
    "adapt_import": "importance_sampling adapt_import",
    "mm_adapt_import": "importance_sampling mm_adapt_import",
    "subset_simulation": "importance_sampling subset_simulation",
}
_REFINING = {"FORM, refined by import": "import", "FORM, refined by mm_adapt_import": "mm_adapt_import"}


def claims(half: str, rng: np.random.Generator) -> Iterator[Claim]:
    """Each study is asked either for the probability of margin 0, or for the quantile that lies there."""
    for family in FAMILIES[half]:
        problem = family(rng, round(2 * 50 ** rng.random()))
        seed = f"seed {rng.integers(1, 10**6)}"
        yield _sampled("plain sampling", f"sampling samples 5000 {seed}", _within_reach(problem, rng), rng)
        for title, method in _SAMPLING.items():
            yield _sampled(title, f"{method} {seed}", problem, rng)
        for title, scheme in _REFINING.items():
            yield _refined_form(title, f"{_REFINED_FORM} {scheme} {seed}", problem, rng)
        yield _approximated("FORM", _FORM, problem)
        yield _approximated("SORM", f"{_FORM} integration second_order", problem)
        is_small = problem.dimensions <= _FEW_VARIABLES
        chaos = f"polynomial_chaos sparse_grid_level {2 if is_small else 1} {seed}"
        yield _sampled("expansion, refined by import", f"{chaos} probability_refinement import", problem, rng)
        if is_small:
            yield _sampled("hybrid estimate", f"{chaos} hybrid_estimate max_simulations 250", problem, rng)


def _within_reach(problem: LimitState, rng: np.random.Generator) -> LimitState:
    """The same margin from a level whose probability plain samples can resolve."""
    probability = 10 ** rng.uniform(-2.7, -1.5)
    level = scipy.optimize.brentq(lambda z: problem.cdf(z) - probability, -100, 100)
    return replace(problem, function=lambda x: problem.function(x) - level, cdf=lambda z: problem.cdf(z + level))


def _level(problem: LimitState, rng: np.random.Generator) -> str:
    return "response_levels 0" if rng.random() < 0.5 else f"probability_levels {problem.cdf(0.0):.17g}"


def _claim(title: str, problem: LimitState, truth: float, figures: tuple[float, float, float], warned: bool) -> Claim:
    """`figures` are the value and its interval. A quantile's truth is 0, and its scale that of the margins."""
    return Claim(title, problem.family, problem.smooth, truth, *figures, warned, truth or 1.0)


def _sampled(title: str, method: str, problem: LimitState, rng: np.random.Generator) -> Claim:
    result = run(f"method {method} {_level(problem, rng)}\n{problem.variables}", problem.function)
    (row,) = result.responses["f"].confidence
    truth = problem.cdf(0.0) if row.given == "response" else 0.0
    # A warning of the expansion as a whole is not one of this level.
    warnings = [text for text in result.warnings if not method.startswith("polynomial_chaos") or "'f' at" in text]
    return _claim(title, problem, truth, (row.value, row.lower, row.upper), bool(warnings or row.remark))


def _refined_form(title: str, method: str, problem: LimitState, rng: np.random.Generator) -> Claim:
    """The interval is that of the probability at the row's response, whichever of the two was asked for."""
    result = run(f"method {method} {_level(problem, rng)}\n{problem.variables}", problem.function)
    (level,) = result.responses["f"].levels
    if (found := level.sampled) is None or level.response is None:
        return _claim(title, problem, problem.cdf(0.0), (math.nan,) * 3, bool(result.warnings))
    figures = (found.probability, found.lower, found.upper)
    return _claim(title, problem, problem.cdf(level.response), figures, bool(result.warnings))


def _approximated(title: str, method: str, problem: LimitState) -> Claim:
    """It states no interval, so only the remark that says so, or a warning, can cover it."""
    deck = f"method {method} response_levels 0\n{problem.variables}"
    result = run(deck, problem.function, hessians="quasi_hessians")
    (level,) = result.responses["f"].levels
    figures = (level.probability or math.nan, math.nan, math.nan)
    return _claim(title, problem, problem.cdf(0.0), figures, bool(level.approximation or result.warnings))
