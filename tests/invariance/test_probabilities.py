"""A probability or a quantile does not depend on the unit or the origin of an input."""

import numpy as np
import pytest

# The factor by which every input is multiplied, and the shift that is then added, in deviations.
CHANGES = {"tiny unit": (1e-12, 0.0), "huge unit": (1e12, 0.0), "far origin": (1.0, 1e6)}
SEARCHES = [f"{space}_{form}" for form in ("taylor_mean", "taylor_mpp", "two_point", "multi_point") for space in "xu"]
FORM = "local_reliability mpp_search no_approx"
CHAOS = "polynomial_chaos sparse_grid_level 2 seed 1"


def margin(x):
    normal, uniform, gumbel, lognormal = x.T
    return 6 - normal - 0.05 * normal**3 + 0.3 * uniform * normal - 0.6 * gumbel - lognormal


def answers(folder, method, factor=1.0, shift=0.0, derivatives=""):
    """The two levels' figures. A lognormal input has its origin at 0, so it changes only its unit."""
    origin = factor * shift
    variables = f"""variables
        normal_uncertain 1 means {origin + 0.2 * factor!r} std_deviations {factor!r}
        lognormal_uncertain 1 means {factor!r} std_deviations {0.3 * factor!r}
        uniform_uncertain 1 lower_bounds {origin - factor!r} upper_bounds {origin + 2 * factor!r}
        gumbel_uncertain 1 alphas {1.3 / factor!r} betas {origin!r}"""

    def simulator(x):
        return margin(((x - [origin, 0, origin, origin]) / factor)[:, [0, 2, 3, 1]])

    levels = "response_levels 0 probability_levels 1e-4"
    result = folder.run(f"method {method} {levels}\n{variables}{folder.function(simulator)} {derivatives}")
    at_response, at_probability = result.responses["f"].levels
    return at_response.probability, at_probability.response


def assert_invariant(folder, method, tolerance, derivatives=""):
    expected = answers(folder, method, derivatives=derivatives)
    assert np.isfinite(expected).all()
    for name, change in CHANGES.items():
        assert answers(folder, method, *change, derivatives) == pytest.approx(expected, rel=tolerance, abs=0), name


@pytest.mark.parametrize("scheme", ["import", "adapt_import", "mm_adapt_import", "subset_simulation"])
def test_importance_sampling(folder, scheme):
    assert_invariant(folder, f"importance_sampling {scheme} samples 400 seed 1", 1e-6)


def test_plain_sampling(folder):
    assert_invariant(folder, "sampling samples 10000 seed 1", 1e-6)


def test_the_mean_value_method(folder):
    assert_invariant(folder, "local_reliability", 1e-5)


@pytest.mark.parametrize("search", [*SEARCHES, "no_approx"])
def test_form(folder, search):
    assert_invariant(folder, f"local_reliability mpp_search {search}", 1e-5)


@pytest.mark.parametrize("search", ["no_approx", "x_two_point"])
def test_form_with_the_decks_own_differences(folder, search):
    """Dakota's forward step errs by a thousandth, and gives way to another where it does not suit the unit."""
    assert_invariant(folder, f"local_reliability mpp_search {search}", 1e-3, "numerical_gradients")


@pytest.mark.parametrize("hessians", ["quasi_hessians", "numerical_hessians central"])
@pytest.mark.parametrize("search", ["no_approx", "x_taylor_mpp", "u_multi_point"])
def test_sorm(folder, search, hessians):
    """The curvatures change to first order with the point, which the search finds to 1e-4."""
    assert_invariant(folder, f"local_reliability mpp_search {search} integration second_order", 1e-3, hessians)


@pytest.mark.parametrize("scheme", ["import", "mm_adapt_import"])
def test_refinement_after_form(folder, scheme):
    assert_invariant(folder, f"{FORM} integration first_order probability_refinement {scheme} seed 1", 1e-4)


@pytest.mark.parametrize("refinement", ["probability_refinement import", "probability_refinement mm_adapt_import"])
def test_refinement_of_an_expansion(folder, refinement):
    assert_invariant(folder, f"{CHAOS} {refinement} refinement_samples 2000", 1e-6)


def test_the_hybrid_estimate(folder):
    """Round-off steers the fit of its Gaussian process, so the answers agree only to its own tolerance."""
    assert_invariant(folder, f"{CHAOS} hybrid_estimate", 0.02)
