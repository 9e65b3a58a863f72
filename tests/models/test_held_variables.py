"""Uncertain variables that nothing varies are warned of."""

import pytest
from support import direct

from uqdeck.study import Options, Study

INTERVAL = "continuous_interval_uncertain 1 lower_bounds 1 upper_bounds 2 descriptors 'a'"
NORMAL = "normal_uncertain 1 means 0 std_deviations 1 descriptors 'x'"
CHAOS = "polynomial_chaos quadrature_order 2"


def warnings(folder, deck):
    return Study(folder.write("deck.in", deck), Options(folder.path)).early_warnings


@pytest.mark.parametrize("method", [CHAOS, "stoch_collocation quadrature_order 2", "local_reliability"])
def test_a_deck_that_forgot_bounds_on(folder, method):
    (warning,) = warnings(folder, f"method {method}\nvariables {INTERVAL} {NORMAL}{direct('text_book')}")
    assert "line 2: the interval variable 'a' is held at 1.5" in warning
    assert "bounds_on" in warning


@pytest.mark.parametrize(
    ("method", "variables"),
    [
        (f"{CHAOS} bounds_on mean = 'f'", INTERVAL),
        (CHAOS, f"active aleatory {INTERVAL}"),
        (CHAOS, INTERVAL.replace("upper_bounds 2", "upper_bounds 1")),
        ("sampling samples 10", INTERVAL),
    ],
)
def test_intervals_that_are_varied_or_held_on_purpose(folder, method, variables):
    assert warnings(folder, f"method {method}\nvariables {variables} {NORMAL}{direct('text_book')}") == []


@pytest.mark.parametrize(("target", "is_held"), [("a", False), ("s", True)])
def test_an_outer_method_may_vary_an_interval_under_another_name(folder, target, is_held):
    deck = f"""environment top_method_pointer 'outer'
        method id_method 'outer' model_pointer 'outer' list_parameter_study list_of_points 1 2
        model id_model 'outer' variables_pointer 'outer' nested sub_method_pointer 'inner'
          primary_variable_mapping '{target}' primary_response_mapping 1 0
        variables id_variables 'outer' continuous_design 1 descriptors 'd'
        method id_method 'inner' model_pointer 'inner' {CHAOS}
        model id_model 'inner' variables_pointer 'inner' single
        variables id_variables 'inner' {INTERVAL} {NORMAL} continuous_state 1 descriptors 's'"""
    assert len(warnings(folder, deck + direct("text_book"))) == is_held


@pytest.mark.parametrize("search", ["global_interval_est", "local_interval_est", "global_evidence"])
@pytest.mark.parametrize(("view", "is_held"), [("", True), ("active epistemic", False)])
def test_a_search_for_bounds_that_holds_random_variables(folder, search, view, is_held):
    found = warnings(folder, f"method {search}\nvariables {view} {INTERVAL} {NORMAL}{direct('text_book')}")
    assert ["the random variable 'x' is held at 0" in warning for warning in found] == [True] * is_held
