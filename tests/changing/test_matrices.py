"""Matrices that are set at run time give what a spec with those matrices gives."""

import ctypes
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import polyocp
from polyocp import PCE, Autoregressive, Beta, ChanceConstraint, Normal, SpecError, StochasticOCP
from polyocp.backends.riccati import reaches
from polyocp.lowering.pipeline import lower, lower_unscaled
from polyocp.lowering.scaling import in_units
from tests.support.compiled import compiled, folder_of

N, ALL = 8, ["A", "B", "c", "E", "Q", "R", "QN"]
CART = {
    "N": N,
    "A": np.array([[1, 0.5, 0], [0, 1, 0], [0, 0, 0.8]]),
    "B": np.array([[0.125, 0], [0.5, 0], [0, 0.3]]),
    "c": np.zeros(3),
    "E": np.array([[0, 0], [1.0, 0], [0, 1]]),
    "Q": np.diag([1, 0.1, 1]),
    "R": 0.1 * np.eye(2),
    "R_du": [0.2, 0],
    "x0": [-2, 0, 1],
    "w": [Normal(0, 0.02), 0.1 * PCE.of(Beta(2, 5))],
    "constraints": [
        ChanceConstraint(x=1, upper=0.8, risk=0.1, name="speed"),
        ChanceConstraint(u=0, lower=-1, upper=1, risk=0.2, name="force"),
        ChanceConstraint(du=1, lower=-0.5, upper=0.5, risk=0.2, penalty=30),
    ],
}
SENSED = CART | {"C": [[1, 0, 0], [0, 0, 1]], "v": [Normal(0, 0.03)] * 2}


def spec(fields=CART, **changes):
    return StochasticOCP(**fields | changes)


@pytest.fixture(scope="module")
def module():
    return compiled(spec(runtime=ALL), "auto", verify=True)


@pytest.fixture(scope="module")
def sensed():
    return compiled(spec(SENSED, runtime=ALL), verify=True)


def dense_values(rng):
    """Some as one matrix, and some as a stack."""
    values = {}
    for name in ALL:
        own = CART.get(name, CART["Q"])
        shape = own.shape if name == "QN" or rng.random() < 0.4 else (N, *own.shape)
        more = rng.standard_normal(shape)
        is_weight = name in ("Q", "R", "QN")
        values[name] = own + 0.04 * (more @ more.swapaxes(-1, -2) if is_weight else more)
    return values


def assert_same(solution, expected):
    assert solution.status == expected.status
    if expected.status == "optimal":
        assert solution.cost == pytest.approx(expected.cost, rel=1e-6)
        np.testing.assert_allclose(solution.u0, expected.u0, atol=2e-3)
        resolved = 2e-3 * expected.x_cov.max() + 1e-8  # what the cost tells apart
        np.testing.assert_allclose(solution.x_cov, expected.x_cov, atol=resolved)


def test_dense_matrices_and_stacks_from_a_warm_start(module):
    solver, rng, active = module.Solver(), np.random.default_rng(0), 0
    for _ in range(8):
        values = dense_values(rng)
        solver.update(**values)
        solution = solver.solve()
        assert_same(solution, spec(**values).solve())
        active += solution.iterations > 0
    assert active >= 4
    assert_same(spec(runtime=ALL).solve(**values), solution)
    assert_same(pickle.loads(pickle.dumps(solver)).solve(), solution)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_values_ten_times_the_specs(module, factor):
    for name in ("B", "E", "Q", "R", "A"):
        solver, value = module.Solver(), factor * CART[name]
        if name == "A":
            value = np.diag(np.diag(CART["A"])) + np.triu(value, 1)
        solver.update(**{name: value})
        assert_same(solver.solve(), spec(**{name: value}).solve())


def test_the_spec_s_other_shapes_and_the_terminal_weight(module):
    solver = module.Solver()
    solver.update(Q=[3, 1, 0], R=2, c=[0, 0.01, 0])
    assert_same(solver.solve(), spec(Q=[3, 1, 0], R=2, c=[0, 0.01, 0]).solve())
    solver.update(QN=40)
    solver.update(Q=1)
    assert_same(solver.solve(), spec(Q=1, QN=40, R=2, c=[0, 0.01, 0]).solve())


def test_the_warm_start_stays(module):
    solver = module.Solver()
    cold = solver.solve().iterations
    solver.update(A=CART["A"] * (1 + 1e-6))
    assert solver.solve().iterations < cold


def test_the_blame_and_the_reach_follow_the_matrices(module):
    solver, x = module.Solver(), [-2, 1.0, 0]
    assert solver.solve(x).status == "optimal"
    solver.update(B=CART["B"] * [0, 1])
    assert solver.solve(x).blame[:2] == ("speed", N)
    solver.update(B=np.where(np.arange(N)[:, None, None] == 0, 0, CART["B"]))
    assert solver.solve(x).blame[:2] == ("speed", 1)
    solver.update(B=CART["B"])
    assert_same(solver.solve(x), spec().solve(x))


