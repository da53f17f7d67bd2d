"""The prices of constraints, against finite differences of the optimal cost."""

import pickle

import numpy as np
import pytest

from polyocp import ChanceConstraint, MeanConstraint, Normal, Polytope, StochasticOCP
from polyocp.runtime import internals
from tests.support.compiled import compiled

PROBLEM = StochasticOCP(
    N=4,
    A=[[1, 0.5], [0, 1]],
    B=[[0], [50]],
    Q=[300, 1],
    R=1e4,
    x0=[1, 0.2],
    x_ref=[-3, 0],
    w=[Normal(0, 0.01), Normal(0, 0.02)],
    constraints=[
        Polytope(x=np.eye(2), lower=[-0.6, -1.5], upper=[1e6, 3], risk=0.2, name="box"),
        ChanceConstraint(x=0, upper=0.4, risk=0.1, penalty=7, quadratic_penalty=20, name="soft"),
        MeanConstraint(u=0, lower=-0.025, upper=0.025, name="motor"),
    ],
)


@pytest.fixture(scope="module")
def slopes():
    solution, found = PROBLEM.solve(), {}
    for name, report in solution.constraints.items():
        found[name], step = np.zeros(report.margin.shape), 1e-3 * (0.01 if name == "motor" else 1)
        for index in np.ndindex(report.margin.shape):
            change = np.zeros(report.margin.shape)
            change[index] = step
            narrow, wide = (
                PROBLEM.solve(bounds={name: (report.lower - s * change, report.upper + s * change)})
                for s in (-1, 1)
            )
            found[name][index] = (narrow.cost - wide.cost) / (2 * step)
    return found


@pytest.mark.parametrize("engine", ["reference", "riccati", "cvxpygen"])
def test_a_price_is_the_slope_of_the_cost(engine, slopes):
    solver = PROBLEM
    if engine != "reference":
        solver = compiled(PROBLEM, "auto").Solver()
        internals.use_only(solver, engine)
    solution = pickle.loads(pickle.dumps(solver.solve()))
    for name, report in solution.constraints.items():
        assert slopes[name].max() > 1
        assert report.price == pytest.approx(slopes[name], rel=2e-3, abs=1e-4 * slopes[name].max())
        assert not report.price[report.margin > 1e-2].any()


def test_without_an_optimum_there_is_no_price():
    assert np.isnan(PROBLEM.solve([-9, 0]).constraints["box"].price).all()
