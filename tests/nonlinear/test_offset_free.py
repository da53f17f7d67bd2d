"""offset_free on nonlinear plants, against linear specs and steady states in closed form."""

import numpy as np
import pytest

from polyocp import MeanConstraint, Normal, StochasticOCP, Uniform
from tests.support.compiled import compiled

PUMP = [MeanConstraint(u=0, lower=0, upper=1.2)]


def tanks(x, u, w, p):
    flow = p["outlet"] * np.sqrt(x)
    return [p["pump"] * u[0] + w[0] - flow[0], flow[0] - flow[1] - p["leak"]]


def spec(outlet=0.3, pump=1.0, leak=0.0, **changes):
    fields = {"dt": 2.0, "N": 10, "nu": 1, "x0": [1, 1], "w": Normal(0, 0.01), "R": 3}
    fields |= {"parameters": {"outlet": outlet, "pump": pump, "leak": leak}, "constraints": PUMP}
    fields |= {"offset_free": 0.3, "Q": [0, 1], "x_ref": [0, 5]}
    return StochasticOCP.from_dynamics(tanks, **fields | changes)


def settled(solver, plant, readings=2, **moving):
    calm = {"disturbances": np.zeros((1, 150, 1)), "sensor_noise": np.zeros((1, 150, readings))}
    study = solver.simulate(plant=plant, **calm, **moving)
    assert study.failures == 0
    return study


def test_a_wrong_plant_reaches_the_reference_or_the_nearest_that_it_can_hold():
    solver, wrong = compiled(spec()).Solver(), spec(outlet=0.35, pump=0.8, leak=0.05)
    study = settled(solver, wrong)
    assert study.x[0, -1, 1] == pytest.approx(5, abs=1e-3)
    assert study.u[0, -1, 0] == pytest.approx((0.35 * 5**0.5 + 0.05) / 0.8, abs=1e-3)
    study = settled(solver, wrong, x_ref=[0, 9])
    assert study.x[0, -1, 1] == pytest.approx(((0.8 * 1.2 - 0.05) / 0.35) ** 2, abs=0.02)


@pytest.mark.slow
def test_a_nonlinear_output_is_tracked_from_its_sensor_beside_an_unknown_parameter():
    fields = {"outputs": lambda x, u, p: [x[1] ** 1.5, u[0] * x[0]], "measured": 0, "R_du": 1}
    fields |= {"v": Normal(0, 0.05), "Qy": [0.1, 0], "y_ref": [8, 0], "Q": 0, "x_ref": None}
    fields["constraints"] = [*PUMP, MeanConstraint(y=1, upper=6, penalty=10)]
    problem = spec(outlet=Uniform(0.27, 0.33), **fields)
    solver = compiled(problem, verify=True).Solver()
    assert solver.solve().cost == pytest.approx(problem.solve().cost, rel=1e-5)
    study = settled(solver, spec(outlet=0.31, pump=0.8, leak=0.05, **fields), readings=1)
    assert study.y[0, -1, 0] == pytest.approx(8, abs=1e-2)
    study = solver.simulate(steps=3, runs=4, seed=0)
    assert study.y[..., 0] == pytest.approx(study.x[:, :-1, 1] ** 1.5)


@pytest.mark.slow
def test_a_linear_plant_written_as_f_gives_the_linear_inputs():
    A, B = np.array([[0.9, 0.1], [0, 0.7]]), np.array([0, 0.5])
    fields = {"N": 8, "x0": [50, 0], "C": [1, 0], "v": Normal(0, 0.05), "w": [Normal(0, 0.02)] * 2}
    fields |= {"Qy": 1, "y_ref": 51, "R": 0.5, "offset_free": True, "constraints": PUMP}
    c = np.array([5, 0])
    linear = compiled(StochasticOCP(A=A, B=B, c=c, **fields)).Solver()
    problem = StochasticOCP.from_dynamics(lambda x, u, w: A @ x + B * u[0] + c + w, nu=1, **fields)
    scenario = {"steps": 40, "runs": 2, "seed": 0, "y_ref": [51] * 20 + [55]}
    scenario["plant"] = StochasticOCP(A=A, B=0.8 * B, c=c, **fields)
    expected = linear.simulate(**scenario).u
    assert compiled(problem).Solver().simulate(**scenario).u == pytest.approx(expected, abs=2e-3)
