"""An expansion's statistics and their errors do not depend on the unit or the origin of an input."""

import numpy as np
import pytest

# The factor by which the first input is multiplied, and the shift that is added first, in about its deviations.
CHANGES = {"tiny unit": (1e-12, 0.0), "huge unit": (1e12, 0.0), "far origin": (1.0, 1e6)}
CHAOS, COLLOCATION = "polynomial_chaos", "stoch_collocation"
GENERALISED = "sparse_grid_level 0 p_refinement dimension_adaptive generalized"
METHODS = [
    f"{CHAOS} quadrature_order 4",
    f"{CHAOS} sparse_grid_level 2 validation_points 8",
    f"{CHAOS} sparse_grid_level 2 synchronized_total_order",
    f"{CHAOS} cubature_integrand 5",
    f"{CHAOS} expansion_order 2 expansion_samples 200",
    f"{CHAOS} expansion_order 3 collocation_ratio 2",
    f"{CHAOS} expansion_order 4 collocation_points 12 omp",
    f"{CHAOS} collocation_points 20",
    f"{CHAOS} expansion_order 1 basis_type adapted collocation_points 25",
    f"{CHAOS} orthogonal_least_interpolation collocation_points 12",
    f"{CHAOS} {GENERALISED}",
    f"{CHAOS} sparse_grid_level 1 p_refinement uniform convergence_tolerance 1e-2",
    f"{CHAOS} quadrature_order 2 p_refinement dimension_adaptive sobol convergence_tolerance 1e-2",
    f"{COLLOCATION} sparse_grid_level 2",
    f"{COLLOCATION} quadrature_order 6 ordered_collocation",
]
ON_BOUNDED_INPUTS = [
    f"{COLLOCATION} piecewise sparse_grid_level 3",
    f"{COLLOCATION} sparse_grid_level 1 h_refinement local_adaptive convergence_tolerance 3e-2",
]
WITH_GRADIENTS = [
    f"{CHAOS} expansion_order 3 collocation_points 10 use_derivatives",
    f"{COLLOCATION} piecewise quadrature_order 3 use_derivatives",
]
# `at` places a value and `size` scales a width. The second input is the same in all.
OTHER = "uniform_uncertain 1 lower_bounds 0 upper_bounds 1"
INPUTS = {
    "uniform": lambda at, size: f"uniform_uncertain 2 lower_bounds {at(-1)} 0 upper_bounds {at(2)} 1",
    "normal": lambda at, size: f"normal_uncertain 1 means {at(0.3)} std_deviations {size(0.8)} {OTHER}",
    "cut normal": lambda at, size: (
        f"normal_uncertain 1 means {at(0)} std_deviations {size(1)} lower_bounds {at(-1)} upper_bounds {at(2)} {OTHER}"
    ),
    "correlated": lambda at, size: (
        f"normal_uncertain 2 means {at(0.3)} 0.5 std_deviations {size(0.8)} 0.2 "
        "uncertain_correlation_matrix 1 0.4 0.4 1"
    ),
    "triangular": lambda at, size: (
        f"triangular_uncertain 2 modes {at(0)} 0.5 lower_bounds {at(-1)} 0 upper_bounds {at(2)} 1"
    ),
    "Gumbel": lambda at, size: f"gumbel_uncertain 2 alphas {1.5 / float(size(1))!r} 5 betas {at(0)} 0.5",
    "data": lambda at, size: (
        f"data_uncertain 2 observations {' '.join(at(v) for v in np.sin(np.arange(30)).tolist())} "
        + " ".join(map(str, np.linspace(0, 1, 30)))
    ),
    "active all": lambda at, size: (
        f"active all continuous_design 1 lower_bounds {at(-1)} upper_bounds {at(2)} initial_point {at(1)} {OTHER}"
    ),
}
COARSE = """discrete_state_set integer 1 descriptors 'fine' elements 0 1
    model id_model 'ensemble' surrogate ensemble truth_model_pointer 'both'
    model id_model 'both' single solution_level_control 'fine' solution_level_cost 1 10"""


def assert_invariant(folder, method, inputs, more="", derivatives="", tolerance=1e-5):
    """The response is drawn from the method's own words, so each method meets another."""
    a, b, c = np.random.default_rng(list(method.encode())).uniform(0.3, 0.8, 3)

    def figures(factor, shift):
        def simulator(points):
            x, y = points[:, 0] / factor - shift, points[:, 1]
            return np.sin(a * x + 0.4) * np.exp(b * y) + c * y + 0.1 * x * points[:, 2:].sum(axis=1)

        variables = INPUTS[inputs](lambda value: repr(factor * (value + shift)), lambda width: repr(factor * width))
        blocks = f"variables {variables} {more}{folder.function(simulator)} {derivatives}"
        result = folder.run(f"method {method} seed 1 variance_based_decomp probability_levels 0.9\n{blocks}")
        f = result.responses["f"]
        indices = [*f.sobol.main.values(), *f.sobol.total.values(), *f.sobol.main_error.values()]
        errors = [f.error, f.mean_error, f.std_error]
        return [f.mean, f.std, f.levels[0].response, *indices, *errors, result.method.points, len(result.warnings)]

    expected = figures(1.0, 0.0)
    assert np.isfinite(expected).all()
    for name, change in CHANGES.items():
        assert figures(*change) == pytest.approx(expected, abs=tolerance), name


@pytest.mark.parametrize("inputs", ["uniform", "normal"])
@pytest.mark.parametrize("method", METHODS)
def test_every_kind_of_expansion(folder, method, inputs):
    assert_invariant(folder, method, inputs)


@pytest.mark.parametrize("method", ON_BOUNDED_INPUTS)
def test_piecewise_interpolants(folder, method):
    assert_invariant(folder, method, "uniform")


@pytest.mark.parametrize("inputs", list(INPUTS)[2:])
@pytest.mark.parametrize("method", ["sparse_grid_level 2", "expansion_order 3 collocation_ratio 2"])
def test_every_kind_of_input(folder, method, inputs):
    assert_invariant(folder, f"{CHAOS} {method}", inputs)


@pytest.mark.parametrize("method", WITH_GRADIENTS)
def test_differenced_gradients(folder, method):
    """Dakota's step errs by a thousandth, and gives way to another where it does not suit the unit."""
    assert_invariant(folder, method, "uniform", derivatives="numerical_gradients central", tolerance=1e-3)


@pytest.mark.parametrize("method", [CHAOS, COLLOCATION])
def test_two_fidelities(folder, method):
    method = f"multifidelity_{method} sparse_grid_level_sequence 3 2 model_pointer 'ensemble'"
    assert_invariant(folder, method, "normal", COARSE)
