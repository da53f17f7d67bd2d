"""The iteration where Gauss-Newton alone cycles, starts badly, or would take too long."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import published
from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP
from tests.support.compiled import compiled


def harvest(x, u, w):
    """A stock that grows logistically, and the catch so far."""
    return [x[0] + 0.8 * x[0] * (1 - x[0]) - u[0] * x[0] + w[0], x[1] + u[0] * x[0]]


def fishery(**changes):
    """The cost is linear but for a tiny weight, so all curvature is the plant's."""
    limits = [MeanConstraint(u=0, lower=0, upper=0.6)]
    fields = {"N": 12, "nu": 1, "x0": [0.9, 0], "w": [0.0], "R": 1e-4, "constraints": limits}
    return StochasticOCP.from_dynamics(harvest, **fields | {"q": [0, -1]} | changes)


def cost_of_efforts(efforts):
    x, cost = [0.9, 0], 1e-4 * efforts @ efforts
    for u in efforts:
        x = harvest(x, [u], [0])
        cost -= x[1]
    return cost


def test_an_economic_cost_reaches_the_optimum_of_single_shooting():
    best = minimize(cost_of_efforts, np.full(12, 0.4), bounds=[(0, 0.6)] * 12, tol=1e-14)
    assert np.sum((best.x > 0.01) & (best.x < 0.59)) > 4
    for plan in (compiled(fishery(), verify=True).Solver().solve(), fishery().solve()):
        assert plan.status == "optimal"
        assert plan.cost == pytest.approx(best.fun, rel=1e-7)
        assert plan.u_mean[:, 0] == pytest.approx(best.x, abs=2e-3)


@pytest.mark.slow
def test_a_loop_with_curvature_stays_near_the_converged_one_and_keeps_its_gains():
    floor = ChanceConstraint(x=0, lower=0.45, risk=0.1, penalty=100)
    effort = MeanConstraint(u=0, lower=0, upper=0.6)
    problem = fishery(w=[Normal(0, 0.02)], R=1e-2, constraints=[floor, effort])
    quick, thorough = (compiled(problem).Solver() for _ in range(2))
    plan, reference = quick.solve(), problem.solve()
    assert plan.cost == pytest.approx(reference.cost, rel=1e-6)
    assert plan.x_std == pytest.approx(reference.x_std, abs=1e-4)
    thorough.update(converge=True)
    near, exact = (s.simulate(steps=40, runs=2, seed=0) for s in (quick, thorough))
    assert not near.failed.any()
    assert not exact.failed.any()
    assert near.x[:, -1, 1] == pytest.approx(exact.x[:, -1, 1], rel=2e-3)


@pytest.mark.slow
def test_the_bioreactor_converges():
    """Ipopt finds these on multiple shooting."""
    plan = compiled(published.problem("bioreactor", noise=False)).Solver().solve()
    assert plan.cost == pytest.approx(-0.94153, abs=1e-5)
    assert plan.u0 == pytest.approx([0.0101], abs=1e-4)


@pytest.mark.slow
def test_a_falling_pendulum_gets_a_plan():
    """Held at this angle, its linearisation grows by 10¹⁹ over the horizon."""

    def pendulum(x, u, w):
        return [x[1], 90 * np.sin(x[0]) - x[1] + u[0]]

    force = MeanConstraint(u=0, lower=-4, upper=4)
    fields = {"dt": 0.1, "N": 50, "nu": 1, "x0": [3, 0], "x_ref": [np.pi, 0], "Q": 1, "R": 1}
    problem = StochasticOCP.from_dynamics(pendulum, constraints=[force], **fields)
    plan = compiled(problem).Solver().solve([0.3, 1])
    assert plan.status == "optimal"
    assert np.abs(plan.u_mean).max() <= 4 + 1e-7


def test_the_reference_refuses_forty_noisy_states_at_once():
    def lags(x, u, w):
        return -(x**3) + np.roll(x, 1) * 0.1 + u[0] + w

    fields = {"dt": 0.1, "N": 20, "nu": 1, "x0": np.ones(40), "w": [Normal(0, 0.1)] * 40}
    problem = StochasticOCP.from_dynamics(lags, Q=1, R=1, **fields)
    with pytest.raises(ValueError, match=r"40 states and N = 20.*compiled solver"):
        problem.solve()
