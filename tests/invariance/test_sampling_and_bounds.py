"""Sampling, screening, studies, bounds and surrogates give one answer, whatever an input's unit and origin.

The simulator converts x back to its plain form, so each study is the same problem in every unit.
"""

from dataclasses import dataclass

import numpy as np
import pytest


@dataclass(frozen=True)
class Unit:
    """The deck's x is `scale` × (plain x + `shift`). Plain deviations and widths are about 1."""

    scale: float = 1.0
    shift: float = 0.0

    def __call__(self, *plain):
        return " ".join(repr(self.scale * (value + self.shift)) for value in plain)

    def size(self, plain):
        return repr(self.scale * plain)


SIMULATOR = """
import numpy as np
def run(request):
    given = request["values"]
    x, y = given["x"] / {scale} - {shift}, given["y"]
    return {{"fns": (np.sin(3 * x + 0.4) + (y - 0.3) ** 2 * (1 + x / 4))[:, None]}}
"""
BLOCKS = """
interface python vectorized analysis_drivers '{module}:run'
responses response_functions 1 descriptors 'f' {derivatives}
"""
XY = "descriptors 'x' 'y'"
RANDOM = {
    "normal": lambda u: f"normal_uncertain 2 {XY} means {u(0.2)} 0 std_deviations {u.size(0.3)} 1",
    "uniform": lambda u: f"uniform_uncertain 2 {XY} lower_bounds {u(0)} 0 upper_bounds {u(1)} 1",
    "triangular": lambda u: (
        f"triangular_uncertain 2 {XY} modes {u(0.3)} 0.5 lower_bounds {u(0)} 0 upper_bounds {u(1)} 1"
    ),
    "cut normal": lambda u: f"{RANDOM['normal'](u)} lower_bounds {u(-0.2)} -2 upper_bounds {u(1)} 2",
    "correlated": lambda u: f"{RANDOM['normal'](u)} uncertain_correlation_matrix 1 0.4 0.4 1",
}
SURROGATES = [
    "global gaussian_process",
    "global gaussian_process use_derivatives",
    "global polynomial cubic",
    "global polynomial quadratic use_derivatives",
    "global polynomial quadratic correction additive first_order",
    "global polynomial quadratic correction multiplicative second_order",
    "local taylor_series",
    "multipoint tana",
]
SEARCHES = {
    "ego": "global_{} seed 1",
    "sbgo": "global_{} seed 1 sbgo",
    "ego with gradients": "global_{} seed 1 ego use_derivatives",
    "ea": "global_{} seed 1 ea",
    "direct": "global_{} direct max_function_evaluations 600",
    "lhs": "global_{} seed 1 lhs samples 200",
    "sqp": "local_{} starts 3",
}


def intervals(u):
    return f"continuous_interval_uncertain 2 {XY} lower_bounds {u(0)} 0 upper_bounds {u(1)} 1"


@pytest.fixture
def unchanged(folder):
    """Checks that the `figures` of the study `deck(unit)` are the same in other units as in the plain one."""

    def check(deck, figures, tolerance=1e-6, derivatives="no_gradients"):
        def answer(module, unit):
            folder.write(f"{module}.py", SIMULATOR.format(**vars(unit)))
            result = folder.run(deck(unit) + BLOCKS.format(module=module, derivatives=derivatives))
            return np.hstack([*figures(result), len(result.warnings)])

        plain = answer("plain", Unit())
        assert np.isfinite(plain[0])
        for name, unit in {"small": Unit(1e-12), "large": Unit(1e12), "moved": Unit(1, 1e6)}.items():
            assert answer(name, unit) == pytest.approx(plain, rel=tolerance, abs=tolerance, nan_ok=True), name

    return check


def sampled(result):
    f = result.responses["f"]
    parts = (f.sobol.main, f.sobol.total, f.sobol.main_error, f.sobol.total_error or {})
    levels = [end for row in f.confidence for end in (row.value, row.lower, row.upper)]
    moments = [f.mean, f.std, f.skewness, f.mean_error, f.std_error, *f.mean_interval, *f.std_interval]
    correlations = result.method.correlations
    return [moments, levels, correlations.simple.ravel(), correlations.partial.ravel(), *([*p.values()] for p in parts)]


def bounds(result):
    spans = [span for found in result.responses.values() for span in getattr(found, "cells", [found])]
    ends = [bound for span in spans for bound in (span.lower, span.upper)]
    return [(bound.value, bound.error or 0, bound.converged, bool(bound.settled)) for bound in ends]


SAMPLING = "sampling samples 128 seed 1 response_levels 1 probability_levels 0.9 variance_based_decomp"


@pytest.mark.parametrize("variables", RANDOM)
@pytest.mark.parametrize("design", ["sample_type random", "sample_type low_discrepancy", "vbd_sampling_method binned"])
def test_sampling(unchanged, variables, design):
    unchanged(lambda u: f"method {SAMPLING} {design} variables {RANDOM[variables](u)}", sampled)