def sparse_values(rng):
    """Each matrix up to ten times larger or smaller, and with entries and whole steps left out."""
    values = dense_values(rng)
    for name in "BEQR":
        values[name] = values[name] * 10 ** rng.uniform(-1, 1)
    for name in "ABE":
        stack = np.broadcast_to(values[name], (N, *CART[name].shape))
        values[name] = stack * (rng.random(stack.shape[1:]) < 0.7) * (rng.random((N, 1, 1)) < 0.85)
    return values


def test_sparse_matrices_have_the_reach_that_the_certificate_needs(module, tmp_path):
    source, include = Path(__file__).with_name("reach.c"), folder_of(module) / "c" / "include"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-I", include, source, "-o", tmp_path / "r.so"], check=True
    )
    reach_of = ctypes.CDLL(tmp_path / "r.so").reach_of
    reach_of.restype, reach_of.argtypes = ctypes.POINTER(ctypes.c_double), [ctypes.c_size_t]
    solver, rng, units = module.Solver(), np.random.default_rng(4), lower(spec(runtime=ALL)).units
    address, fixed = int(solver._library.ffi.cast("size_t", solver._memory)), 0
    for _ in range(20):
        values, x = sparse_values(rng), [-5, 0.7, 9]
        solver.update(**values)
        assert_same(solution := solver.solve(x), spec(**values).solve(x))
        if not solution.iterations:  # it is only worked out where a row is violated
            continue
        expected = reaches(in_units(lower_unscaled(spec(**values), {}), units))[0]
        np.testing.assert_allclose(reach_of(address)[: len(expected)], expected, rtol=1e-9)
        fixed += (expected == 0).any()
    assert fixed >= 3


def test_weights_that_leave_an_input_open_are_not_optimal(module):
    solver = module.Solver()
    solver.update(R=0, B=np.zeros((3, 2)))
    assert solver.solve([0, 0, 0]).status == "not_converged"
    solver.update(R=CART["R"], B=CART["B"])
    assert_same(solver.solve(), spec().solve())


def test_a_covariance_keeps_the_shape_of_the_law(module):
    solver, scales = module.Solver(), np.linspace(0.5, 2, N)
    laws = [[Normal(0, 0.02 * s), 0.1 * s * (PCE.of(Beta(2, 5)) - 2 / 7) + 0.2 / 7] for s in scales]
    expected = spec(w=polyocp.PerStep(laws))
    solver.update(w_cov=[law.coefficients[:, 1:] @ law.coefficients[:, 1:].T for law in expected.w])
    solution, reference = solver.solve(), expected.solve()
    assert_same(solution, reference)
    w = np.stack([law.sample(5, rng=k) for k, law in enumerate(expected.w)], axis=1)
    np.testing.assert_allclose(solution.apply(w)[0], reference.apply(w)[0], atol=1e-3)
    np.testing.assert_allclose(solution.sample(9, 0)[0], reference.sample(9, 0)[0], atol=1e-3)


def test_a_policy_and_a_simulation_have_the_new_plant(module):
    solver, rng = module.Solver(), np.random.default_rng(1)
    new = {name: CART[name] + 0.02 * rng.standard_normal(CART[name].shape) for name in "ABcE"}
    solver.update(**new, w_cov=[[1e-4, 1e-4], [1e-4, 4e-4]])
    run = solver.simulate(steps=N, runs=300, seed=0)
    np.testing.assert_allclose(np.cov(run.w.reshape(-1, 2).T), [[1e-4, 1e-4], [1e-4, 4e-4]], 0.15)
    for x, u in ((run.x[0], run.u[0]), solver.solve().apply(run.w[0])):
        following = x[:-1] @ new["A"].T + u @ new["B"].T + run.w[0] @ new["E"].T + new["c"]
        np.testing.assert_allclose(x[1:], following, atol=1e-9)


