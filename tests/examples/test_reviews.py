"""No example has a finding."""

import runpy
from pathlib import Path

import pytest

from polyocp.reviewing.checks import horizon, scope
from polyocp.reviewing.curing import trial_solver
from polyocp.reviewing.examining import examine, quietly

EXAMPLES = Path(__file__).parents[2] / "examples"
SPECS = [p.stem for p in sorted(EXAMPLES.glob("*.py")) if "\nproblem = " in p.read_text("utf-8")]
MADE_ONCE = {"changing_disturbances", "terminal_covariance"}
# Those with offset_free, a hard limit beside a saturating input, or a cost without a reference.
EXPOSED = ["distillation_column", "four_tank_saturated", "mean_plus_deviation", "sensed_cart"]


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]


@pytest.mark.slow
def test_which_examples_are_loops():
    problems = {name: example(name) for name in SPECS}
    assert {name for name, p in problems.items() if scope.why_not_repeated(p)} == MADE_ONCE
    assert "found" not in {horizon.check(problem).outcome for problem in problems.values()}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPOSED)
def test_the_review_finds_nothing(name):
    problem = example(name)
    with trial_solver(problem, ["-O0"]) as solver, quietly():
        examination = examine(problem, solver)
    assert not examination.found
    assert examination.verdicts["unstable"].outcome == "passed"
