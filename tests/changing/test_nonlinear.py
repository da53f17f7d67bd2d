"""Nonlinear plants, against linear specs, Ipopt, scipy's integrator and a filter in numpy."""

import math
import pickle
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import polyocp
from benchmarks.nonlinear_plants import PLANTS
from benchmarks.nonlinear_program import NonlinearProgram
from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP, Uniform
from polyocp.codegen import rendering
from polyocp.codegen.sampling import simulated_plant
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from tests.support.compiled import compiled

TANKS = {
    "dt": 1.0,
    "N": 8,
    "nu": 1,
    "x0": [1, 1],
    "x_ref": [3, 3],
    "u_ref": 0.5,
    "Q": [0, 1],
    "R": 0.1,
    "R_du": 0.1,
    "w": [Uniform(-0.02, 0.02), Normal(1, 0.02)],
    "constraints": [
        ChanceConstraint(x=0, upper=4, risk=0.1, name="brim"),
        MeanConstraint(u=0, lower=0, upper=1.5),
    ],
}


def tanks(x, u, w):
    """In series. The second's outlet is uncertain, so its noise grows with the level."""
    flow = 0.3 * np.sqrt(x)
    return [u[0] + w[0] - flow[0], flow[0] - w[1] * flow[1]]


def spec(f=tanks, **changes):
    return StochasticOCP.from_dynamics(f, **TANKS | changes)


def true_step(x, u, w):
    return solve_ivp(lambda _, x: tanks(x, u, w), (0, 1), x, rtol=1e-11, atol=1e-12).y[:, -1]


@pytest.fixture(scope="module")
def module():
    return compiled(spec(runtime=["R", "w_cov"]), "auto", verify=True)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_linear_f_gives_the_linear_answers(dt):
    A, B = np.array([[0.5, 1], [-0.4, 0.7]]), np.array([[0], [1.0]])
    fields = {"N": 8, "x0": [Normal(-2, 0.1), 0], "w": [Normal(0.01, 0.02)] * 2, "Q": 1, "R": 0.1}
    fields |= {"QN": "dare", "constraints": [ChanceConstraint(x=1, upper=0.2, risk=0.1)]}
    problem = StochasticOCP.from_dynamics(lambda x, u, w: A @ x + B @ u + w, dt=dt, nu=1, **fields)
    system = signal.StateSpace(A, B, np.eye(2), np.zeros((2, 1)), **{} if dt else {"dt": 1})
    linear = StochasticOCP.from_system(system, dt=dt, E=1, **fields)
    solutions = [problem.solve()] + ([compiled(problem).Solver().solve()] if dt else [])
    for solution in solutions:
        assert solution.status == "optimal"
        assert solution.cost == pytest.approx(linear.solve().cost, rel=1e-6)
        np.testing.assert_allclose(solution.x, linear.solve().x, atol=1e-4)
        assert solution.constraints["constraints[0]"].margin.min() < 1e-6


def test_without_noise_it_reaches_the_optimum_of_ipopt():
    problem, box = PLANTS["cart and pole"]()
    solver, ipopt = compiled(problem).Solver(), NonlinearProgram(problem, tol=1e-10)
    hanging = np.array([0, 3, 0, 0])
    for x in [*np.random.default_rng(0).uniform(*box, (4, 4)), hanging]:
        solver.reset()
        solution = solver.solve(x)
        cost, u0 = ipopt.solve(np.tile(x, (problem.N + 1, 1)), problem.u_ref)
        assert solution.status == "optimal"
        assert solution.cost == pytest.approx(cost, rel=1e-6)
        np.testing.assert_allclose(solution.u0, u0, atol=1e-3)

    solver.update(max_linearisations=2)
    solver.reset()
    solution = solver.solve(hanging)
    assert (solution.status, solution.linearisations) == ("not_converged", 2)
    solver.reset()
    with pytest.raises(RuntimeError, match="not converged after 2 linearisations"):
        solver.control(hanging)
    assert solver.defect.max() > 0.1
    assert "optimal" in [solver.solve(hanging).status for _ in range(40)]  # it goes on


