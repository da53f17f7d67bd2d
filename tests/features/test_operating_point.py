"""A plant that works far from zero gets the answers of the same plant about zero."""

import numpy as np
import pytest

from polyocp import ChanceConstraint, Normal, StochasticOCP
from polyocp.runtime import internals
from tests.support.compiled import compiled

A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([0.1, 0.5])
ZERO, FAR = (np.zeros(2), 0.0), (np.array([1e5, -3e6]), 4e4)
START, BAND = np.array([-0.3, 0.1]), np.array([-0.5, 0.03])


def vessel(x, u, **changes):
    fields = {
        "N": 8,
        "A": A,
        "B": B,
        "c": x - A @ x - B * u,
        "Q": [1, 0],
        "R": 0.01,
        "R_du": 0.01,
        "x0": x + START,
        "x_ref": [x[0], 0],  # nothing weighs the second state
        "u_ref": u,
        "u_prev": u,
        "w": [Normal(0, 0.01)] * 2,
        "constraints": [
            ChanceConstraint(x=0, upper=x[0] + 0.02, risk=0.1, name="pressure"),
            ChanceConstraint(u=0, lower=u - 0.2, upper=u + 0.2, risk=0.1),
            ChanceConstraint(du=0, lower=-0.1, upper=0.1, risk=0.1),
        ],
    }
    return StochasticOCP(**fields | changes)


def changes_about(x, u):
    bounds = {"pressure": x[0] + BAND}
    return {"x_ref": x + 0.05, "u_ref": u - 0.1, "u_prev": u + 0.05, "bounds": bounds}


def assert_is_shifted(solution, plain, point, tolerance):
    assert solution.status == plain.status == "optimal"
    assert solution.cost == pytest.approx(plain.cost, rel=tolerance)
    assert solution.x_mean - point[0] == pytest.approx(plain.x_mean, abs=tolerance**0.5)
    assert solution.u_mean - point[1] == pytest.approx(plain.u_mean, abs=tolerance**0.5)
    assert min(report.margin.min() for report in solution.constraints.values()) > -tolerance


def test_the_reference():
    assert_is_shifted(vessel(*FAR).solve(), vessel(*ZERO).solve(), FAR, 1e-6)


@pytest.mark.parametrize(("engine", "tolerance"), [("riccati", 1e-6), ("cvxpygen", 1e-5)])
def test_each_engine_with_its_run_time_values(engine, tolerance):
    solver = compiled(vessel(*FAR), "auto", verify=True).Solver()
    internals.use_only(solver, engine)
    assert_is_shifted(solver.solve(), vessel(*ZERO).solve(), FAR, tolerance)
    solver.update(**changes_about(*FAR))
    plain = vessel(*ZERO).solve(START / 2, **changes_about(*ZERO))
    assert_is_shifted(solver.solve(FAR[0] + START / 2), plain, FAR, tolerance)
    assert solver.control(FAR[0] + START / 2) - FAR[1] == pytest.approx(plain.u0, abs=1e-4)


def test_the_closed_loop():
    far, plain = (
        compiled(vessel(*point), "auto").Solver().simulate(steps=6, seed=0) for point in (FAR, ZERO)
    )
    assert far.x - FAR[0] == pytest.approx(plain.x, abs=1e-4)


def test_custom_terms_read_the_specs_own_values():
    far, plain = (
        vessel(*point, cost=lambda z, x=point[0]: (z.x(z.N).mean[1] - x[1] - 0.3) ** 2).solve()
        for point in (FAR, ZERO)
    )
    assert_is_shifted(far, plain, FAR, 1e-6)


def test_single_precision_in_kelvin():
    point = np.array([293.0, 310.0]), 20.0
    solver = compiled(vessel(*point), precision="single", verify=True).Solver()
    assert_is_shifted(solver.solve(), vessel(*ZERO).solve(), point, 1e-3)
