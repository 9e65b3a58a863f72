"""Paths, scales and types are those that Dakota 6.24 writes; the numbers are closed forms."""

import sys

import h5py
import numpy as np
import pytest
from scipy.stats import norm
from support import direct

import uqdeck
from uqdeck.output.hdf5 import file as hdf5_file

OUTPUT = "environment results_output hdf5\n"
RESULTS = "/methods/NO_METHOD_ID/results/execution:1"
MODEL, INTERFACE = "/models/simulation/NO_MODEL_ID", "/interfaces/NO_ID/NO_MODEL_ID"
UNIFORM = "\nvariables uniform_uncertain 2 lower_bounds 0 0 upper_bounds 2 2 descriptors 'a' 'b'"
DESIGN = "\nvariables continuous_design 2 initial_point 2 3 lower_bounds -4 -4 upper_bounds 4 4 descriptors 'a' 'b'"
BOOK = "\ninterface direct analysis_drivers 'text_book'\nresponses "
NESTED = """ top_method_pointer 'outer'
method id_method 'outer' model_pointer 'nest' list_parameter_study list_of_points 0 1 3
model id_model 'nest' nested sub_method_pointer 'inner' variables_pointer 'o' responses_pointer 'o'
  primary_variable_mapping 's' primary_response_mapping 1 0
variables id_variables 'o' continuous_design 1 descriptors 's'
responses id_responses 'o' response_functions 1
method id_method 'inner' model_pointer 'sim' polynomial_chaos quadrature_order 5
model id_model 'sim' single variables_pointer 'i' responses_pointer 'i'
variables id_variables 'i' uniform_uncertain 1 lower_bounds 0 upper_bounds 2 continuous_state 1 descriptors 's'
interface id_interface 'book' direct analysis_drivers 'text_book'
responses id_responses 'i' response_functions 1 descriptors 'f'
"""


@pytest.fixture
def stored(folder):
    opened = []

    def run(deck, output=OUTPUT, **options):
        folder.run(output + deck, **options)
        opened.append(h5py.File(folder.path / "dakota_results.h5"))
        return opened[-1]

    yield run
    for file in opened:
        file.close()


def scale(dataset, dimension=0, name=0):
    found = dataset.dims[dimension][name]
    return (found.asstr() if found.dtype == object else found)[()].tolist()


def book(points):
    return ((points - 1) ** 4).sum(axis=1)


def test_sampling_has_the_statistics_of_the_stored_evaluations(stored):
    file = stored(
        "method sampling samples 50 seed 1 response_levels .3 .6 probability_levels .5" + UNIFORM + direct("text_book")
    )
    runs = file["/methods/NO_METHOD_ID/sources/NO_MODEL_ID/sources/NO_ID"]
    points, results = runs["variables/continuous"], file[RESULTS]
    values = book(points[()])
    assert runs["responses/functions"][:, 0] == pytest.approx(values)
    assert scale(points, 0, "evaluation_ids") == list(range(1, 51))
    assert [scale(points, 1, k) for k in range(3)] == [["a", "b"], [1, 2], ["UNIFORM_UNCERTAIN"] * 2]
    assert file["/methods/NO_METHOD_ID"].attrs["method_name"] == "random_sampling"
    assert results.attrs["samples"] == 50
    assert results["moments/f"][:2] == pytest.approx([values.mean(), values.std(ddof=1)])
    assert scale(results["moments/f"], 0, "moments") == ["mean", "std_deviation", "skewness", "kurtosis"]
    half = 2.0095752 * values.std(ddof=1) / 50**0.5
    assert results["moment_confidence_intervals/f"][:, 0] == pytest.approx(values.mean() + np.array([-half, half]))
    assert results["response_levels/f"][()] == pytest.approx([(values <= level).mean() for level in (0.3, 0.6)])
    assert scale(results["response_levels/f"]) == [0.3, 0.6]
    assert results["probability_levels/f"][()] == pytest.approx([np.sort(values)[24]])
    density = results["probability_density/f"]
    widths = np.subtract(scale(density, 0, "upper_bounds"), scale(density, 0, "lower_bounds"))
    assert density[()] @ widths == pytest.approx(1)
    assert results["extreme_responses/f"][()] == pytest.approx([values.min(), values.max()])


