"""TailCost against the same cost in cvxpy, and against the tails of sampled paths."""

import cvxpy as cp
import numpy as np
import pytest

from polyocp import ChanceConstraint, Gamma, Normal, SpecError, StochasticOCP, TailCost
from polyocp.runtime import internals
from tests.support.compiled import compiled

CART = {"N": 6, "A": [[1, 0.5], [0, 0.9]], "B": [0.125, 0.5], "x0": [1, 0]}
CART |= {"w": [Normal(0, 0.05), Normal(0, 0.1)]}
MOTOR = ChanceConstraint(u=0, lower=-1, upper=1, risk=0.2, name="motor")
TAILS = [TailCost(x=0, risk=0.1, weight=2), TailCost(x=[0, -1], u=[0.2], risk=0.2, steps=[1, 3])]


def by_hand(z):
    def tail(row, gamma):
        return row[0] + gamma * cp.norm(row[1:])

    first = sum(2 * tail(z.x(k).coefficients[0], 3) for k in range(1, 7))
    return first + sum(
        tail(0.2 * z.u(k).coefficients[0] - z.x(k).coefficients[1], 2) for k in (1, 3)
    )


@pytest.mark.parametrize("weights", [{"Q": 1, "R": 0.1}, {}], ids=["beside", "alone"])
def test_every_solver_has_the_cost(weights):
    problem = StochasticOCP(cost=TAILS, constraints=[MOTOR], **weights, **CART)
    written = StochasticOCP(cost=by_hand, constraints=[MOTOR], **weights, **CART)
    module = compiled(problem, "auto", verify=True)
    solver, conic = module.Solver(), module.Solver()
    internals.use_only(conic, "cvxpygen")
    for x0 in ([1, 0], [-300, 2], [0.01, 0], [40, -3]):
        expected, solution = written.solve(x0).cost, solver.solve(x0)
        assert (solution.engine, list(solution.constraints)) == ("riccati", ["motor"])
        assert solution.cost == pytest.approx(expected, rel=1e-6)
        assert problem.solve(x0).cost == pytest.approx(expected, rel=1e-6)
    assert conic.solve([1, 0]).cost == pytest.approx(written.solve().cost, rel=1e-5)


@pytest.mark.parametrize(
    ("w", "method", "exact"),
    [
        (Normal(0, 1), "gaussian_cvar", True),
        (Gamma(1), "calibrated", True),
        (Gamma(1), "auto", False),
    ],
)
def test_it_is_the_mean_of_the_worst_share(w, method, exact):
    tail = TailCost(y=0, risk=0.05, weight=3, steps=-1, method=method)
    solution = StochasticOCP(N=4, A=1, B=1, C=2, R=1, x0=5, w=w, cost=tail).solve()
    worst = 2 * np.sort(solution.sample(400_000, rng=0)[0][:, -1, 0])[-20_000:].mean()
    charged = (solution.cost - np.sum(solution.u**2)) / 3
    assert charged == pytest.approx(worst, abs=0.06) if exact else worst < charged


def test_an_unbounded_tail_is_not_called_optimal():
    problem = StochasticOCP(cost=TAILS[0], **CART)
    assert problem.solve().status == "unbounded"
    assert compiled(problem).Solver().solve().status == "not_converged"


def test_a_list_may_hold_cvxpy_terms_too():
    problem = StochasticOCP(R=1, cost=[*TAILS, by_hand, lambda z: 7], **CART)
    twice = StochasticOCP(R=1, cost=lambda z: 2 * by_hand(z) + 7, **CART)
    assert problem.solve().cost == pytest.approx(twice.solve().cost, rel=1e-6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"risk": 0.1}, "must say what it weighs"),
        ({"x": 0}, "risk of a TailCost is missing"),
        ({"x": 0, "risk": 5}, "For 5%, write 0.05"),
        ({"x": 0, "risk": 0.1, "weight": -1}, "negate the coefficients"),
        ({"x": 7, "risk": 0.1}, r"x of cost\[0\] is the index 7"),
        ({"x": 0, "risk": 0.1, "upper": 1}, "upper"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(SpecError, match=message):
        StochasticOCP(R=1, cost=TailCost(**fields), **CART)
