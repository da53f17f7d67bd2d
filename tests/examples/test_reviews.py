"""No example has a finding."""

import runpy
from pathlib import Path

import pytest

from polyocp.calibration.tuning import calibrate
from polyocp.reviewing.checks import horizon, scope
from polyocp.reviewing.curing import trial_solver
from polyocp.reviewing.examining import examine, quietly

EXAMPLES = Path(__file__).parents[2] / "examples"
SPECS = [
    path.stem for path in sorted(EXAMPLES.glob("*.py")) if "\nproblem = " in path.read_text("utf-8")
]
MADE_ONCE = {"changing_disturbances", "terminal_covariance"}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECS)
def test_the_review_finds_nothing(name):
    problem = runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]
    assert bool(scope.why_not_repeated(problem)) == (name in MADE_ONCE)
    assert horizon.check(problem).outcome != "found"
    if name in MADE_ONCE:
        return
    problem = calibrate(problem) if problem.needs_calibration else problem
    with trial_solver(problem, ["-O0"]) as solver, quietly():
        examination = examine(problem, solver)
    assert not examination.found
    assert examination.verdicts["unstable"].outcome == "passed"
