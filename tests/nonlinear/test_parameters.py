"""Unknown and known parameters, against Bayes' rule in closed form and plants run by scipy."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP, Uniform
from tests.support.compiled import compiled

NOISE, PRIOR = 0.05, {"load": (0.2, 0.3), "gain": (1.0, 0.2)}


def lag(x, u, w, p):
    return [0.8 * x[0] + p["gain"] * u[0] + p["load"] + p["feed"][0] - p["feed"][1] + w[0]]


def lag_spec(**changes):
    """Linear in its parameters. Nothing reads "idle"."""
    parameters = {name: Normal(*law) for name, law in PRIOR.items()}
    parameters |= {"feed": [0.0, 0.0], "idle": Uniform(1, 2)}
    fields = {"N": 5, "nu": 1, "x0": [0], "w": Normal(0, NOISE), "Q": 1, "R": 0.1, "x_ref": 2}
    return StochasticOCP.from_dynamics(lag, **fields | {"parameters": parameters} | changes)


def tank(x, u, w, p):
    return [p["b"] * u[0] + w[0] - p["k"] * np.sqrt(x[0])]


def tank_spec(**changes):
    fields = {"dt": 1.0, "N": 10, "nu": 1, "x0": [1], "x_ref": 4.5, "u_ref": 0.6, "Q": 1, "R": 1}
    fields |= {"w": Uniform(-0.05, 0.05), "method": "auto"}
    fields["parameters"] = {"k": Uniform(0.24, 0.36), "b": Normal(1, 0.1)}
    fields["constraints"] = [
        ChanceConstraint(x=0, upper=4, risk=0.05, penalty=100, name="brim"),
        MeanConstraint(u=0, lower=0, upper=1.5),
    ]
    return StochasticOCP.from_dynamics(tank, **fields | changes)


def true_tank(level, u, w, **p):
    return solve_ivp(lambda _, x: tank(x, u, [w], p), [0, 1], level, rtol=1e-10, atol=1e-12).y[
        :, -1
    ]


def learnt(solver, names):
    return np.transpose([solver.parameter_estimates[name] for name in names])


def test_without_v_the_estimates_are_those_of_a_bayesian_regression():
    solver, rng = compiled(lag_spec()).Solver(), np.random.default_rng(0)
    mean, deviation = np.transpose(list(PRIOR.values()))
    precision, moment = np.diag(deviation**-2), mean / deviation**2
    x = np.array([0.7])  # not the spec's x0, which says nothing of the parameters
    for _ in range(12):
        u = solver.step(x)
        covariance = np.linalg.inv(precision)
        expected = covariance @ moment, np.sqrt(np.diag(covariance))
        assert learnt(solver, PRIOR) == pytest.approx(np.array(expected), rel=1e-8)
        regressors, gained = np.array([1, u[0]]), -0.1 + 1.3 * u[0] + rng.normal(0, NOISE)
        x = 0.8 * x + gained
        precision = precision + np.outer(regressors, regressors) / NOISE**2
        moment = moment + regressors * gained / NOISE**2
    assert solver.parameter_estimates["idle"] == pytest.approx((1.5, 12**-0.5))
    assert pickle.loads(pickle.dumps(solver)).parameter_estimates == solver.parameter_estimates
    solver.restart()
    assert learnt(solver, PRIOR) == pytest.approx(np.array([mean, deviation]))


@pytest.mark.slow
def test_with_v_the_estimates_are_those_of_a_kalman_filter_on_the_augmented_plant():
    solver = compiled(lag_spec(v=Normal(0, 0.1), x0=Normal(0, 0.5)), verify=True).Solver()
    rng, x = np.random.default_rng(1), 0.4
    mean, P = np.array([0, 0.2, 1]), np.diag([0.5, 0.3, 0.2]) ** 2
    for step in range(10):
        y = np.nan if step == 4 else x + rng.normal(0, 0.1)
        if step != 4:
            gain = P[0] / (P[0, 0] + 0.1**2)
            mean, P = mean + gain * (y - mean[0]), P - np.outer(gain, P[0])
        (u,) = solver.step([y])
        assert solver.estimate == pytest.approx(mean[:1], rel=1e-8)
        assert learnt(solver, PRIOR) == pytest.approx(np.array([mean[1:], np.diag(P)[1:] ** 0.5]))
        A = np.array([[0.8, 1, u], [0, 1, 0], [0, 0, 1]])
        mean, P = A @ mean, A @ P @ A.T + np.diag([NOISE**2, 0, 0])
        x = 0.8 * x + 0.9 * u + 0.5 + rng.normal(0, NOISE)


@pytest.mark.slow
def test_the_plan_carries_the_parameters_spread_and_their_own_laws():
    problem = tank_spec()
    for solution in problem.solve(), compiled(problem).Solver().solve():
        nudged = [
            true_tank([1.0], solution.u0, h * w, k=0.3 + h * k, b=1 + h * b)[0]
            for k, b, w in np.diag([0.12 / 12**0.5, 0.1, 0.1 / 12**0.5])
            for h in (1e-4, -1e-4)
        ]
        by_k, by_b, by_w = np.diff(np.reshape(nudged, (3, 2)))[:, 0] / 2e-4
        assert solution.x_std[1, 0] == pytest.approx(np.linalg.norm([by_k, by_b, by_w]), rel=1e-4)
        kurtosis = -1.2 * (by_k**4 + by_w**4) / solution.x_std[1, 0] ** 4
        level = (solution.state(1)[0] - solution.x_mean[1, 0]) / solution.x_std[1, 0]
        assert (level**4).mean - 3 == pytest.approx(kurtosis, rel=1e-2)


def test_the_back_off_shrinks_as_the_tank_is_learnt():
    solver, rng, level = compiled(tank_spec()).Solver(), np.random.default_rng(0), [1.0]
    spreads = []
    for _ in range(30):
        u = solver.step(level)
        spreads.append(solver.plan.x_std[1, 0])
        level = true_tank(level, u, rng.uniform(-0.05, 0.05), k=0.26, b=1.1)
    mean, deviation = learnt(solver, "kb")
    assert (np.abs(mean - [0.26, 1.1]) < 3 * deviation).all() and (deviation < [0.012, 0.03]).all()
    assert spreads[0] > 0.1 and spreads[-1] == pytest.approx(0.1 / 12**0.5, rel=0.1)
    later = solver.simulate(steps=1, runs=300, seed=0, workers=1).parameters["k"]
    assert later.std() == pytest.approx(deviation[0], rel=0.2)


def test_each_run_draws_a_plant_and_the_risk_holds_over_the_laws():
    study = compiled(tank_spec()).Solver().simulate(steps=15, runs=400, seed=0, workers=1)
    assert stats.kstest(study.parameters["k"], stats.uniform(0.24, 0.12).cdf).pvalue > 0.01
    assert stats.kstest(study.parameters["b"], stats.norm(1, 0.1).cdf).pvalue > 0.01
    for run in range(3):
        p = {name: values[run] for name, values in study.parameters.items()}
        reached = true_tank(study.x[run, 3], study.u[run, 3], study.w[run, 3, 0], **p)
        assert study.x[run, 4] == pytest.approx(reached, rel=1e-5)
    assert study.failures == 0 and 0.01 < study.constraints["brim"].rate < 0.05
    assert study.constraints["brim"].worst_interval[0] < 0.05


@pytest.mark.slow
def test_a_controller_with_the_means_spills():
    solver = compiled(tank_spec(parameters={"k": 0.3, "b": 1.0})).Solver()
    study = solver.simulate(steps=12, runs=60, seed=0, workers=1, plant=tank_spec())
    assert study.constraints["brim"].worst_interval[0] > 0.15


@pytest.mark.parametrize("k", [0.1, 0.6])
def test_an_estimate_stays_within_its_law(k):
    solver, level = compiled(tank_spec()).Solver(), [1.0]
    for _ in range(15):
        level = true_tank(level, solver.step(level), 0, k=k, b=1)
        assert 0.24 <= solver.parameter_estimates["k"][0] <= 0.36
    assert solver.parameter_estimates["k"][0] == pytest.approx(np.clip(k, 0.24, 0.36), abs=5e-3)


@pytest.mark.slow
def test_exact_readings_of_a_plant_without_noise_do_not_freeze_a_wrong_value():
    def decay(x, u, w, p):
        return [u[0] - np.exp(p["rate"]) * x[0]]

    fields = {"dt": 0.5, "N": 5, "nu": 1, "x0": [1], "Q": 1, "R": 1, "x_ref": 2}
    problem = StochasticOCP.from_dynamics(decay, parameters={"rate": Uniform(-1, 1)}, **fields)
    solver = compiled(problem, verify=True).Solver()
    x = solver.simulate(steps=3, parameters={"rate": 0.9}).x[0]
    for state in x:
        solver.step(state)
    mean, deviation = solver.parameter_estimates["rate"]
    assert 0 < deviation < 1e-2 and abs(mean - 0.9) < deviation


def test_a_known_parameter_may_differ_by_step():
    problem, feed = lag_spec(), np.linspace([0, 0.3], [0.5, 0], 6)
    solver, twin = compiled(problem).Solver(), compiled(problem).Solver()
    solver.update(parameters={"feed": feed})
    twin.update(w_mean=feed[:5] @ [1, -1])
    expected = twin.solve().u_mean
    assert solver.solve().u_mean == pytest.approx(expected, abs=1e-7)
    assert problem.solve(parameters={"feed": feed[:5]}).u_mean == pytest.approx(expected, abs=1e-5)

    true, times = {"gain": 1.1, "load": [0.0, 0.3]}, np.linspace([0, 0], [1, 0.2], 20)
    study = solver.simulate(steps=8, runs=2, seed=0, parameters=true | {"feed": times})
    same = twin.simulate(steps=8, runs=2, seed=0, parameters=true, w_mean=times @ [1, -1])
    assert study.x == pytest.approx(same.x, abs=1e-7)
    assert study.parameters["load"].tolist() == [0, 0.3]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"gain": 1}, "'gain'. cannot be set, as it is unknown"),
        ({"fed": 1}, "Did you mean 'feed'"),
        ({"feed": [1, 2, 3]}, r"'feed'. must have shape \(2,\), or \(6, 2\)"),
        ({"feed": [1, np.nan]}, "must be finite"),
        (3, "must be a dict"),
    ],
)
def test_a_wrong_update_is_refused(value, message):
    with pytest.raises(ValueError, match=message):
        compiled(lag_spec()).Solver().update(parameters=value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": [1]}, "parameters must be a dict"),
        ({"parameters": {"k": "fast"}}, r"parameters\['k'\]: expected a number"),
        ({"parameters": {"k": [1, Normal(0, 1)]}}, "both known and unknown"),
        ({"parameters": {"k": 1}}, "KeyError: 'b'"),
        ({"parameters": None}, r"function of \(x, u, w\), as the spec has no parameters"),
        ({"gauss": True, "w": 0}, "parameters is not Gaussian"),
    ],
)
def test_a_wrong_spec_is_refused(changes, message):
    with pytest.raises(SpecError, match=message):
        tank_spec(**changes)


@pytest.mark.parametrize(
    ("law", "ends"),
    [
        (Normal(1, 0.1), [-np.inf, np.inf]),
        (stats.beta(2, 3, 0.5, 2), [0.5, 2.5]),
        (stats.gamma(9, scale=0.1), [stats.gamma(9, scale=0.1).ppf(1e-12), np.inf]),
        (stats.binom(4, 0.5), [0, 4]),
    ],
)
def test_the_range_is_that_of_the_law(law, ends):
    problem = pickle.loads(pickle.dumps(tank_spec(parameters={"k": 0.3, "b": law})))
    assert problem.parameters.ranges[0] == pytest.approx(ends, abs=1e-9)