def test_the_reference_is_the_same_iteration(module):
    values = {"R": 0.02, "w_cov": [1e-4, 1e-3], "w_mean": [0.05, 0.9]}
    solver = module.Solver()
    solver.update(**values)
    solution, reference = solver.solve(), spec(runtime=["R", "w_cov"]).solve(**values)
    assert solution.status == reference.status == "optimal"
    assert solution.cost == pytest.approx(reference.cost, rel=1e-6)
    np.testing.assert_allclose(solution.x, reference.x, atol=1e-3)
    assert solution.constraints["brim"].margin.min() < 1e-6
    for x, u, following in zip(solution.x_mean, solution.u_mean, solution.x_mean[1:], strict=False):
        np.testing.assert_allclose(following, true_step(x, u, values["w_mean"]), atol=1e-6)


def test_the_spread_is_that_of_the_nonlinear_plant_under_the_policy(module):
    solution, w = module.Solver().solve(), spec().w[0].sample(8 * 5, rng=0).reshape(5, 8, 2)
    for paths, inputs, noise in zip(*solution.apply(w), w, strict=True):
        x = paths[0]
        for k in range(8):
            x = true_step(x, inputs[k], noise[k])
            assert np.abs(x - paths[k + 1]).max() < 0.05 * solution.x_std[k + 1].max()


@pytest.mark.parametrize(("substeps", "error"), [(16, 1e-6), (None, 0.0115 / 4)])
def test_control_linearises_once_and_reports_its_defect(substeps, error):
    """By default it integrates to a quarter of the noise's deviation."""
    module = compiled(spec(substeps=substeps))
    quick, thorough, x = module.Solver(), module.Solver(), np.array([1.0, 1])
    thorough.update(converge=True)
    last, defects = None, []
    for t, w in enumerate(spec().w[0].sample(6, rng=0)):
        for solver in (quick, thorough):
            solver.update(x_ref=[3, 3 - 0.1 * t])
        u = quick.step(x)
        np.testing.assert_allclose(u, thorough.step(x, applied=last), atol=2e-2)
        assert quick.linearisations == 1 < thorough.linearisations or t == 0
        plan = quick.plan
        following = [true_step(*z, [0, 1]) for z in zip(plan.x_mean, plan.u_mean, strict=False)]
        missed = np.abs(following - plan.x_mean[1:]).max(axis=0)
        np.testing.assert_allclose(quick.defect, missed, atol=error)
        assert thorough.defect.max() < 1e-7
        defects.append(missed.max())
        x, last = true_step(x, u, w), u
    assert max(defects) > 1e-5


def test_a_state_outside_the_domain_spoils_nothing(module):
    solver = module.Solver()
    expected = solver.control([1, 1])
    assert solver.solve([1, -1]).status == spec().solve([1, -1]).status == "invalid_input"
    with pytest.raises(RuntimeError, match="outside the model's domain"):
        solver.control([0, 1])
    np.testing.assert_allclose(solver.control([1, 1]), expected, atol=1e-6)
    solver.step([1, 1])
    with pytest.warns(RuntimeWarning, match="invalid_input"):
        assert 0 <= solver.step([-1, 1]) <= 1.5
    solver.step([1, np.nan])
    assert solver.status == "optimal"


def test_a_plan_that_leaves_the_domain_is_not_optimal(module):
    solver = module.Solver()
    solver.update(x_ref=[0.3, 0.3], u_ref=0.2, R=3)
    solution = solver.solve([3, 3])
    assert solution.status == "optimal"
    solver.update(R=0.1)
    assert solver.solve([0.5, 3]).status == "not_converged"  # it would drain the first tank dry
    with pytest.raises(RuntimeError, match="leaves the model's domain"):
        solver.control([0.5, 3])
    assert solver.solve([6, 1]).blame[:2] == ("brim", 1)


