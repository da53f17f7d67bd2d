"""A slice of the random problems with sensors, by the campaign's judge."""

import functools

import pytest

from benchmarks.campaign import AGREED, judge
from benchmarks.sensor_problems import sensor_trial, step_faults
from polyocp.lowering.pipeline import lower
from tests.support.compiled import compiled


@pytest.mark.parametrize("seed", range(5))
def test_random_problems_agree_with_the_reference_and_the_filter(seed):
    trial = sensor_trial(seed, states=3)
    module = compiled(trial.problem)
    solver = module.Solver()
    for x in trial.states:
        form = lower(trial.problem, {"x0": x})  # the target within the limits depends on it
        reference = functools.partial(trial.problem.solve, x)
        assert judge(form, x, solver.solve(x), reference)[0] in AGREED
    assert step_faults(module, trial.problem) == []
