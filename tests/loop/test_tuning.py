"""A solver that is told other matrices and weights equals a spec that is written with them."""

import numpy as np
import pytest

from polyocp import Autoregressive, ChanceConstraint, MeanConstraint, Normal, StochasticOCP
from tests.support.compiled import compiled
from tests.support.process import Lags, lags_spec, run

GAINS, LAGS = np.array([[1.9, 0.5, 1], [-0.7, 1.2, 0.4]]), np.array([[8, 3, 5], [0.2, 6, 4]])
DEAD_TIMES = [[1.25, 0, 1.5], [0.5, 2, 0]]
ALL = ["A", "B", "C", "c", "E", "Q", "R", "R_du", "Qy"]


def column(gains=GAINS, lags=LAGS, **changes):
    """Its third input is a disturbance, and every path has another dead time."""
    limits = [MeanConstraint(u=0, lower=-1, upper=0.7), MeanConstraint(y=1, upper=0.3, penalty=5)]
    fields = {"disturbances": 2, "w": Normal(0.1, 0.05), "R": 0.2, "y_ref": [1.5, 0.5]}
    return lags_spec(gains, lags, DEAD_TIMES, **fields | {"constraints": limits} | changes)


def values_of(problem, names):
    return {name: getattr(problem, name) for name in names}


def test_other_gains_lags_and_weights_beside_offset_free_and_dead_times():
    old, rng = column(runtime=ALL), np.random.default_rng(0)
    solver = compiled(old).Solver()
    for _ in range(3):
        gains, lags = (given * rng.uniform(0.6, 1.6, (2, 3)) for given in (GAINS, LAGS))
        weights = {name: rng.uniform(0.1, 2, 2) for name in ("Qy", "R", "R_du")}
        new, x0 = column(gains, lags, **weights), rng.normal(0, 0.3, old.nx)
        solver.update(**values_of(new, ALL))
        expected, solution = new.solve(x0), solver.solve(x0)
        assert solution.u_mean == pytest.approx(expected.u_mean, abs=2e-4)
        assert solution.y_mean == pytest.approx(expected.y_mean, abs=2e-4)
        assert solution.cost == pytest.approx(old.solve(x0, **values_of(new, ALL)).cost, rel=1e-6)


def test_a_loop_that_is_retuned_while_it_runs_keeps_its_set_point():
    solver = compiled(column(runtime=ALL)).Solver()
    solver.update(y_ref=[0.8, 0], w_mean=0)
    plant = Lags(1.3 * GAINS[:, :2], LAGS[:, :2], np.array(DEAD_TIMES)[:, :2])
    run(solver, plant, 30)
    solver.update(**values_of(column(1.3 * GAINS), "ABE"), Qy=[3, 1], R=1, R_du=0.5)
    assert run(solver, plant, 200)[0][-1] == pytest.approx([0.8, 0], abs=1e-4)


def coloured(C=((1, 0.5), (0, 1)), E=(0.3, 1), sigma=0.02, **changes):
    """It works far from zero."""
    fields = {"N": 6, "A": [[0.9, 0.1], [0, 0.7]], "B": [0.1, 0.5], "c": [8, 3], "x0": [110, 10]}
    fields |= {"w": Autoregressive(0.8, Normal(0, sigma)), "v": [Normal(0, 0.02)] * 2}
    fields |= {"Qy": [1, 0], "y_ref": [118, 0], "R": 0.1, "QN": "dare"}
    limit = ChanceConstraint(y=0, upper=116.2, risk=0.1, penalty=30, name="top")
    return StochasticOCP(**fields | changes, C=C, E=E, constraints=[limit])


def test_other_outputs_and_a_coloured_disturbance_give_the_same_spread():
    old = coloured(QN=None, runtime=["C", "E", "w_cov"])
    new = coloured([[1, 0.55], [0.01, 1.2]], [0.5, 0.8], 0.03, QN=None)
    solver, values = compiled(old).Solver(), {"C": new.C, "E": new.E, "w_cov": 0.03**2}
    solver.update(**values)
    expected = new.solve()
    assert expected.constraints["top"].margin.min() < 1e-5
    for solution in (solver.solve(), old.solve(**values)):
        assert solution.cost == pytest.approx(expected.cost, rel=1e-6)
        assert solution.y_std == pytest.approx(expected.y_std, rel=1e-3)
        margins = (s.constraints["top"].margin for s in (solution, expected))
        assert next(margins) == pytest.approx(next(margins), abs=1e-3)
    study, same = (s.simulate(steps=8, seed=0) for s in (solver, compiled(new).Solver()))
    assert study.y == pytest.approx(same.y, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        lambda: column(runtime=ALL),
        lambda: column(runtime=["Qy", "R_du"], QN="dare", control_horizon=4),
        lambda: coloured(runtime=["A", "B", "C", "E", "Q", "R", "Qy"]),
    ],
    ids=["all", "dare", "coloured"],
)
def test_verification_tries_each_of_them(problem):
    compiled(problem(), name="verified", verify=True)
