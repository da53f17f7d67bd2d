"""`auto`, `calibrated` and `ambiguity`, by the reference solve and Monte Carlo."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from polyocp import (
    PCE,
    Autoregressive,
    ChanceConstraint,
    Empirical,
    Gamma,
    MeanConstraint,
    Normal,
    SpecError,
    StochasticOCP,
    Uniform,
)
from polyocp.calibration import planner
from polyocp.calibration.tuning import calibrate
from tests.support.compiled import compiled
from tests.support.risky import pressed, reactor, states_under, within_chance

Z = PCE.of(Normal(0, 1))
SAMPLES = np.random.default_rng(0).lognormal(0, 0.7, (2000, 2)).cumsum(axis=1)


def test_auto_on_the_reactor():
    problem = reactor(method="auto")
    solution = problem.solve()
    assert solution.cost < 3666
    assert "symmetric and log-concave" in solution.constraints["limit"].reason
    assert np.mean(states_under(solution, problem, 50_000, 1) > 0.24, axis=0).max() < 0.1


def test_calibrated_on_the_reactor():
    problem = reactor(method="calibrated")
    solution = problem.solve()
    assert solution.cost < 2640
    rates = np.mean(states_under(solution, problem, 200_000, 1) > 0.24, axis=0)
    assert rates.max() == pytest.approx(0.1, abs=0.003)
    assert solution.constraints["limit"].violation_probability.max() == pytest.approx(0.1, abs=2e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("w", "fields"),
    [
        (Gamma(0.7), {}),
        (Z**2 + Z, {}),
        (stats.t(3), {}),
        (Empirical(SAMPLES), {"E": [[0.1, -0.05]]}),
        (Gamma(1), {"v": 0.2 * PCE.of(Gamma(0.5)), "x0": Uniform(-0.2, 0.2)}),
    ],
)
def test_a_tight_side_runs_just_its_risk(w, fields, sign):
    limit = {"lower": -3, "upper": 3, "risk": 0.1}
    problem = pressed(w, limit, method="calibrated", x_ref=20 * sign, **fields)
    solution = problem.solve()
    tight = np.abs(solution.constraints["limit"].margin) < 1e-6
    rates = np.mean(sign * states_under(solution, problem, 200_000) > 3, axis=0)
    assert tight.sum() >= 3
    assert within_chance(rates[tight], 0.05, 200_000).all()


def test_a_steady_filter_and_coloured_noise():
    w = Autoregressive(0.7, Gamma(0.5))
    solution = pressed(w, v=Uniform(-0.3, 0.3), method="calibrated", x_ref=20).solve()
    rates = np.mean(solution.sample(100_000, rng=0)[0][:, 1:, 0] > 1, axis=0)
    assert within_chance(rates, 0.1, 100_000).all()


@pytest.mark.parametrize("w", [Gamma(1), Uniform(-1, 1), -PCE.of(Gamma(1))])
def test_a_risk_of_one_in_ten_thousand(w):
    solution = pressed(w, {"risk": 1e-4}, method="calibrated", x_ref=20, N=3).solve()
    risks = [1 - solution.state(k)[0].cdf(1) for k in (1, 2, 3)]
    assert risks == pytest.approx([1e-4] * 3, rel=0.02)


@pytest.mark.parametrize("risk", [0.2, 0.01, 1e-4])
@pytest.mark.parametrize("w", [stats.bernoulli(0.15), stats.poisson(0.5)])
def test_atoms_are_kept_inside(w, risk):
    problem = pressed(w, {"risk": risk}, method="calibrated", x_ref=20, N=4)
    values = np.arange(2 if w.dist.name == "bernoulli" else 10)
    outcomes = np.stack(np.meshgrid(*[values] * 4), axis=-1).reshape(-1, 4)
    x, chances = problem.solve().apply(outcomes)[0][:, 1:, 0], w.pmf(outcomes).prod(axis=1)
    assert np.all(chances @ (x > 1) <= 1.01 * risk)
    reserved = (
        problem.solve().constraints["limit"].gamma > 0.05
    )  # else the quantile is below the mean
    assert np.all(chances @ (x > 0.999)[:, reserved] >= 0.99 * risk)


def test_a_side_that_a_bound_adds_at_run_time_is_calibrated_too():
    problem = pressed(Gamma(1), method="calibrated")
    report = problem.solve(x_ref=-20, bounds={"limit": (-1, 1)}).constraints["limit"]
    assert report.violation_probability[0] == pytest.approx(0.05, rel=1e-3)


def test_the_solvers_use_the_reference_s_factors(monkeypatch):
    def problem():
        return pressed(Gamma(1), {"lower": -1}, method="calibrated")

    first = problem()
    reference, solution = first.solve(), compiled(first).Solver().solve()
    assert solution.cost == pytest.approx(reference.cost, rel=1e-6)
    assert (
        problem().solve().cost == reference.cost == pickle.loads(pickle.dumps(first)).solve().cost
    )
    by_reference = calibrate(first).resolved[0].table
    monkeypatch.setattr(planner, "_WORTH_A_BUILD", 0)
    monkeypatch.setattr(planner, "solve_reference", None)
    assert calibrate(problem()).resolved[0].table == pytest.approx(by_reference, abs=1e-3)


def test_a_problem_that_is_infeasible_at_x0_is_calibrated_all_the_same():
    motor = MeanConstraint(u=0, lower=-1, upper=1)
    limit = ChanceConstraint(x=0, upper=1, risk=0.1, method="calibrated", name="limit")
    fields = {"N": 3, "A": 1, "B": 1, "Q": 1, "R": 1, "x_ref": 5, "E": 0.1, "w": Gamma(1)}
    problem = StochasticOCP(x0=9, constraints=[limit, motor], **fields)
    assert problem.solve().status == "infeasible"
    assert problem.solve(1).constraints["limit"].violation_probability == pytest.approx(
        0.1, abs=0.01
    )


def test_the_spec_s_method_is_a_default():
    assert pressed(Normal(0, 1), method="auto").solve().constraints["limit"].gamma == pytest.approx(
        stats.norm.isf(0.1)
    )
    report = (
        pressed(Normal(0, 1), {"method": "cantelli"}, method="auto").solve().constraints["limit"]
    )
    assert (report.method, report.gamma[0]) == ("cantelli", pytest.approx(3))


def test_the_sensors_law_counts():
    report = pressed(Normal(0, 1), v=Z**2, method="auto").solve().constraints["limit"]
    assert "Cantelli" in report.reason and " v " in report.reason


def test_a_method_that_a_law_breaks_gets_a_warning():
    with pytest.warns(UserWarning, match="limit is 'symmetric', but w is not symmetric") as caught:
        pressed(Gamma(2), {"method": "symmetric"})
    assert caught[0].filename.endswith("risky.py")
    with pytest.warns(UserWarning, match="the 50 samples of w"):
        pressed(Empirical(SAMPLES[:50, 0]), {"risk": 0.001}, method="calibrated")


@pytest.mark.parametrize(
    ("w", "limit", "fields", "message"),
    [
        (PCE.from_coefficients([0, 1]), {}, {"method": "calibrated"}, "only two moments of w"),
        (Gamma(1), {"risk": 1e-8}, {"method": "calibrated"}, "limit cannot be calibrated"),
        (Gamma(1), {}, {"method": "calibrate"}, "Did you mean 'calibrated'"),
        (Gamma(1), {}, {"ambiguity": -1}, "ambiguity is a distance"),
        (Gamma(1), {"joint": "yes"}, {}, "joint of 'limit' must be True or False"),
    ],
)
def test_refusals(w, limit, fields, message):
    with pytest.raises(SpecError, match=message):
        pressed(w, limit, **fields)


def test_ambiguity_against_a_semidefinite_program():
    """The worst mean + 3σ of a unit vector's projection, over the Gelbrich ball."""
    mean, cov, cross = cp.Variable(3), cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3))
    ball = cp.sum_squares(mean) + cp.trace(cov) + 3 - 2 * cp.trace(cross) <= 0.3**2
    coupled = cp.bmat([[cov, cross], [cross.T, np.eye(3)]]) >> 0
    row = np.array([2, -1, 2]) / 3
    worst = cp.Problem(cp.Maximize(row @ mean + 3 * cp.sqrt(row @ cov @ row)), [ball, coupled])
    report = pressed(Gamma(1), ambiguity=0.3).solve().constraints["limit"]
    assert report.gamma == pytest.approx(worst.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("size", [1, 3])
def test_the_documented_radius_covers_the_estimate(size):
    count, N = 200, 10
    radius = np.sqrt(N * stats.chi2.ppf(0.95, size * (size + 3) / 2) / count)
    draws = np.random.default_rng(0).gamma(3, size=(500, count, size)) / np.sqrt(3)
    missed = draws.mean(axis=1) - np.sqrt(3)
    covs = np.array([np.atleast_2d(np.cov(own.T)) for own in draws])
    shift = np.einsum("ri,rij,rj->r", missed, np.linalg.inv(covs), missed)
    stretch = np.sum((np.linalg.eigvalsh(covs) ** -0.5 - 1) ** 2, axis=1)
    assert 0.92 < np.mean(np.sqrt(N * (shift + stretch)) <= radius) < 0.995
