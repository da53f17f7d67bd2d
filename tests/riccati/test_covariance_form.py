"""The sweeps of large plants, which work on whole matrices while those have enough digits."""

import numpy as np
import pytest

from polyocp import ChanceConstraint, Normal, StochasticOCP
from tests.support.compiled import compiled


@pytest.mark.parametrize("control_horizon", [None, [1, 1, 1, 3]])
def test_a_dead_time_with_inputs_and_rates_at_their_apex(control_horizon):
    rows = [
        ChanceConstraint(u=0, lower=-1, upper=1, risk=0.1),
        ChanceConstraint(du=0, lower=-0.3, upper=0.3, risk=0.1),
        ChanceConstraint(x=0, upper=2.1, risk=0.1, penalty=100),
    ]
    plant = {"A": 0.9, "B": 0.3, "input_delay": 13, "w": Normal(0, 0.02), "x_ref": 2}
    plant["control_horizon"] = control_horizon
    problem = StochasticOCP(N=20, Q=1, R_du=0.1, constraints=rows, **plant)
    solver = compiled(problem).Solver()
    for x in -3, 0:
        solution, reference = solver.solve([x]), problem.solve([x])
        assert solution.cost == pytest.approx(reference.cost, rel=1e-6)
        assert solution.u_std[1].max() < 1e-7
        assert solution.iterations < 25  # from 30 on, square roots would hide an error


@pytest.mark.parametrize(("bound", "status"), [(0, "optimal"), (-1e-6, "infeasible")])
def test_a_deviation_that_is_zero_by_cancellation(bound, status):
    """The first two states share their noise, and their difference is passed down the others. Its
    deviation is zero, which a sum of variances shows only to 1e-8."""
    A = np.eye(8, k=-1)
    A[:3, :3] = [[0.9, 0, 0], [0, 0.9, 0], [1, -1, 0]]
    A[7] = np.eye(8)[7] / 2
    plant = {"A": A, "B": np.eye(8)[7], "E": [1, 1, 0, 0, 0, 0, 0, 1], "w": Normal(0, 1)}
    row = ChanceConstraint(x=5, upper=bound, risk=0.01)
    problem = StochasticOCP(N=8, Q=1, R=1, constraints=[row], **plant)
    assert compiled(problem).Solver().solve(np.zeros(8)).status == status
