"""The shipped examples, against closed forms and the published benchmarks."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import uqdeck
from uqdeck.study.examples import copy_example, examples

# The test that runs each example and checks its numbers. Most stand with the tests of their method.
CHECKED_BY = {
    "adaptive_grid": "test_the_example",
    "calculix_beam": "test_the_beam_falls_short_of_theory_by_the_stated_mesh_error",
    "cantilever": "test_cantilever",
    "collocation": "test_example",
    "cooling": "test_cooling",
    "evidence": "test_the_example_over_an_expansion",
    "heated_wall": "test_heated_wall_example",
    "ishigami": "test_ishigami",
    "least_interpolation": "test_the_example_of_least_interpolation",
    "lognormal_ratio": "test_lognormal_ratio",
    "measured": "test_the_example",
    "multifidelity": "test_the_example_matches_the_fins_closed_form",
    "nested_column": "test_nested_column",
    "ordered": "test_the_ladder_needs_under_a_third_of_its_grid",
    "outer_loops": "test_the_example",
    "rare_failure": "test_the_example_reaches_one_in_a_million",
    "reduced_ladder": "test_the_example_gives_the_ladders_statistics",
    "reliability": "test_the_example_on_the_screen",
    "reliable_column": "test_the_reliable_column_example",
    "rosenbrock": "test_rosenbrock",
    "sampling": "test_the_example",
    "screening": "test_screening",
    "short_column": "test_short_column_through_its_driver",
    "sobol_g": "test_sobol_g",
    "sparse_chaos": "test_the_example_finds_the_mean_of_nine_rosenbrock_terms",
    "spice_ladder": "test_the_ladders_waveform_is_proportional_to_its_supply",
    "surrogate": "test_the_example",
    "torque_arm": "test_the_torque_arm_beats_the_paper",
    "trust_region": "test_the_short_column_under_uncertainty",
}


def run(name, directory):
    return uqdeck.run(copy_example(name, directory), directory=directory)


def responses(name, directory):
    return run(name, directory).responses


def ends(spans):
    return [bound.value for span in spans.values() for bound in (span.lower, span.upper)]


def checking_tests():
    """Pytest's id of the test that checks each example, for the examples that have one."""
    found = {}
    for path in sorted(Path(__file__).resolve().parents[1].rglob("test_*.py")):
        source = path.read_text(encoding="utf-8")
        for name, test in CHECKED_BY.items():
            if f"\ndef {test}(" in source and re.search(rf'(\("|"example", "){name}"', source):
                found[name] = f"{path}::{test}"
    return found


def test_every_example_has_a_test():
    assert checking_tests().keys() == examples().keys()
    assert CHECKED_BY.keys() == examples().keys()


@pytest.mark.parametrize("name", ["adaptive_grid", "collocation", "evidence", "rosenbrock"])
def test_an_example_that_has_converged_gives_no_warning(tmp_path, name):
    assert not run(name, tmp_path).warnings


def test_short_column_through_its_driver(folder):
    printed = folder.command("example", "short_column", "--run").stdout
    assert "area in [75, 375]\nbeta in [-2.1873, 11.590]\n" in printed


def test_nested_column(tmp_path):
    assert ends(responses("nested_column", tmp_path)) == pytest.approx([75, 375, -2.187320369, 11.59], rel=1e-4)


def test_cantilever(folder):
    """On the built-in function, as the driver takes many seconds for these runs; the next test checks it."""
    text = copy_example("cantilever", folder.path).read_text()
    result = folder.run(re.sub(r"(?s)\ninterface\n.*?\n\n", "\ninterface direct analysis_drivers 'cantilever'\n", text))
    truths = [1, 100, -8.99848090, 404.9658359, -9.63448540, 1409.577247]
    assert ends(result.responses) == pytest.approx(truths, rel=1e-4)


def test_cantilever_checks_and_its_driver_answers(folder):
    deck = copy_example("cantilever", folder.path)
    assert folder.command("check", deck).returncode == 0
    folder.write("p", "1 w\n2 t\n300 R\n2e6 E\n3 X\n16 Y\n")
    subprocess.run(["./beam.py", "p", "r"], cwd=folder.path, check=True)
    assert list(map(float, folder.read("r").split())) == pytest.approx([2, 10, 5 / 2.2535 - 1])


def test_cooling(tmp_path):
    bands, minutes = run("cooling", tmp_path).method.field_envelopes["temperature"].bands, np.linspace(0, 30, 121)
    # The decay is lognormal, and independent of the start.
    fast, slow = (np.exp(-rate * minutes + (0.01 * minutes) ** 2 / 2) for rate in (0.12, 0.08))
    spread = np.sqrt((70**2 + 3**2) * np.exp((0.01 * minutes) ** 2) - 70**2)
    for side, decay in (("lower", fast), ("upper", slow)):
        assert getattr(bands["mean"], side) == pytest.approx(20 + 70 * decay, rel=1e-6)
        assert getattr(bands["std"], side) == pytest.approx(spread * decay, rel=1e-4)


def test_ishigami(tmp_path):
    result = run("ishigami", tmp_path)
    truths = [0.55181818, 6.44818182, 2.47487373, 3.58781268, 0.15380351, 1.81333029]
    assert ends(result.responses) == pytest.approx(truths, rel=1e-4)
    assert all(max(span.lower.inner_error, span.upper.inner_error) < 1e-4 for span in result.responses.values())
    assert not result.warnings


def test_lognormal_ratio(tmp_path):
    ratio = responses("lognormal_ratio", tmp_path)["ratio"]
    assert (ratio.mean, ratio.std) == pytest.approx((50 / 43, 0.689959482))


def test_rosenbrock(tmp_path):
    f = responses("rosenbrock", tmp_path)["f"]
    assert (f.mean, f.std) == pytest.approx((42716.7389277, 320901.441044), rel=1e-10)


def test_screening(tmp_path):
    effects = responses("screening", tmp_path)["f"]
    # 7 sin² x2 takes the values 0, 6.33, 2.42, 2.42, 6.33, 0 on the six levels, and a step spans three of them.
    assert 0 < effects["x2"].modified_mean <= 2.42 / 0.6
    assert abs(effects["x3"].mean) < effects["x3"].std


def test_sobol_g(tmp_path):
    main = responses("sobol_g", tmp_path)["g"].sobol.main
    # The kinks limit a polynomial to about two digits.
    assert list(main.values()) == pytest.approx([0.635936, 0.158984, 0.070660, 0.025437, 0.007851], abs=0.01)


if __name__ == "__main__":
    # .ci/oldest runs these on the oldest versions of the dependencies.
    print(*sorted(set(checking_tests().values())), sep="\n")