@pytest.mark.parametrize("start", [[0.01, 3], [0.5, 3]])
def test_a_guarded_root_lets_a_tank_run_dry(start):
    """The integrator's error falls slowly across the guard, which is no reason to refuse f."""

    def guarded(x, u, w):
        return tanks(np.maximum(x, 1e-9), u, w)

    problem = spec(guarded, x0=start, x_ref=[0, 0.3], u_ref=0)
    plan = compiled(problem, verify=True).Solver().solve()
    assert plan.status == "optimal"
    assert plan.x_mean[:, 0].min() < 0.01
    for x, u, following in zip(plan.x_mean, plan.u_mean, plan.x_mean[1:], strict=False):
        true = solve_ivp(lambda _, x, u=u: guarded(x, u, [0, 1]), (0, 1), x, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(following, true.y[:, -1], atol=1e-3)


def test_a_plant_that_escapes_is_never_optimal():
    """Beyond 1, no input holds it."""
    limit = MeanConstraint(u=0, lower=-1, upper=1)
    fields = {"dt": 0.2, "N": 15, "nu": 1, "x0": [0.5], "Q": 1, "R": 1, "constraints": [limit]}
    problem = StochasticOCP.from_dynamics(lambda x, u, w: [x[0] ** 2 + u[0]], **fields)
    solver = compiled(problem).Solver()
    for x in (1.2, 2, 4):
        solver.control([0.9])
        with pytest.raises(RuntimeError, match="not converged"):
            solver.control([x])
    assert problem.solve([2]).status == "not_converged"


def test_simulate_runs_the_nonlinear_plant(module):
    solver = pickle.loads(pickle.dumps(module.Solver()))
    own = solver.simulate(steps=6, runs=2, seed=0)
    for x, u, w, following in zip(own.x[1], own.u[1], own.w[1], own.x[1, 1:], strict=False):
        np.testing.assert_allclose(following, true_step(x, u, w), atol=1e-6)
    given = solver.simulate(disturbances=own.w, plant=pickle.loads(pickle.dumps(spec())))
    np.testing.assert_allclose(given.x, own.x, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="invalid_input"):
        drained = solver.simulate(disturbances=np.full((1, 4, 2), [-9.0, 1]))
    assert drained.failed[0].tolist() == [False, True, True, True]


def test_with_sensors_step_is_the_extended_kalman_filter():
    problem = spec(C=[0, 1], v=Normal(0, 0.02), x0=[Normal(1, 0.2), Normal(1, 0.1)])
    solver, rng = compiled(problem, verify=True).Solver(), np.random.default_rng(0)
    x, estimate, P = np.array([1.3, 0.9]), np.ones(2), np.diag([0.2, 0.1]) ** 2
    C, W = np.array([0, 1.0]), np.diag([0.04**2 / 12, 0.02**2])
    for _ in range(8):
        y = x[1] + 0.02 * rng.standard_normal()
        gain = P @ C / (C @ P @ C + 0.02**2)
        estimate, P = estimate + gain * (y - C @ estimate), P - np.outer(gain, C @ P)
        u = solver.step(y)
        np.testing.assert_allclose(solver.estimate, estimate, atol=1e-5)
        np.testing.assert_allclose(solver.plan.x_cov[0], P, atol=1e-6)

        def at(change, estimate=estimate, u=u):
            return true_step(estimate + change[:2], u, np.add([0, 1], change[2:]))

        A, E = np.split(np.array([(at(d) - at(-d)) / 2e-4 for d in 1e-4 * np.eye(4)]).T, 2, axis=1)
        x, estimate = true_step(x, u, problem.w[0].sample(1, rng)[0]), at(np.zeros(4))
        P = A @ P @ A.T + E @ W @ E.T
    assert solver.status == "optimal"


def filled(x, u, w):
    slope = np.zeros(2)
    slope[0] = x[1]
    return slope


WRITINGS = {
    "casadi": lambda x, u, w: (
        ca.vertcat(u + w[0], 0)
        + ca.DM([[-1, 0], [1, 0]]) @ (0.3 * ca.sqrt(x))
        - ca.vertcat(0, 0.3 * w[1] * ca.sqrt(ca.fmax(x[1], 0)))
    ),
    "unpacked": lambda x, u, w: (lambda a, b: np.array([u[0] + w[0] - a, a - w[1] * b]))(
        *0.3 * np.maximum(np.clip(x, 0, 9), 1e-9) ** 0.5
    ),
}


@pytest.mark.parametrize("f", WRITINGS.values(), ids=WRITINGS)
def test_other_ways_to_write_f(f):
    problem, expected = pickle.loads(pickle.dumps(spec(f))), spec()
    for name in "ABEc":
        np.testing.assert_allclose(getattr(problem, name), getattr(expected, name), atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"f": lambda x, u, w: [math.sin(x[0]), u[0]]},
            "other values on symbols.*not those of math",
        ),
        ({"f": filled}, "other values on symbols"),
        ({"f": lambda x, u, w: [x[0] if x[0] > 0 else 0, u[0]]}, "fails on symbols.*if_else"),
        ({"f": lambda x, u, w: [u[0]]}, "must return 2 values"),
        (
            {"f": lambda x, u, w: [ca.erfinv(x[0] / 9), u[0]]},
            "'erfinv', which the generated C lacks",
        ),
        ({"f": lambda x, u, w: [-1e3 * x[0] ** 3, u[0]], "substeps": 2}, "2 is too few"),
        ({"x0": [1, 0]}, "not finite at x0"),
        ({"x0": None}, "x0 is missing"),
        ({"nu": None}, "nu must be"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": None, "substeps": 2}, "substeps needs dt"),
        ({"E": 1}, "E follows from f"),
        ({"runtime": ["A"]}, "'A', which follows from f"),
        ({"offset_free": True, "Qy": 1, "QN": "dare"}, "QN='dare' with Qy"),
        ({"input_delay": 1}, "nonlinear plant cannot have a dead time"),
        ({"cost": lambda z: 0}, "nonlinear plant cannot have custom"),
    ],
)
def test_bad_specs(changes, message):
    with pytest.raises(SpecError, match=message):
        spec(**changes)


