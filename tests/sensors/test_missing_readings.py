"""Missing readings: the error's excess over the steady one, against a textbook's Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from polyocp import ChanceConstraint, MultivariateNormal, StochasticOCP
from polyocp.runtime.controller import readout
from tests.support.compiled import compiled

NX = 9  # enough for the sums in lanes, with a remainder
_rng = np.random.default_rng(1)
A = 0.5 * np.eye(NX) + 0.2 * _rng.normal(size=(NX, NX)) * (_rng.random((NX, NX)) < 0.5)
A[0], A[0, 0] = 0.3 * A[0], 1.2  # an unstable mode, which an outage loses
B, C = _rng.normal(size=(NX, 2)), _rng.normal(size=(3, NX))
W = np.diag(_rng.uniform(1e-4, 4e-4, NX))
NOISY, ONE_EXACT = 1e-3 * (np.eye(3) + 0.3), np.diag([1e-3, 0, 2e-3])


def plant(V=NOISY, **changes):
    return StochasticOCP(
        N=6,
        A=A,
        B=B,
        C=C,
        Q=1,
        R=0.1,
        x_ref=np.eye(NX)[0],
        w=MultivariateNormal(np.zeros(NX), W),
        v=MultivariateNormal(np.zeros(3), V),
        constraints=[ChanceConstraint(x=0, upper=0.2, risk=0.1, penalty=50, name="top")],
        **changes,
    )


def loop(solver, V, missing, prior=None):
    """Runs `step`, and yields the textbook's estimate and covariance after each."""
    rng, x = np.random.default_rng(0), np.zeros(NX)
    P = linalg.solve_discrete_are(A.T, C.T, W, V) if prior is None else prior
    for absent in missing:
        y, H = C @ x + rng.normal(0, 0.03, 3), C[~absent]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + V[np.ix_(~absent, ~absent)])
        kept = np.eye(NX) - gain @ H
        x = x + gain @ (y[~absent] - H @ x)
        P = kept @ P @ kept.T + gain @ V[np.ix_(~absent, ~absent)] @ gain.T
        u = solver.step(np.where(absent, np.nan, y))
        yield x, P
        x, P = A @ x + B @ u, A @ P @ A.T + W


def kind_of_error(solver):
    return readout._read(solver._library, solver._memory, True)[0]


@pytest.mark.parametrize(
    ("V", "first", "changes", "precision"),
    [
        (NOISY, None, {}, "double"),
        (NOISY, 0.1, {}, "double"),
        (NOISY, 1e-6, {}, "double"),  # below the steady error, so that there is no excess at first
        pytest.param(ONE_EXACT, None, {"runtime": ["Q"]}, "double", marks=pytest.mark.slow),
        pytest.param(NOISY, 0.01, {}, "single", marks=pytest.mark.slow),
    ],
)
def test_the_plan_holds_the_risk_of_the_true_error(V, first, changes, precision):
    problem, values = plant(V, **changes), {"Q": 2} if changes else {}
    solver, prior = compiled(problem, precision=precision).Solver(), None
    if first:
        solver.update(x0_cov=(prior := first * np.eye(NX)))
    solver.update(**values)
    missing = np.random.default_rng(2).random((160, 3)) < [0.9, 0.3, 0.3]
    missing[60:] = False
    tolerance, kinds = 1e-6 if precision == "double" else 2e-3, []
    for k, (x, P) in enumerate(loop(solver, V, missing, prior)):
        kinds.append(kind_of_error(solver))
        assert_allclose(solver.estimate, x, atol=0.1 * tolerance)
        if k in (1, 59, 63, 159):
            plan, expected = solver.plan, problem.solve(x, x0_cov=P, **values)
            assert_allclose(plan.x_cov[0], P, atol=tolerance * P.max())
            assert plan.cost == pytest.approx(expected.cost, rel=10 * tolerance)
            assert_allclose(plan.x_std, expected.x_std, atol=1e-4 + tolerance)
            assert plan.constraints["top"].margin.min() < 1e-4  # so its back-off matters
    assert kinds[59] == readout._EXCESS_ERROR
    assert kinds[-1] == readout._STEADY_ERROR


@pytest.mark.filterwarnings("ignore:The solve ended")
def test_the_filter_recovers_from_an_outage_that_loses_the_state():
    solver = compiled(plant(), precision="double").Solver()
    steady = solver.solve().x_cov[0]
    for _ in range(5000):  # the error would overflow
        assert np.isfinite(solver.step([np.nan] * 3)).all()
    solver.estimate = np.zeros(NX)
    for _ in range(150):
        solver.step(np.zeros(3), applied=np.zeros(2))
    assert solver.status == "optimal"
    assert_allclose(solver.plan.x_cov[0], steady, atol=1e-9)