def test_correlations_list_the_variables_by_type(stored):
    variables = " variables active all discrete_design_range 1 lower_bounds 0 upper_bounds 3 descriptors 'n'"
    file = stored("method sampling samples 20 seed 1" + variables + UNIFORM[10:] + direct("text_book"))
    columns = [file[f"{MODEL}/{name}"] for name in ("variables/discrete_integer", "variables/continuous")]
    matrix = file[f"{RESULTS}/simple_correlations"]
    assert scale(matrix, 1, "factors") == ["n", "a", "b", "f"]
    assert matrix[()] == pytest.approx(np.corrcoef(np.hstack([*columns, file[f"{MODEL}/responses/functions"]]).T))


def test_each_increment_has_a_group(stored):
    deck = "method sampling samples 10 refinement_samples 10 seed 1 final_moments central"
    file = stored(deck + UNIFORM + direct("text_book"))
    values = book(file[f"{MODEL}/variables/continuous"][()])
    for number, count in ((1, 10), (2, 20)):
        stage = file[f"{RESULTS}/increment:{number}"]
        assert stage.attrs["samples"] == count
        assert stage["moments/f"][1] == pytest.approx(values[:count].var(ddof=1))


def test_an_expansion_has_moments_and_sobol_indices(stored):
    deck = "method polynomial_chaos quadrature_order 9 variance_based_decomp reliability_levels 1"
    results = stored(deck + UNIFORM + direct("text_book"))[RESULTS]
    std = (2 * (1 / 9 - 1 / 25)) ** 0.5
    assert results["expansion_moments/f"][()] == pytest.approx([0.4, std])
    assert results["integration_moments/f"][:2] == pytest.approx([0.4, std])
    assert results["reliability_levels/f"][()] == pytest.approx([0.4 - std])
    assert results["main_effects/f"][()] == pytest.approx([0.5, 0.5])
    assert scale(results["order_2_interactions/f"]) == [["a", "b"]]


def test_reliability_stores_the_model_s_differenced_gradients_and_the_interface_s_steps(folder, stored):
    blocks = folder.formulas(f="3*a+4*b") + " numerical_gradients"
    normal = "\nvariables normal_uncertain 2 means 0 0 std_deviations 1 1 descriptors 'a' 'b'"
    file = stored("method local_reliability response_levels 5" + normal + blocks)
    assert file[f"{RESULTS}/response_levels/f"][()] == pytest.approx([norm.cdf(1)])
    assert file[f"{MODEL}/responses/gradients"][0, 0] == pytest.approx([3, 4])
    # The values 0.003 and 0.004 might have been rounded, so a fourth run looks at the simulator's digits.
    assert file[f"{INTERFACE}/properties/active_set_vector"][()].tolist() == [[1]] * 4
    assert "gradients" not in file[f"{INTERFACE}/responses"]


def test_a_centered_study_has_slices_and_derivatives(stored):
    deck = "method centered_parameter_study step_vector 1 1 steps_per_variable 1 2" + DESIGN
    file = stored(deck + BOOK + "response_functions 1 analytic_gradients analytic_hessians")
    assert file[f"{RESULTS}/variable_slices/b/steps"][()].tolist() == [1, 2, 3, 4, 5]
    assert file[f"{RESULTS}/variable_slices/b/responses"][:, 0] == pytest.approx(1 + np.arange(5) ** 4)
    points = file[f"{RESULTS}/parameter_sets/continuous_variables"][()]
    assert file[f"{INTERFACE}/responses/gradients"][:, 0] == pytest.approx(4 * (points - 1) ** 3)
    assert file[f"{MODEL}/responses/hessians"][0, 0] == pytest.approx(np.diag([12, 48]))


def test_an_optimum_names_its_evaluation(stored):
    responses = "objective_functions 1 nonlinear_inequality_constraints 2 analytic_gradients"
    file = stored("method optpp_q_newton" + DESIGN + " continuous_state 1 initial_state 1" + BOOK + responses)
    results = file[RESULTS]
    assert results["best_parameters/continuous"][()] == pytest.approx([0.5, 0.5, 1], abs=1e-4)
    assert results["best_objective_functions"][()] == pytest.approx([0.125], abs=1e-4)
    assert results["best_constraints"][()] == pytest.approx([0, 0], abs=1e-4)
    simulated = file[f"{INTERFACE}/variables/continuous"][results.attrs["evaluation_id"] - 1]
    assert simulated.tolist() == results["best_parameters/continuous"][()].tolist()
    assert np.isnan(file[f"{MODEL}/responses/gradients"][..., 2]).all()
    assert results.attrs["converged"] and "best" not in results


