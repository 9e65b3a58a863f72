"""Local searches where a simulator's rounding, or a variable's unit, hides the way on."""

import numpy as np
import pytest
from pytest import approx

BOX = "variables continuous_interval_uncertain 6 lower_bounds 6*0 upper_bounds 6*1"


def printed(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def bounds(folder, function):
    span = folder.run(f"method local_interval_est\n{BOX}{folder.function(function)}").responses["f"]
    return span.lower.value, span.upper.value


@pytest.mark.parametrize("digits", [4, 5, 6])
@pytest.mark.parametrize("slopes", [(20, 2, 2, 2, 2, 2), (4, -4, 4, -4, 0, 0)])
def test_the_bounds_of_a_plane_that_is_printed_with_few_digits(folder, digits, slopes):
    expected = 1000 + np.minimum(slopes, 0).sum(), 1000 + np.maximum(slopes, 0).sum()
    assert bounds(folder, lambda x: printed(1000 + x @ slopes, digits)) == expected


@pytest.mark.parametrize("digits", [4, 5])
def test_the_bottom_of_a_bowl_that_is_printed_with_few_digits(folder, digits):
    lower, upper = bounds(folder, lambda x: printed(300 + 10 * np.square(x - 0.3).sum(axis=1), digits))
    # Each of the six axes can hide up to one unit of the last digit.
    assert lower == approx(300, abs=6 * 10.0 ** (3 - digits)) and upper == approx(300 + 60 * 0.7**2)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1])
def test_a_design_variable_that_starts_at_zero_without_a_size(folder, unit):
    blocks = folder.function(lambda x: 3 * (x[:, 0] / unit - 3.3) ** 2 + 1).replace("response_f", "objective_f")
    result = folder.run(f"method local_design\nvariables continuous_design 1 descriptors 'b'{blocks}")
    assert result.method.best[0].parameters["b"] == approx(3.3 * unit, rel=1e-2)
