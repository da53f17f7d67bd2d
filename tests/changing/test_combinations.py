"""Matrices that change beside a weight on the outputs, dead times, and offset_free."""

import numpy as np
import pytest
from scipy import signal

from polyocp import ChanceConstraint, Normal, StochasticOCP
from tests.changing.test_matrices import ALL, CART, SENSED, N, assert_same, dense_values, spec
from tests.support.compiled import compiled

TRACKING = {"Qy": [4, 1], "y_ref": [0.5, 2], "x_ref": [0.2, 0, 0], "u_ref": [0, 1]}
FEED_THROUGH = {
    "C": [[1, 1, 0], [0, 0, 1]],
    "D": [[0, 0], [0.3, 0.5]],
    "v": Normal(0, 0.03),
    "measured": 0,
}


@pytest.mark.parametrize(
    "fields",
    [
        SENSED | TRACKING,
        CART | TRACKING | FEED_THROUGH | {"input_delay": [2, 0]},
        CART | TRACKING | {"C": SENSED["C"], "Q": 0, "input_delay": 1},
    ],
    ids=["sensors", "feed-through and a dead time", "outputs alone"],
)
def test_every_matrix_beside_a_weight_on_the_outputs(fields):
    solver, rng = (
        compiled(spec(fields, runtime=ALL), verify=True).Solver(),
        np.random.default_rng(0),
    )
    for scale in (1, 0, 10):  # without Q, the cost does not see every state
        values = dense_values(rng) | {"y_ref": rng.uniform(-1, 1, 2)}
        values |= {name: scale * values[name] for name in ("Q", "QN")}
        solver.update(**values)
        expected = spec(fields, **values).solve()
        assert expected.status == "optimal"
        assert_same(solver.solve(), expected)
        assert_same(spec(fields, runtime=ALL).solve(**values), expected)


def test_a_changed_gain_acts_after_the_dead_time():
    fields = CART | {"input_delay": [2, 0], "constraints": CART["constraints"][1:]}
    solver, gains = compiled(spec(fields, runtime="B")).Solver(), np.linspace(1, 2, 6 + N)
    moving = solver.simulate(steps=6, seed=0, B=gains[:, None, None] * CART["B"])
    solver.update(B=3 * CART["B"])
    for run, factors in ((moving, gains), (solver.simulate(steps=6, seed=0), np.full(6, 3))):
        x, u = run.x[0], run.u[0]
        acting = np.column_stack([np.append([0, 0], u[:-2, 0]), u[:, 1]]) * factors[:6, None]
        following = x[:-1] @ CART["A"].T + acting @ CART["B"].T + run.w[0] @ CART["E"].T
        np.testing.assert_allclose(x[1:], following, atol=1e-12)


def test_a_study_takes_another_gain_beside_a_fraction_of_a_sample():
    def lag(gain):
        system = signal.StateSpace(-1.0, gain, 1.0, 0.0)
        return StochasticOCP.from_system(system, dt=1, input_delay=1.5, N=5, Q=1, R=1, x0=1)

    solver = compiled(lag(1)).Solver()
    by_matrix, by_spec = (solver.simulate(steps=6, plant=p) for p in ({"B": lag(3).B[0]}, lag(3)))
    np.testing.assert_allclose(by_matrix.x, by_spec.x, atol=1e-7)


def test_no_offset_on_a_plant_that_differs_from_the_changed_model():
    fields = {"N": 10, "A": 0.9, "B": 0.1, "w": Normal(0, 0.01), "v": Normal(0, 0.02), "Qy": 1}
    fields |= {"y_ref": 2, "R_du": 0.5, "offset_free": True, "input_delay": 1}
    fields["constraints"] = [ChanceConstraint(u=0, lower=-3, upper=3, risk=0.2)]
    solver = compiled(spec(fields, runtime=["A", "B", "c", "E"]), verify=True).Solver()
    solver.update(A=0.7, B=0.5)
    quiet = {"disturbances": np.zeros((1, 300)), "sensor_noise": np.zeros((1, 300))}
    run = solver.simulate(plant={"A": 0.75, "B": 0.6, "c": -0.2}, **quiet)
    assert run.failures == 0
    assert run.y[0, -1, 0] == pytest.approx(2, abs=1e-4)
    assert run.u[0, -1, 0] == pytest.approx((0.25 * 2 + 0.2) / 0.6, abs=1e-4)


def test_a_study_is_priced_with_the_weights_that_were_set():
    solver = compiled(spec(runtime=["Q", "R"], R_du=0)).Solver()
    solver.update(Q=3, R=2)
    run = solver.simulate(steps=5, seed=0)
    expected = 3 * np.sum(run.x[0, :-1] ** 2) + 2 * np.sum(run.u[0] ** 2)
    assert run.mean_cost == pytest.approx(expected)
