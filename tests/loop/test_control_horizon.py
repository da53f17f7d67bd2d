"""Move blocking, against a cone program over policies that shares no code with the product."""

import cvxpy as cp
import numpy as np
import pytest

from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP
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


@pytest.mark.parametrize("backend", ["riccati", "cvxpygen"])
def test_the_engines(backend):
    control_horizon, moves = BLOCKINGS[1]
    assert_is_best(compiled(cart(control_horizon=control_horizon), backend).Solver().solve(), moves)


@pytest.mark.parametrize("wrong", [0, -1, 2.5, "3", True, [], [2, 0], N + 1, [5, 5]])
def test_what_is_refused(wrong):
    with pytest.raises(SpecError, match="control_horizon"):
        cart(control_horizon=wrong)


@pytest.mark.parametrize(
    ("changes", "updates", "precision"),
    [
        ({"runtime": ["A", "R"]}, {"A": [[1, 0.4], [0.1, 0.9]], "R": 0.3}, "double"),
        ({"C": [[1, 0]], "v": Normal(0, 0.01), "input_delay": 2, "r": 0.5}, {}, "double"),
        ({"R_du": 1}, {"u_prev": [0.4]}, "single"),
    ],
)
def test_the_riccati_engine_beside_other_features(changes, updates, precision):
    problem = cart(control_horizon=[1, 2, 4], **changes)
    solver = compiled(problem, precision=precision).Solver()
    solver.update(**updates)
    for x in [-3, 0], [4, 0.3]:
        solution, reference = solver.solve(x), problem.solve(x, **updates)
        assert solution.status == reference.status == "optimal"
        accuracy = 1e-6 if precision == "double" else 1e-3
        assert solution.cost == pytest.approx(reference.cost, rel=accuracy)
        assert np.ptp(solution.u_mean[3:]) == 0


@pytest.mark.parametrize("states", [2, 5])
def test_newtons_method_keeps_its_pace(states):
    """An error in a solver of the Newton system would only slow it, so steps are counted."""
    rng = np.random.default_rng(states)
    plant = {"A": 0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0], "x0": np.ones(states)}
    plant |= {"B": rng.normal(size=(states, 2)), "E": np.ones(states), "control_horizon": [2, 3]}
    free = cart(**plant, constraints=[]).solve()
    side = np.eye(states)[0]
    limit = ChanceConstraint(x=side, upper=free.x_mean[5, 0] - 0.1, steps=[5], risk=0.1)
    solution = compiled(cart(**plant, constraints=[limit])).Solver().solve()
    assert solution.status == "optimal"
    assert 0 < solution.iterations <= 4


def test_too_few_moves_are_infeasible():
    there_and_back = [
        MeanConstraint(u=0, lower=1, steps=[1]),
        MeanConstraint(u=0, upper=0, steps=[5]),
    ]
    problem = cart(control_horizon=2, constraints=there_and_back)
    assert compiled(problem).Solver().solve().status == "infeasible"
