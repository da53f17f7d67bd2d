"""The integrators, against closed forms and scipy's Radau on the user's own function."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from benchmarks import published
from polyocp import MeanConstraint, Normal, StochasticOCP
from tests.support.compiled import compiled


def by_radau(f, x, dt):
    return solve_ivp(lambda _, x: f(x), (0, dt), x, "Radau", rtol=1e-10, atol=1e-12).y[:, -1]


def runaway(x, u, w):
    """Of the first order. From 349 K it burns out within a sample."""
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209 * rate + 2.1 * (u[0] + w[0] - x[1])]


def reactor(**changes):
    fields = {"dt": 0.25, "N": 6, "nu": 1, "x0": [0.88, 324], "x_ref": [0.88, 324], "u_ref": 300}
    fields |= {"w": [Normal(0, 0.5)], "Q": [1, 1e-3], "R": 1e-4}
    limit = MeanConstraint(u=0, lower=285, upper=315)
    return StochasticOCP.from_dynamics(runaway, constraints=[limit], **fields | changes)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("substeps", [None, 2])
def test_the_simulated_plant_keeps_a_runaway(substeps):
    problem = reactor(substeps=substeps)
    solver = compiled(problem).Solver()
    for start in ([0.88, 360], [0.88, 375]):
        for plant in (None, problem):
            study = solver.simulate(start, disturbances=np.zeros((1, 1, 1)), plant=plant)
            true = by_radau(lambda x, u=study.u[0, 0]: runaway(x, u, [0]), start, 0.25)
            assert true[1] > 420
            assert study.x[0, 1] == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize(("substeps", "error"), [(None, 1e-6), (2, 0.01)])
def test_an_optimal_plan_follows_the_plant_and_input_limits_are_never_infeasible(substeps, error):
    solver, statuses = compiled(reactor(substeps=substeps)).Solver(), []
    for temperature in np.linspace(320, 365, 16):
        solver.reset()
        plan = solver.solve([0.88, temperature])
        statuses.append(plan.status)
        for k in range(6 * (plan.status == "optimal")):
            true = by_radau(lambda x, u=plan.u_mean[k]: runaway(x, u, [0]), plan.x_mean[k], 0.25)
            # Errors are shares of a typical value, also where the reactant has burnt out.
            assert np.abs((plan.x_mean[k + 1] - true) / [0.88, 324]).max() < error
    assert statuses[0] == "optimal"
    assert "infeasible" not in statuses
    assert substeps is None or statuses[-1] != "optimal"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fast", "method"),
    [([[-1e5, 0], [1, -3]], "implicit"), ([[-0.01, 40], [-40, -0.01]], "explicit")],
    ids=["decays", "rings"],
)
def test_a_fast_mode_at_rest_has_its_exact_matrices(fast, method):
    """At rest the state shows no error, however long the substep."""
    A, B = np.array(fast), np.array([[-fast[0][0]], [1.0]])
    fields = {"N": 5, "x0": [0, 0], "Q": 1, "R": 0.1, "w": [Normal(0, 0.01)] * 2}
    problem = StochasticOCP.from_dynamics(lambda x, u, w: A @ x + B @ u + w, dt=1, nu=1, **fields)
    exact = expm(np.pad(np.hstack([A, B, np.eye(2)]), [(0, 3), (0, 0)]))[:2]
    linear = StochasticOCP(A=exact[:, :2], B=exact[:, 2:3], E=exact[:, 3:], **fields)
    assert problem.dynamics.program.method == method
    assert problem.A[0] == pytest.approx(linear.A[0], abs=1e-7)
    solver = compiled(problem).Solver()
    for x in ([0, 0], [1, -2]):
        assert solver.solve(x).cost == pytest.approx(linear.solve(x).cost, rel=1e-5)
    assert solver.control([1.1, -2]) == pytest.approx(linear.solve([1.1, -2]).u0, rel=0.02)


@pytest.mark.slow
def test_dry_friction_that_sticks_is_integrated():
    def block(x, u, w):
        return [x[1], u[0] - 0.5 * np.sign(x[1])]

    fields = {"dt": 0.2, "N": 4, "nu": 1, "x0": [0, 1], "Q": 1e-6, "R": 1}
    problem = StochasticOCP.from_dynamics(block, **fields)
    study = compiled(problem).Solver().simulate(steps=14)
    assert study.x[0, -1] == pytest.approx([1, 0], abs=2e-3)  # v² / (2 · 0.5)
    assert not study.failed.any()


def test_a_simulated_plant_that_escapes_says_so():
    limit = MeanConstraint(u=0, lower=-1, upper=1)
    fields = {"dt": 0.2, "N": 15, "nu": 1, "x0": [0.5], "Q": 1, "R": 1, "constraints": [limit]}
    problem = StochasticOCP.from_dynamics(lambda x, u, w: [x[0] ** 2 + u[0]], **fields)
    with pytest.warns(RuntimeWarning, match="could not be integrated"):
        study = compiled(problem).Solver().simulate([3], steps=4)
    assert np.isfinite(study.x[0, :, 0]).tolist() == [True, True, False, False, False]


@pytest.mark.slow
def test_the_stiff_polymerisation_needs_no_substeps():
    """Ipopt finds these on Radau collocation."""
    plan = compiled(published.problem("polymerisation", noise=False)).Solver().solve()
    assert plan.cost == pytest.approx(-17233.795, rel=1e-6)
    assert plan.u0 == pytest.approx([30000, 360.95, 373.15], abs=0.01)
