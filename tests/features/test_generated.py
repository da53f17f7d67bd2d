"""Both engines against the reference: the stored cases, edge shapes and every feature of a loop."""

import numpy as np
import pytest

from polyocp import ChanceConstraint, Normal, Polytope, StochasticOCP, Uniform
from polyocp.runtime import internals
from tests.support.cases import CASES, load_case
from tests.support.checks import assert_is_a_policy
from tests.support.compiled import compiled
from tests.support.edge_shapes import EDGE_SHAPES

TOLERANCES = {"riccati": 1e-6, "cvxpygen": 1e-5}


def engines(problem):
    """One package holds both, and each solver is held to one."""
    for engine, tolerance in TOLERANCES.items():
        solver = compiled(problem, "auto").Solver()
        internals.use_only(solver, engine)
        yield solver, tolerance


@pytest.mark.parametrize("name", CASES)
def test_the_stored_answers(name):
    problem, answers = load_case(name)
    for solver, tolerance in [*engines(problem), (compiled(problem, "auto").Solver(), 1e-6)]:
        for expected in answers:
            solution = solver.solve(expected["x0"])
            assert solution.status == expected["status"]
            if solution.status == "optimal":
                assert solution.cost == pytest.approx(expected["cost"], rel=tolerance)
                assert_is_a_policy(problem, solution, tolerance)
            else:
                assert solution.blame.constraint == "constraints[0]"


@pytest.mark.parametrize("shape", EDGE_SHAPES)
def test_edge_shapes(shape):
    problem = EDGE_SHAPES[shape]
    for solver, tolerance in engines(problem):
        for x in (problem.x0.mean, 0.1 * problem.x0.mean):
            solution = solver.solve(x)
            assert solution.cost == pytest.approx(problem.solve(x).cost, rel=tolerance)
            assert_is_a_policy(problem, solution, tolerance)


N, GROWTH = 6, np.linspace(1, 1.2, 6)[:, None, None]
EVERYTHING = StochasticOCP(
    N=N,
    A=GROWTH * [[0.9, 0.4], [0, 0.8]],
    B=[[0.1, 0], [0.5, 0.3]] / GROWTH,
    E=GROWTH * np.eye(2),
    c=[0.02, -0.01],
    Q=GROWTH * np.eye(2),
    R=0.1 * GROWTH * np.eye(2),
    R_du=[0.3, 0],
    QN="dare",
    x0=[Normal(-2, 0.05), 0],
    w=[Normal(0, 0.02), Uniform(-0.03, 0.03)],
    x_ref=[0.5, 0],
    u_ref=[0, 0.1],
    u_prev=[0.2, 0],
    constraints=[
        ChanceConstraint(x=1, upper=np.linspace(0.6, 1, N), risk=0.1, penalty=20, name="speed"),
        ChanceConstraint(du=0, lower=-0.5, upper=0.5, risk=0.2, method="unimodal", name="rate"),
        ChanceConstraint(u=1, lower=-1, upper=1, risk=0.2, method="symmetric"),
        Polytope(x=[[1, 1], [-1, 1]], upper=1, risk=0.1, steps=-1, name="goal"),
    ],
)
UPDATES = [
    {},
    {"x_ref": np.outer(np.linspace(-1, 2, N + 1), [1, 0])},
    {"u_ref": [0.3, -2.0]},
    {"w_mean": np.outer(np.sin(np.arange(N)), [0.05, 0.1])},
    {"u_prev": [-1.0, 0]},
    {"bounds": {"speed": (-0.1, [0.2, 0.3, np.inf, 0.5, 0.5, 0.5])}},
    {"bounds": {"rate": (-np.inf, 0.4), "goal": (-3, [0.9, 1.5])}},
    {"x0_cov": [[0.01, 0.004], [0.004, 0.002]]},
    {"x0_cov": [[0.01, 0.01], [0.01, 0.01]]},
    {"x0_cov": None},
]


def test_every_feature_and_every_update_in_turn():
    for solver, tolerance in engines(EVERYTHING):
        assert_is_a_policy(EVERYTHING, solver.solve(), tolerance)
        values, costs = {"bounds": {}}, set()
        for update in UPDATES:
            solver.update(**update)
            values |= update | {"bounds": values["bounds"] | update.get("bounds", {})}
            for x in ([-2, 0], [-1, 3]):  # the second is beyond the soft bound
                solution, reference = solver.solve(x), EVERYTHING.solve(x, **values)
                assert solution.status == reference.status == "optimal"
                assert solution.cost == pytest.approx(reference.cost, rel=tolerance)
                assert solution.u == pytest.approx(reference.u, abs=2e-3)
                assert solution.slacks["speed"] == pytest.approx(
                    reference.slacks["speed"], abs=1e-3
                )
                costs.add(round(reference.cost, 4))
            assert solution.slacks["speed"][0] > 0.1
        assert len(costs) == 2 * (len(UPDATES) - 1)  # each mattered, and the last undid two
