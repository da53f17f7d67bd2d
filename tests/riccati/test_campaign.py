"""A slice of benchmarks/campaign.py, and the faults that its judge must catch."""

import copy

import pytest

from benchmarks.campaign import AGREED, judge, run_trial
from tests.support.cases import load_case


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_agree_with_the_reference(seed, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O1")  # builds faster
    assert [pair for pair in run_trial(seed, states=4) if pair.outcome not in AGREED] == []


def test_the_judge_finds_faults():
    problem, (first, _, beyond) = load_case("four_tank_saturated")
    right, infeasible = problem.solve(first["x0"]), problem.solve(beyond["x0"])
    assert judge(problem, first["x0"], right, right)[0] == "optimal"

    broken, dearer = copy.deepcopy(right), copy.deepcopy(right)
    broken.u[0, 0, 0] -= 1e-3
    dearer.cost *= 1 + 1e-5
    for solution, reference in ((broken, right), (right, dearer), (infeasible, right)):
        assert judge(problem, first["x0"], solution, reference)[0].startswith("FAULT")
