"""Closing the loop on a plant at rest does not move it."""

import numpy as np
import pytest

from polyocp import MeanConstraint, Normal, StochasticOCP
from tests.support.compiled import compiled
from tests.support.process import Lags, lags_spec, run

GAINS, LAGS, DEAD_TIMES = np.array([[0.4, 0.1], [-0.2, 0.7]]), [[27, 4], [9, 12]], [2.5, 1]
HELD, BIAS = np.array([50.0, 20.0]), np.array([21.0, -3.0])


def heaters(**changes):
    limits = [MeanConstraint(u=j, lower=0, upper=100) for j in range(2)]
    fields = {"y_ref": GAINS @ HELD + BIAS, "R": 0.01, "constraints": limits}
    return lags_spec(GAINS, LAGS, DEAD_TIMES, **fields | changes)


def plant():
    """The model knows nothing of its bias."""
    return Lags(GAINS, LAGS, DEAD_TIMES, u=HELD, bias=BIAS)


def assert_stays(solver):
    assert run(solver, plant(), 30)[1] == pytest.approx(np.tile(HELD, (30, 1)), abs=1e-5)


def test_a_first_step_with_the_applied_input():
    solver = compiled(heaters()).Solver()
    assert solver.step(plant().y, applied=HELD) == pytest.approx(HELD, abs=1e-5)
    assert_stays(solver)


def test_a_restart_at_rest_forgets_the_past_and_keeps_the_references():
    solver = compiled(heaters()).Solver()
    solver.update(y_ref=plant().y + 1)
    run(solver, Lags(GAINS, LAGS, DEAD_TIMES), 5)
    solver.restart(u=HELD, y=plant().y)
    assert solver.copy().step(plant().y) != pytest.approx(HELD, abs=0.1)
    solver.update(y_ref=plant().y)
    assert_stays(solver.copy())


def test_a_given_state_is_not_replaced():
    given, told = compiled(heaters(x0=0)).Solver(), compiled(heaters()).Solver()
    told.estimate = np.zeros(told.nx)
    first = given.step(plant().y, applied=HELD)
    assert np.abs(first - HELD).max() > 1
    assert told.step(plant().y, applied=HELD) == pytest.approx(first, abs=1e-5)
    given.restart(u=HELD, y=plant().y)
    assert_stays(given)


def test_a_missing_reading_and_bad_arguments():
    solver = compiled(heaters()).Solver()
    solver.restart(u=HELD, y=[plant().y[0], None])
    estimate = solver.estimate
    assert heaters().C[0] @ estimate == pytest.approx(plant().y[0])
    for wrong, message in (
        ({"y": [1, 2]}, "needs u"),
        ({"u": [1], "y": [1, 2]}, "u must"),
        ({"u": HELD, "y": [1]}, "y must"),
    ):
        with pytest.raises(ValueError, match=message):
            solver.restart(**wrong)
    assert np.array_equal(solver.estimate, estimate)


def test_a_level_rests_while_its_pump_balances_an_unknown_outflow():
    problem = StochasticOCP(
        N=8, A=1, B=0.2, v=Normal(0, 0.01), Qy=1, y_ref=3, R=1, offset_free=True
    )
    solver = compiled(problem).Solver()
    assert [solver.step([3], applied=[7])[0] for _ in range(5)] == pytest.approx([7] * 5)


@pytest.mark.slow
def test_a_nonlinear_plant_starts_at_its_own_rest():
    def tanks(x, u, w):
        return [u[0] - 0.5 * np.sqrt(x[0]) + w[0], 0.5 * np.sqrt(x[0]) - 0.25 * np.sqrt(x[1])]

    problem = StochasticOCP.from_dynamics(
        tanks, dt=1, nu=1, N=5, x0=[1, 4], u_prev=0.5, w=[Normal(0, 0.01)], C=[0, 1],
        v=Normal(0, 0.01), Qy=1, y_ref=16, R_du=1,
    )  # fmt: skip
    solver = compiled(problem).Solver()
    solver.restart(u=1, y=16)
    assert solver.estimate == pytest.approx([4, 16], rel=1e-5)
    assert solver.step([16]) == pytest.approx(1, abs=1e-4)