def test_bounds_and_evidence_have_names_of_their_own(stored):
    cells = "num_intervals 2 interval_probabilities .25 .75 lower_bounds 2 3 upper_bounds 3 4"
    blocks = f"\nvariables continuous_interval_uncertain 1 {cells}{BOOK}response_functions 1 descriptors 'f'"
    with stored("method local_interval_est" + blocks + " analytic_gradients") as file:
        assert file[f"{RESULTS}/interval_bounds/f"][()] == pytest.approx([1, 81])
    ranges = stored("method local_evidence" + blocks + " analytic_gradients")[f"{RESULTS}/cell_bounds/f"]
    assert ranges[()] == pytest.approx(np.array([[1, 16], [16, 81]]))
    assert scale(ranges) == [0.25, 0.75]


@pytest.mark.parametrize(
    ("selection", "models", "has_interfaces"),
    [
        ("", ["nested"], True),
        ("model_selection all_methods", ["nested", "simulation"], True),
        ("model_selection all interface_selection none", ["nested", "simulation"], False),
        ("model_selection none interface_selection all", [], True),
    ],
)
def test_a_nested_study_stores_what_is_selected(stored, selection, models, has_interfaces):
    file = stored(selection + NESTED)
    assert sorted(file.get("models", ())) == models
    assert ("interfaces/book/sim" in file) == has_interfaces
    executions = file["methods/inner/results"].values()
    assert [own["expansion_moments/f"][0] for own in executions] == pytest.approx([1.2, 0.2, 16.2])
    assert [own["outer_variables/continuous"][0] for own in executions] == [0, 1, 3]
    if "simulation" in models:
        inner = file["methods/outer/sources/nest/sources/inner/sources/sim"]
        assert inner["responses/functions"][:, 0] == pytest.approx(book(inner["variables/continuous"][()]))
        assert ("sources" in inner) == has_interfaces


def test_strings_fields_metadata_and_parameters(folder, stored):
    folder.write("driver", "#!/bin/sh\nprintf '1\\n2\\n3\\n4\\n' > $2\n")
    file = stored(
        """method sampling samples 4 seed 1
        variables active all discrete_design_set string 2 elements_per_variable 1 2 elements 'ø' 'p' 'q'
          lognormal_uncertain 1 means 2 std_deviations .5
        interface fork analysis_drivers 'driver'
        responses response_functions 2 descriptors 'd/t' 'v' field_responses 1 coordinates .5 .75 metadata 'cost'"""
    )
    model = file[MODEL]
    assert sorted(model["variables/discrete_string"].asstr()[()].tolist()) == [["ø", "p"]] * 2 + [["ø", "q"]] * 2
    assert scale(model["responses/functions"], 1) == ["d/t", "v_1", "v_2"]
    assert model["properties/fields/v/coordinates"][:, 0].tolist() == [0.5, 0.75]
    assert model["metadata"][()].tolist() == [[4]] * 4
    assert [file[f"{RESULTS}/moments/{name}"][0] for name in ("d%2Ft", "v_2")] == [1, 3]
    parameters = model["properties/variable_parameters"]
    assert parameters["discrete_design_set_string"]["num_elements"].tolist() == [1, 2]
    assert parameters["lognormal_uncertain"][0]["zeta"] == pytest.approx(np.log(1 + 1 / 16) ** 0.5)


def test_a_stand_in_is_marked(folder, stored):
    blocks = folder.formulas("fork failure_capture recover 9", f="1/a")
    file = stored("method list_parameter_study list_of_points 2 0 0 0 2 0" + DESIGN + blocks)
    assert file[f"{MODEL}/responses/functions"][:, 0].tolist() == [0.5, 9, 0.5]
    assert file[f"{MODEL}/properties/failed"][()].tolist() == [False, True, False]
    assert file[f"{INTERFACE}/properties/failed"][()].tolist() == [False, True]


def test_a_failed_run_leaves_no_file_and_its_resumption_a_whole_one(folder, stored):
    folder.write(
        "driver", "#!/bin/sh\nset -- $(sed -n 2p $1) $2\ncase $1 in 3*) [ -e X ] && exit 1;; esac\necho $1 > $3\n"
    )
    blocks = "\ninterface fork analysis_drivers 'driver'\nresponses response_functions 1"
    deck = "method list_parameter_study list_of_points 1 0 2 0 3 0 4 0" + DESIGN + blocks
    stored(deck).close()
    folder.write("X", "")
    with pytest.raises(uqdeck.SimulationError):
        folder.run(OUTPUT + deck)
    assert not (folder.path / "dakota_results.h5").exists()
    (folder.path / "X").unlink()
    file = stored(deck, resume=True)
    assert '"replayed": 2' in folder.read("deck.results.json")
    assert file[f"{INTERFACE}/responses/functions"][:, 0].tolist() == [1, 2, 3, 4]
    assert [path.name for path in folder.path.glob("dakota_results*")] == ["dakota_results.h5"]


