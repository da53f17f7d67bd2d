"""Move blocking, against a cone program over policies that shares no code with the product."""

import cvxpy as cp
import numpy as np
import pytest

from polyocp import ChanceConstraint, Normal, SpecError, StochasticOCP
from tests.support.compiled import compiled

N, SIGMA, GAMMA = 8, 0.05, 3.0
A, B = np.array([[1, 0.5], [0, 0.9]]), np.array([[0.125], [0.5]])
BLOCKINGS = [(3, [0, 1, 2]), ([1, 2, 4], [0, 1, 3]), (1, [0]), (N, range(N))]


def cart(**changes):
    limits = [
        ChanceConstraint(x=1, upper=1, risk=0.1),
        ChanceConstraint(u=0, lower=-1.5, risk=0.1),
    ]
    fields = {"N": N, "A": A, "B": B, "E": [0, 1], "w": Normal(0, SIGMA), "Q": 1, "R": 0.1}
    return StochasticOCP(**fields | {"x0": [-3, 0], "constraints": limits} | changes)


def best_policy(moves):
    """Column 0 is the mean, and column k + 1 the response to W(k)."""
    x, u, cost, held = np.c_[[-3, 0], np.zeros((2, N))], [], 0, []
    for k in range(N):
        u.append(cp.Variable((1, k + 1)) @ np.eye(k + 1, N + 1))
        cost += cp.sum_squares(x) + 0.1 * cp.sum_squares(u[k])
        x = A @ x + B @ u[k] + SIGMA * np.outer([0, 1], np.eye(N + 1)[k + 1])
        held += [x[1, 0] + GAMMA * cp.norm(x[1, 1:]) <= 1]
        held += [u[k][0, 0] - GAMMA * cp.norm(u[k][0, 1:]) >= -1.5]
        held += [] if k in moves else [u[k][0, 0] == u[k - 1][0, 0]]
    program = cp.Problem(cp.Minimize(cost + cp.sum_squares(x)), held)
    program.solve(cp.CLARABEL)
    return program.value, np.array([step.value[0] for step in u])


def assert_is_best(solution, moves):
    cost, u = best_policy(moves)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    assert solution.u_mean[:, 0] == pytest.approx(u[:, 0], abs=1e-3)
    assert solution.u_std[1:].min() > 1e-3  # feedback acts at every step


@pytest.mark.parametrize(("control_horizon", "moves"), BLOCKINGS)
def test_the_reference(control_horizon, moves):
    assert_is_best(cart(control_horizon=control_horizon).solve(), moves)


@pytest.mark.parametrize("backend", ["cvxpygen"])
def test_the_engines(backend):
    control_horizon, moves = BLOCKINGS[1]
    assert_is_best(compiled(cart(control_horizon=control_horizon), backend).Solver().solve(), moves)


@pytest.mark.parametrize("wrong", [0, -1, 2.5, "3", True, [], [2, 0], N + 1, [5, 5]])
def test_what_is_refused(wrong):
    with pytest.raises(SpecError, match="control_horizon"):
        cart(control_horizon=wrong)