def test_verification_holds_the_generated_model_against_f(tmp_path):
    outlet = SimpleNamespace(size=0.3)
    problem = spec(lambda x, u, w: [u[0] - outlet.size * x[0], x[0] - x[1] ** 2], R_du=0, N=3)
    outlet.size = 0.301
    with pytest.raises(polyocp.CompileError, match="generated model differs from f"):
        polyocp.compile(problem, output=tmp_path)


def every_operation(x, u, w):
    a, b = x[0], x[1]
    smooth = [f(a / 2) for f in (ca.sin, ca.cos, ca.tan, ca.asin, ca.acos, ca.atan, ca.erf, ca.exp)]
    smooth += [
        f(a / 2) for f in (ca.sinh, ca.cosh, ca.tanh, ca.asinh, ca.atanh, ca.log1p, ca.expm1)
    ]
    smooth += [ca.acosh(2 + b), ca.log(b), ca.atan2(a, b), ca.hypot(a, b), b**a, b**2.5, 1 / b]
    rough = [ca.fabs(a), ca.sign(a), ca.floor(a), ca.ceil(a), ca.fmod(b, 0.3), ca.fmin(a, b)]
    rough += [ca.remainder(b, 0.3), ca.copysign(b, a), ca.if_else(a < b, a, -b), a <= b, a == b]
    rough += [ca.logic_and(a > 0, b != 1), ca.logic_or(a > 0, b > 1), ca.fmax(a, 0)]
    return [
        sum((1 + i / 7) * term for i, term in enumerate(t)) / 99 + u[0] for t in (smooth, rough)
    ]


@pytest.mark.parametrize("single", [False, True])
def test_every_operation_in_c99_without_a_heap(single, tmp_path):
    problem = StochasticOCP.from_dynamics(every_operation, N=2, nu=1, x0=[0.4, 0.8], Q=1, R=1)
    form = lower(problem)
    description = describe(problem, form) | simulated_plant(problem)
    for path, content in rendering.render(form, description, "ops", ("riccati",), single).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
        assert not path.startswith("c/") or b"casadi" not in content.lower()
    shutil.copy(Path(__file__).with_name("advance.c"), tmp_path / "c")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
    sources = ["advance.c", "src/api/api.c", "src/riccati/riccati.c"]
    subprocess.run(
        ["cc", *flags, "-Iinclude", "-Isrc", *sources, "-lm", "-o", "advance"],
        cwd=tmp_path / "c",
        check=True,
    )
    assert b"alloc" not in subprocess.check_output(["nm", "-u", tmp_path / "c/advance"])
    points = np.random.default_rng(0).uniform([-1.5, 0.1], [1.5, 2], (20, 2))
    text = "\n".join(f"{a!r} {b!r}" for a, b in points.tolist())
    printed = subprocess.check_output([tmp_path / "c/advance"], input=text, text=True)
    expected = [[float(v) for v in every_operation(ca.DM(x), [0], None)] for x in points]
    found = np.array(printed.split(), float).reshape(-1, 2)
    np.testing.assert_allclose(found, expected, atol=1e-5 if single else 1e-13)