@pytest.mark.parametrize("variables", ["normal", "uniform", "cut normal"])
def test_morris(unchanged, variables):
    def effects(result):
        return [(own.mean, own.std, own.modified_mean) for own in result.responses["f"].values()]

    unchanged(lambda u: f"method psuade_moat samples 24 seed 1 variables {RANDOM[variables](u)}", effects)


@pytest.mark.parametrize(
    "study",
    [
        lambda u: f"list_parameter_study list_of_points {u(0.1)} 0.2 {u(0.1001)} 0.2",
        lambda u: f"vector_parameter_study final_point {u(0.9)} 1 num_steps 4",
        lambda u: f"vector_parameter_study step_vector {u.size(0.01)} 0 num_steps 4",
        lambda u: f"centered_parameter_study step_vector {u.size(0.1)} 0.1 steps_per_variable 2 1",
        lambda u: "multidim_parameter_study partitions 3 2",
    ],
    ids=["list", "to a point", "by steps", "centered", "grid"],
)
def test_parameter_studies(unchanged, study):
    def traces(result):
        return [result.responses["f"].values, result.simulations]

    unchanged(lambda u: f"method {study(u)} variables {RANDOM['normal'](u)}", traces)


@pytest.mark.parametrize("search", SEARCHES)
def test_interval_searches(unchanged, search):
    method = SEARCHES[search].format("interval_est")
    derivatives = "numerical_gradients" if "gradients" in search else "no_gradients"
    unchanged(lambda u: f"method {method} variables {intervals(u)}", bounds, 1e-3, derivatives)


@pytest.mark.parametrize("search", [search for search in SEARCHES if "gradients" not in search])
def test_evidence_searches(unchanged, search):
    def deck(u):
        return f"""method {SEARCHES[search].format("evidence")}
        variables continuous_interval_uncertain 2 {XY} num_intervals 2 1 interval_probabilities 0.4 0.6 1
          lower_bounds {u(0, 0.3)} 0 upper_bounds {u(0.6, 1)} 1"""

    unchanged(deck, bounds, 1e-3)


@pytest.mark.parametrize(
    ("search", "derivatives"), [("ego", "no_gradients"), ("sqp", "no_gradients"), ("sqp", "analytic_gradients")]
)
@pytest.mark.parametrize("role", ["value", "mean"])
def test_bounds_over_inner_studies(unchanged, search, derivatives, role):
    def deck(u):
        inner = f"continuous_state 1 descriptors 'x' initial_state {u(0.5)} uniform_uncertain 1 descriptors 'y'"
        inner = f"{inner} lower_bounds 0 upper_bounds 1" if role == "value" else RANDOM["normal"](u)
        mapping = "primary_variable_mapping 'x'" + (" secondary_variable_mapping 'mean'" if role == "mean" else "")
        return f"""
        environment top_method_pointer 'o'
        method id_method 'o' model_pointer 'o' {SEARCHES[search].format("interval_est")}
        model id_model 'o' variables_pointer 'o' responses_pointer 'o' nested sub_method_pointer 'i'
          {mapping} primary_response_mapping 1 1
        variables id_variables 'o' continuous_interval_uncertain 1 descriptors 'e'
          lower_bounds {u(0)} upper_bounds {u(1)}
        responses id_responses 'o' response_functions 1 descriptors 'r' {derivatives}
        method id_method 'i' model_pointer 'i' polynomial_chaos quadrature_order 4
        model id_model 'i' single
        variables {inner}
        """

    unchanged(deck, bounds, 1e-3, derivatives.replace("analytic", "numerical"))


def on_surrogate(method, surrogate, variables):
    return f"""
    method model_pointer 's' {method}
    model id_model 's' surrogate {surrogate} truth_model_pointer 't'
    model id_model 't' single
    variables {variables}
    """


@pytest.mark.parametrize("surrogate", SURROGATES)
def test_sampling_on_surrogates(unchanged, surrogate):
    """Differenced derivatives agree only to the size of their steps."""
    hessians = "numerical_hessians" if "second_order" in surrogate or "taylor" in surrogate else "no_hessians"
    tolerance = 1e-4 if surrogate in ("global gaussian_process", "global polynomial cubic") else 0.02

    def deck(u):
        return on_surrogate(SAMPLING, surrogate, RANDOM["uniform"](u))

    unchanged(deck, sampled, tolerance, f"numerical_gradients {hessians}")


@pytest.mark.parametrize("surrogate", ["global gaussian_process", "global polynomial cubic", "local taylor_series"])
def test_bounds_on_surrogates(unchanged, surrogate):
    unchanged(lambda u: on_surrogate("local_interval_est", surrogate, intervals(u)), bounds, 1e-3)
