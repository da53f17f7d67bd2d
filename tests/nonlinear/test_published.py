"""The published problems can be stated, reach Ipopt's optimum, and run their loops."""

import pytest

from benchmarks import published
from benchmarks.published.__main__ import beside_ipopt, closed_loop
from tests.support.compiled import compiled


@pytest.mark.slow
@pytest.mark.parametrize("name", published.NAMES)
def test_each_is_stated_on_its_own_states(name):
    problem = published.problem(name)
    assert problem.nx == len(published.source(name).FIELDS["state_names"])


@pytest.mark.slow
def test_the_reactor_reaches_ipopts_optimum_and_runs_over_its_laws():
    mean, problem = (published.problem("cstr_klatt", noise) for noise in (False, True))
    assert beside_ipopt(mean, compiled(mean).Solver()).startswith("the same optimum")
    status, violations = closed_loop("cstr_klatt", problem, compiled(problem).Solver(), runs=20)
    assert (status == "optimal").all() and all(found.rate <= found.risk for found in violations)