def test_a_simulation_with_matrices_that_move_on_in_time(sensed):
    gains = np.linspace(1, 0.4, 6 + N)[:, None, None]
    moving = {"B": gains * CART["B"], "E": CART["E"] / gains}
    run, solver = sensed.Solver().simulate(steps=6, seed=0, **moving), sensed.Solver()
    for t, (x, u, w) in enumerate(zip(run.x[0], run.u[0], run.w[0], strict=False)):
        solver.update(**{name: stack[t : t + N] for name, stack in moving.items()})
        np.testing.assert_allclose(solver.step(run.readings[0, t]), u, atol=1e-9)
        following = CART["A"] @ x + moving["B"][t] @ u + moving["E"][t] @ w
        np.testing.assert_allclose(run.x[0, t + 1], following, atol=1e-12)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"A": np.full((3, 3), np.nan)}, "A must be finite"),
        ({"B": np.ones((N + 1, 3, 2))}, r"B must have shape \(3, 2\), or \(8, 3, 2\)"),
        ({"c": [1, 2]}, "c must have shape"),
        ({"Q": np.array([[1.0, 2, 0], [2, 1, 0], [0, 0, 1]])}, "Q must be positive semidefinite"),
        ({"R": np.array([np.eye(2)] * (N - 1) + [-np.eye(2)])}, "R must be positive semidefinite"),
        ({"R": np.array([[1.0, 0.5], [0, 1]])}, "R must be symmetric"),
        ({"QN": np.ones((N, 3, 3))}, "QN must have shape"),
        ({"w_cov": np.diag([1.0, -1])}, "w_cov must be positive semidefinite"),
        ({"Q": 1e300 * np.eye(3)}, "Q is out of range"),
    ],
)
def test_a_refusal_changes_nothing(module, bad, message):
    solver = module.Solver()
    before = solver.solve().cost
    with pytest.raises(ValueError, match=message):
        solver.update(E=2 * CART["E"], **bad)
    assert solver.solve().cost == pytest.approx(before, rel=1e-7)


def test_only_what_runtime_names_can_be_set():
    with pytest.raises(ValueError, match=r"B cannot be set.*runtime=\['B'\]"):
        spec(runtime="A").solve(B=CART["B"])
    with pytest.raises(ValueError, match="component 1 a spread"):
        spec(runtime="w_cov", w=[Normal(0, 0.1), 0]).solve(w_cov=1)
    with pytest.raises(polyocp.CompileError, match="cvxpygen cannot follow"):
        compiled(spec(runtime="A"), "cvxpygen")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"runtime": ["D"]}, "runtime cannot have 'D'"),
        ({"runtime": ["A"], "cost": lambda z: 0}, "'A' beside custom"),
        ({"runtime": ["Qy"]}, "the spec needs a Qy"),
        ({"runtime": ["QN"], "offset_free": True, "QN": "dare"}, "'QN' beside QN='dare'"),
    ],
)
def test_what_rules_a_change_out(changes, message):
    with pytest.raises(SpecError, match=message):
        spec(**changes)


def test_far_from_zero_with_a_dead_time_and_coloured_noise():
    fields = {"N": 6, "A": 0.9, "B": 0.1, "c": 9000, "x0": 1e5, "x_ref": 1e5 + 1, "u_ref": 1e4}
    fields |= {"u_prev": 1e4, "Q": 1, "R": 0.1, "input_delay": 1}
    fields |= {"w": Autoregressive(0.5, Normal(0, 0.02))}
    fields["constraints"] = [ChanceConstraint(x=0, upper=1e5 + 0.7, risk=0.1)]
    solver = compiled(spec(fields, runtime=["A", "c", "R"]), verify=True).Solver()
    new = {"A": 0.8, "c": 19000.1, "R": 0.01}
    solver.update(**new)
    assert_same(solver.solve(), spec(fields, **new).solve())


def test_the_plan_has_the_filter_of_the_new_plant(sensed):
    solver, rng = sensed.Solver(), np.random.default_rng(2)
    for _ in range(3):
        values = dense_values(rng)
        solver.update(**values)
        expected = spec(SENSED, **values).solve()
        assert_same(solver.solve(), expected)
    assert_same(spec(SENSED, runtime=ALL).solve(**values), expected)


@pytest.mark.parametrize("first_change", [0, 3])
def test_step_is_the_time_varying_kalman_filter(sensed, first_change):
    solver, rng, C = sensed.Solver(), np.random.default_rng(3), np.array(SENSED["C"])
    law, V = spec().w[0], 0.03**2 * np.eye(2)
    W = law.coefficients[:, 1:] @ law.coefficients[:, 1:].T
    x = estimate = np.array(CART["x0"], float)
    for t in range(10):
        A, B, c, E = (CART[name] for name in "ABcE")
        if t >= first_change:
            A, B, c, E = (m + 0.02 * rng.standard_normal(m.shape) for m in (A, B, c, E))
            solver.update(A=A, B=B, c=c, E=E)
        if t == 0:
            P = solve_discrete_are(A.T, C.T, E @ W @ E.T, V)
        y = C @ x + 0.03 * rng.standard_normal(2)
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + V)
        estimate, P = estimate + gain @ (y - C @ estimate), P - gain @ C @ P
        u = solver.step(y)
        np.testing.assert_allclose(solver.estimate, estimate, atol=1e-8)
        np.testing.assert_allclose(solver.plan.x_cov[0], P, atol=1e-10)
        np.testing.assert_allclose(solver.plan.x_mean[1], A @ estimate + B @ u + c + E @ law.mean)
        x = A @ x + B @ u + c + E @ law.sample(1, rng)[0]
        estimate, P = A @ estimate + B @ u + c + E @ law.mean, A @ P @ A.T + E @ W @ E.T
