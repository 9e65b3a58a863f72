"""No design method's answer depends on a variable's unit, or on where its zero lies.

Each problem is drawn with a known optimum, in plain variables u and v. The deck sees x = unit × (u + shift) for u.
"""

from dataclasses import dataclass

import numpy as np
import pytest

WIDTH = 4


@dataclass(frozen=True)
class Change:
    unit: float = 1.0
    shift: float = 0.0

    def to_deck(self, plain):
        return float(self.unit * (plain + self.shift))

    def to_plain(self, value):
        return value / self.unit - self.shift


CHANGES = {"tiny unit": Change(unit=1e-12), "huge unit": Change(unit=1e12), "moved": Change(shift=1e6 * WIDTH)}
TRUTH = "truth_model_pointer 't' model id_model 't' single"
METHODS = {
    "local_design": "local_design",
    "efficient_global": "efficient_global seed 1",
    "direct": "ncsu_direct min_boxsize_limit 0.02",
    "taylor": f"surrogate_based_local model_pointer 's' model id_model 's' surrogate local taylor_series {TRUTH}",
    "fit": f"surrogate_based_local model_pointer 's' model id_model 's' surrogate global polynomial quadratic {TRUTH}",
}


@dataclass(frozen=True)
class Drawn:
    """A convex objective in a disc. Its gradient at `best`, on the disc's edge, is the inward normal there."""

    best: np.ndarray
    normal: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        angle = rng.uniform(0, 2 * np.pi)
        return cls(rng.uniform(-1, 1, 2), np.array([np.cos(angle), np.sin(angle)]), rng.uniform(-1.5, 1.5, 2))

    def responses(self, points):
        moves = points - self.best
        objective = 1 - moves @ self.normal + (np.exp(moves) - 1 - moves) @ [1, 2]
        return np.column_stack([objective, np.square(moves + self.normal).sum(axis=1) - 1])


def simulator(folder, function, change, goals):
    def run(points):
        return function(np.column_stack([change.to_plain(points[:, 0]), points[:, 1]]))

    return f"{folder.function(run).partition('responses')[0]} responses objective_functions 1 {goals}"


def variables(change, start, *, bounded=True):
    text = f"continuous_design 2 descriptors 'x' 'v' initial_point {change.to_deck(start[0])} {start[1]} "
    if bounded:
        return f"{text} lower_bounds {change.to_deck(-2)} -2 upper_bounds {change.to_deck(2)} 2"
    # Without bounds, nothing else could say that a variable in the millions matters over a few units.
    return f"{text} scales {WIDTH} {WIDTH}" if change.shift else text


def assert_found(study, change, best, objective):
    x, v = study.method.best[0].parameters.values()
    assert study.method.converged
    assert [change.to_plain(x), v] == pytest.approx(best, abs=1e-2)
    assert study.method.objective == pytest.approx(objective, abs=2e-4)
    assert not study.method.warnings


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("start", [None, 0, 1e-7], ids=["anywhere", "at zero", "beside zero"])
def test_a_bounded_variable(folder, method, change, start):
    drawn = Drawn.of(seed=len(method))
    first = drawn.start if start is None else [start, drawn.start[1]]
    blocks = simulator(folder, drawn.responses, change, "nonlinear_inequality_constraints 1")
    assert_found(folder.run(f"method {method} variables {variables(change, first)} {blocks}"), change, drawn.best, 1)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("kind", ["inequality", "equality"])
def test_a_linear_constraint_that_the_start_breaks(folder, method, change, kind):
    """The constraint is the disc's tangent at the optimum."""
    drawn = Drawn.of(seed=1)
    row = drawn.normal / [change.unit, 1]
    end = row @ [change.to_deck(drawn.best[0]), drawn.best[1]]
    ends = "linear_inequality_upper_bounds" if kind == "inequality" else "linear_equality_targets"
    linear = f"linear_{kind}_constraint_matrix {row[0]} {row[1]} {ends} {end}"
    blocks = simulator(folder, lambda points: drawn.responses(points)[:, 0], change, "")
    deck = f"method {method} variables {variables(change, drawn.best + drawn.normal / 2)} {linear} {blocks}"
    assert_found(folder.run(deck), change, drawn.best, 1)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("gradients", ["no_gradients", "numerical_gradients"])
@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_local_design_with_and_without_bounds(folder, change, gradients, bounded, seed):
    drawn = Drawn.of(seed)
    blocks = simulator(folder, drawn.responses, change, f"nonlinear_inequality_constraints 1 {gradients}")
    deck = f"method local_design scaling variables {variables(change, drawn.start, bounded=bounded)} {blocks}"
    assert_found(folder.run(deck), change, drawn.best, 1)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("start", [1.3, 0])
def test_robust_design(folder, change, start):
    """With u normal about m, of deviation 0.2, the mean of (u - 0.5)² + (v + u)² is least at m = 0.5 and v = -0.5."""

    def bowl(points):
        v, u = points[:, 0], change.to_plain(points[:, 1])
        return (u - 0.5) ** 2 + (v + u) ** 2

    study = folder.run(f"""
        environment top_method_pointer 'o'
        method id_method 'o' model_pointer 'o' robust_design seed 1
        model id_model 'o' variables_pointer 'o' responses_pointer 'o' nested sub_method_pointer 'i'
          primary_variable_mapping 'u' 'v' secondary_variable_mapping 'mean' '' primary_response_mapping 1 0
        variables id_variables 'o' {variables(change, [start, 1])}
        responses id_responses 'o' objective_functions 1
        method id_method 'i' model_pointer 'i' polynomial_chaos expansion_order 2 collocation_points 15 seed 1
        model id_model 'i' variables_pointer 'i' responses_pointer 'i' single
        variables id_variables 'i' continuous_design 1 descriptors 'v'
          normal_uncertain 1 descriptors 'u' means 0 std_deviations {0.2 * change.unit}
        {folder.function(bowl)} id_responses 'i'""")
    assert_found(study, change, [0.5, -0.5], 0.08)
