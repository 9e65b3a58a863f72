"""Small probabilities in many variables and in several regions, and the warnings of an unfinished estimate."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr, ndtri

REFINED_FORM = "local_reliability mpp_search x_taylor_mpp integration first_order probability_refinement"


def study(folder, method, count, function, levels="response_levels 0"):
    variables = f"variables normal_uncertain {count} means {count}*0 std_deviations {count}*1"
    return folder.run(f"method {method} {levels}\n{variables}{folder.function(function)}")


def probability(result):
    return result.responses["f"].levels[0].probability


def diagonal(x):
    return x.sum(axis=1) / x.shape[1] ** 0.5


def alternating(x):
    """A unit combination at right angles to the diagonal, for an even number of variables."""
    return diagonal(x * (-1) ** np.arange(x.shape[1]))


def late_region(x):
    """RP110 of TNO's reliability challenge. The margins fall towards the region that holds 1% of the probability."""
    first, second = x.T
    return np.minimum(
        np.where(first <= 3.5, 0.85 - 0.1 * first, 4 - first), np.where(second <= 2, 2.3 - second, 0.5 - 0.1 * second)
    )


def steep_branch(x):
    return np.minimum(3.7 - diagonal(x), 20 * (3.5 - alternating(x)))


def four_regions(x):
    return 12.5 - np.abs(x[:, 0] * x[:, 1])


@pytest.mark.parametrize("scheme", ["import", "adapt_import", "mm_adapt_import", "subset_simulation"])
@pytest.mark.parametrize("count", [30, 100])
def test_many_variables_bring_no_bias(folder, scheme, count):
    def margin(x):
        return 3.5 - diagonal(x) + 0.1 * alternating(x) ** 2

    truth = stats.norm.expect(lambda v: ndtr(-3.5 - 0.1 * v**2))
    found = [probability(study(folder, f"importance_sampling {scheme} seed {k}", count, margin)) for k in range(1, 5)]
    assert np.mean(found) == approx(truth, rel=0.06)


@pytest.mark.parametrize("scheme", ["import", "mm_adapt_import", "subset_simulation"])
def test_a_quantile_in_many_variables(folder, scheme):
    result = study(folder, f"importance_sampling {scheme} seed 1", 60, diagonal, "probability_levels 1e-5")
    assert result.responses["f"].levels[0].response == approx(ndtri(1e-5), abs=0.02)


def test_failure_by_a_small_radius_in_a_hundred_variables(folder):
    """RP63 of TNO's challenge. The median point fails, but the probability is small."""
    truth = stats.chi2(99).expect(lambda squares: ndtr(4.5 - 0.1 * squares))
    method = "importance_sampling mm_adapt_import seed 1"
    result = study(folder, method, 100, lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - 4.5 - x[:, 0])
    assert probability(result) == approx(truth, rel=0.15)


@pytest.mark.parametrize("seed", range(1, 21))
def test_subset_simulation_loses_no_region(folder, seed):
    result = study(folder, f"importance_sampling subset_simulation seed {seed}", 2, late_region)
    assert probability(result) == approx(ndtr(-4) + ndtr(-5), rel=0.15)


@pytest.mark.parametrize(
    "method",
    [
        "importance_sampling adapt_import",
        "importance_sampling mm_adapt_import",
        "importance_sampling subset_simulation",
        f"{REFINED_FORM} import",
        f"{REFINED_FORM} mm_adapt_import",
    ],
)
@pytest.mark.parametrize("count", [2, 40])
def test_a_steep_branch_that_no_margin_leads_to_is_found(folder, method, count):
    result = study(folder, f"{method} seed 1", count, steep_branch)
    assert probability(result) == approx(ndtr(-3.7) + ndtr(-3.5), rel=0.12)
    assert not result.warnings


def test_a_steep_branch_that_curves_is_found(folder):
    def margin(x):
        return np.minimum(3.9 - x[:, 0], 20 * (3.5 - x[:, 1] + 0.2 * x[:, 2] ** 2))

    truth = ndtr(-3.9) + stats.norm.expect(lambda v: ndtr(-3.5 - 0.2 * v**2))
    for seed in range(1, 5):
        result = study(folder, f"importance_sampling mm_adapt_import seed {seed}", 10, margin)
        assert probability(result) == approx(truth, rel=0.15)


def test_the_hybrid_estimate_does_not_settle_without_a_branch_that_the_grid_misses(folder):
    method = "polynomial_chaos sparse_grid_level 1 seed 1 hybrid_estimate max_simulations 150"
    (row,) = study(folder, method, 16, steep_branch).responses["f"].confidence
    assert not row.settled or row.value == approx(ndtr(-3.7) + ndtr(-3.5), rel=0.1)


@pytest.mark.parametrize("scheme", ["import", "adapt_import", "mm_adapt_import"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_refinement_after_form_counts_all_four_regions(folder, scheme, seed):
    truth = 4 * stats.norm.expect(lambda v: ndtr(-12.5 / v), lb=1, ub=10, epsabs=1e-14)
    result = study(folder, f"{REFINED_FORM} {scheme} seed {seed}", 2, four_regions)
    assert probability(result) == approx(truth, rel=0.2)
    assert not result.warnings


def test_too_few_scouts_leave_the_warning_of_several_regions(folder):
    result = study(folder, f"{REFINED_FORM} import refinement_samples 100 seed 1", 2, four_regions)
    assert "more regions of failure" in result.warnings[0]


@pytest.mark.parametrize(
    "method",
    [
        "importance_sampling mm_adapt_import max_iterations 3 convergence_tolerance 0.001",
        "importance_sampling subset_simulation max_iterations 3 convergence_tolerance 0.001",
        f"{REFINED_FORM} adapt_import refinement_samples 20",
        "polynomial_chaos quadrature_order 3 probability_refinement adapt_import refinement_samples 20",
    ],
)
@pytest.mark.parametrize("levels", ["response_levels 0", "probability_levels 1e-3"])
def test_rounds_that_miss_their_tolerance_say_so(folder, method, levels):
    result = study(folder, f"{method} seed 1", 2, lambda x: 3 - x[:, 0] + x[:, 1] ** 2, levels)
    assert any("used all its rounds without meeting the tolerance" in warning for warning in result.warnings)


def test_a_refined_level_of_an_expansion_includes_its_error(folder):
    method = "polynomial_chaos quadrature_order 4 seed 1 probability_refinement import"
    (row,) = study(folder, method, 1, lambda x: np.exp(0.5 * 2.5) - np.exp(0.5 * x[:, 0])).responses["f"].confidence
    assert row.lower < ndtr(-2.5) < row.upper
    assert row.value != approx(ndtr(-2.5), rel=0.002)
    assert "unchecked" in row.basis