def test_a_write_that_fails_leaves_nothing(folder, monkeypatch):
    def full(*_):
        raise OSError("no space left")

    monkeypatch.setattr(hdf5_file, "store_log", full)
    with pytest.raises(uqdeck.UqdeckError, match=r"dakota_results\.h5: no space left"):
        folder.run(OUTPUT + "method sampling samples 5" + UNIFORM + direct("text_book"))
    assert not list(folder.path.glob("dakota_results*"))
    assert (folder.path / "deck.results.json").exists()


def test_without_h5py_the_deck_is_refused(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "pip install '.[hdf5]'" in folder.refusal(
        OUTPUT + "method sampling samples 5" + UNIFORM + direct("text_book")
    )


def test_a_scale_serves_any_number_of_datasets(stored, monkeypatch):
    monkeypatch.setattr("uqdeck.output.hdf5.node._USERS_OF_A_SCALE", 5)
    points = " ".join(map(str, range(12)))
    executions = stored(NESTED.replace("list_of_points 0 1 3", f"list_of_points {points}"))["methods/inner/results"]
    assert list(executions)[8:11] == ["execution:9", "execution:10", "execution:11"]
    assert scale(executions["execution:12/expansion_moments/f"]) == ["mean", "std_deviation"]


RAMP = """import numpy as np
def ramp(params):
    return {"fns": np.arange(len(params["asv"])) * sum(params["cv"])}
"""
RAMP_INTERFACE = "\ninterface python analysis_drivers 'ramp:ramp'\n"


@pytest.mark.parametrize("length", [3, 101, 1001])
@pytest.mark.parametrize(
    ("method", "group"),
    [("sampling samples 8", "moments"), ("polynomial_chaos quadrature_order 2", "expansion_moments")],
)
def test_a_field_has_curves_and_unless_long_its_components(folder, stored, method, group, length):
    folder.write("ramp.py", RAMP)
    responses = f"responses response_functions 1 descriptors 'v' field_responses 1 coordinates 0:2:{2 * length - 2}"
    file = stored(f"method {method} seed 1 reliability_levels {length}*1" + UNIFORM + RAMP_INTERFACE + responses)
    sums = file[f"{MODEL}/variables/continuous"][()].sum(axis=1)
    mean, std = sums.mean(), sums.std(ddof=group == "moments")
    field = file[f"{RESULTS}/fields/v"]
    assert field["mean"][()] == pytest.approx(mean * np.arange(length))
    assert scale(field["quantiles"], 1, "time") == list(range(0, 2 * length, 2))
    assert field["covariance"][-1, -1] == pytest.approx((std * (length - 1)) ** 2)
    if length > 1000:
        assert group not in file[RESULTS]
    else:
        assert file[f"{RESULTS}/{group}/v_3"][:2] == pytest.approx([2 * mean, 2 * std])
        assert file[f"{RESULTS}/reliability_levels/v_3"][()] == pytest.approx([2 * (mean - std)])


def test_a_nested_study_has_the_envelope_of_a_field(folder, stored):
    folder.write("ramp.py", RAMP)
    deck = (
        NESTED.replace("list_parameter_study list_of_points 0 1 3", "local_interval_est")
        .replace("continuous_design 1", "continuous_interval_uncertain 1 lower_bounds 1 upper_bounds 3")
        .replace("'o' response_functions 1", "'o' response_functions 1 numerical_gradients")
        .replace("mapping 1 0", "mapping 0 0 1 0 0 0")
        .replace("direct analysis_drivers 'text_book'", "python analysis_drivers 'ramp:ramp'")
        .replace("descriptors 'f'", "descriptors 'v' field_responses 1 lengths 3")
    )
    band = stored(deck)["methods/outer/results/execution:1/field_envelopes/v/bands/mean"]
    assert band[()] == pytest.approx(np.outer([2, 4], [0, 1, 2]))
    assert scale(band) == ["lower", "upper"]
