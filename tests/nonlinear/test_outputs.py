"""Nonlinear outputs, against Ipopt, linear specs and an extended Kalman filter in numpy."""

import pickle
import subprocess

import casadi as ca
import numpy as np
import pytest

from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP, TailCost
from polyocp.codegen.building import package_description, write_files
from polyocp.codegen.rendering import render
from polyocp.lowering.pipeline import lower
from tests.support.compiled import compiled

N, MARK = 12, np.array([-3.0, 0.05])


def robot(x, u, w, p):
    way = 0.25 * (u[0] + w[0])
    return [x[0] + way * ca.cos(x[2]), x[1] + way * ca.sin(x[2]), x[2] + 0.25 * (u[1] + w[1])]


def seen(x, u, p):
    """The distance to an obstacle, to a goal, and the acceleration in a turn."""
    centre = p["centre"]
    gap = ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) ** 0.5
    return [gap, (1 + (x[0] - 4) ** 2 + x[1] ** 2) ** 0.5, u[0] * u[1]]


def robot_spec(**changes):
    fields = {"N": N, "nu": 2, "x0": [0, 0, 0], "w": [0, 0], "u_ref": [1, 0], "R": 1}
    fields |= {"outputs": seen, "output_names": ["gap", "goal", "turn"]}
    fields |= {
        "parameters": {"centre": [2, 0.2]},
        "Qy": [0, 0.3, 0],
        "y_ref": 1,
        "qy": [-0.1, 0, 0],
    }
    fields["constraints"] = [
        ChanceConstraint(y="gap", lower=0.6, risk=0.1, name="obstacle"),
        MeanConstraint(y="turn", lower=-0.5, upper=0.5, name="grip"),
    ]
    return StochasticOCP.from_dynamics(robot, **fields | changes)


def by_ipopt(centres, gap, price, start):
    opti, x, cost = ca.Opti(), [0, 0, 0], 0
    u = opti.variable(N, 2)
    for k in range(N):
        y = seen(x, u[k, :], {"centre": centres[k]})
        cost += (u[k, 0] - 1) ** 2 + u[k, 1] ** 2 + 0.3 * (y[1] - 1) ** 2 + price * y[0]
        x = robot(x, u[k, :], [0, 0], {})
        opti.subject_to(opti.bounded(-0.5, y[2], 0.5))
        opti.subject_to(seen(x, [0, 0], {"centre": centres[k + 1]})[0] >= gap)
    opti.minimize(cost)
    opti.set_initial(u, start + 0.05)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    found = opti.solve()
    return found.value(cost), found.value(u)


@pytest.mark.parametrize("is_moved", [False, True])
def test_constraints_weights_and_prices_reach_ipopts_optimum(is_moved):
    solver, centres, gap, price = compiled(robot_spec()).Solver(), [[2, 0.2]] * (N + 1), 0.6, -0.1
    if is_moved:
        centres, gap, price = np.linspace([2.5, -0.4], [2, -0.2], N + 1), 0.7, 0.05
        bounds = {"obstacle": (gap, None)}
        solver.update(parameters={"centre": centres}, bounds=bounds, qy=[price, 0, 0])
    solution = solver.solve()
    cost, u = by_ipopt(centres, gap, price, solution.u_mean)
    assert solution.status == "optimal" and solution.cost == pytest.approx(cost, rel=1e-6)
    assert solution.u_mean == pytest.approx(u, abs=1e-4)
    steps = zip(solution.x_mean, solution.u_mean, centres, strict=False)
    y = np.array([seen(x, u, {"centre": centre}) for x, u, centre in steps])
    assert solution.y_mean == pytest.approx(y, abs=1e-7)
    assert solution.constraints["grip"].mean == pytest.approx(y[:, 2], abs=1e-7)
    assert abs(solution.constraints["obstacle"].margin.min()) < 1e-6


@pytest.mark.slow
def test_the_reference_solve_agrees_and_pickles_open():
    problem = pickle.loads(pickle.dumps(robot_spec(w=[Normal(0, 0.05)] * 2, N=8)))
    reference = pickle.loads(pickle.dumps(problem.solve()))
    solution = compiled(problem, verify=True).Solver().solve()
    assert solution.cost == pytest.approx(reference.cost, rel=1e-6)
    assert solution.y_std == pytest.approx(reference.y_std, abs=1e-4)


def test_a_closed_loop_reports_the_true_outputs_about_a_moving_obstacle():
    solver, centres = compiled(robot_spec()).Solver(), np.linspace([2.5, -0.6], [2, 0], 30)
    study = solver.simulate(steps=16, parameters={"centre": centres})
    steps = zip(study.x[0], study.u[0], centres, strict=False)
    y = np.array([seen(x, u, {"centre": centre}) for x, u, centre in steps])
    assert study.failures == 0 and study.y[0] == pytest.approx(y)
    assert y[:, 0].min() == pytest.approx(0.6, abs=0.02)
    stages = np.sum((study.u[0] - [1, 0]) ** 2, axis=1) + 0.3 * (y[:, 1] - 1) ** 2 - 0.1 * y[:, 0]
    assert study.cost[0] == pytest.approx(stages.sum())
    other = solver.simulate(steps=16, parameters={"centre": centres}, plant=robot_spec())
    assert other.y == pytest.approx(study.y)


@pytest.mark.slow
def test_linear_outputs_written_as_functions_give_the_linear_solution():
    """Far from zero, with an offset, a tail cost and a sensor."""
    A, B, level = np.array([[0.9, 0.2], [0, 0.7]]), np.array([0.0, 1.0]), 1000
    C, D = np.array([[1, 0.5], [0, 2]]), np.array([[0], [0.3]])
    fields = {
        "N": 6,
        "w": [Normal(0, 0.1)] * 2,
        "R": 0.2,
        "R_du": 0.1,
        "Qy": [1, 0],
        "qy": [0, 0.4],
    }
    fields |= {"measured": 0, "v": Normal(0, 0.05), "cost": TailCost(y=0, risk=0.2, weight=0.1)}

    def limits(offset):
        return [ChanceConstraint(y=[1, 1], du=0.5, upper=4 + offset, risk=0.1, name="sum")]

    linear = StochasticOCP(A=A, B=B, C=C, D=D, y_ref=[3, 0], constraints=limits(0), **fields)
    problem = StochasticOCP.from_dynamics(
        lambda x, u, w: A @ (x - level) + B * u[0] + w + level,
        outputs=lambda x, u: C @ (x - level) + D @ u + 7,
        **fields | {"x0": [level] * 2, "nu": 1, "y_ref": [10, 0], "constraints": limits(14)},
    )
    expected, solution = linear.solve(), compiled(problem).Solver().solve()
    assert abs(expected.constraints["sum"].margin.min()) < 1e-6
    assert solution.u_mean == pytest.approx(expected.u_mean, abs=1e-4)
    assert solution.y_std == pytest.approx(expected.y_std, abs=1e-4)
    assert solution.cost == pytest.approx(expected.cost + 6 * 7 * (0.4 + 0.1), rel=1e-6)


def test_qy_of_a_linear_plant_is_a_price_on_its_states_and_inputs():
    plant = {"N": 4, "A": [[0.9, 0.1], [0, 0.8]], "B": [0, 1], "C": [[1, 2]], "Q": 1, "R": 1}
    solver = compiled(
        StochasticOCP(**plant, qy=1, q=[0.5, 0], x0=[300, 0], x_ref=[300, 0])
    ).Solver()
    prices = np.linspace(-1, 2, 5)
    solver.update(qy=prices)
    q = np.column_stack([prices + 0.5, 2 * prices])
    expected = StochasticOCP(**plant, q=q, x0=[300, 0], x_ref=[300, 0]).solve()
    assert solver.solve().u_mean == pytest.approx(expected.u_mean, abs=1e-5)
    assert solver.solve().cost == pytest.approx(expected.cost, rel=1e-7)


def beacon(x, u, p):
    east, north = MARK[0] - x[0], MARK[1] - x[1]
    return [np.sqrt(east**2 + north**2), np.arctan2(north, east) - x[2] + p["bias"], x[1]]


@pytest.mark.slow
def test_step_is_an_extended_kalman_filter_whose_bearing_wraps():
    """The mark is right behind the robot, so the readings jump between −π and π."""
    problem = robot_spec(
        **dict.fromkeys(["Qy", "y_ref", "qy", "constraints", "output_names"]),
        outputs=beacon,
        parameters={"bias": 0.0},
        Q=[0, 1, 1],
        N=5,
        x0=[Normal(0, 0.1)] * 3,
        w=[Normal(0, 0.1)] * 2,
        v=[Normal(0, 0.05)] * 3,
        angles=[1],
    )
    solver, rng = compiled(problem, verify=True).Solver(), np.random.default_rng(0)

    def slopes(function, point):
        moves = 1e-6 * np.eye(len(point))
        return np.transpose(
            [np.subtract(function(point + h), function(point - h)) / 2e-6 for h in moves]
        )

    def sense(x):
        return np.array(beacon(x, None, {"bias": 0}))

    x, mean, P, signs = np.array([0.1, -0.1, 0.05]), np.zeros(3), 0.01 * np.eye(3), set()
    for _ in range(15):
        y = sense(x) + rng.normal(0, 0.05, 3)
        y[1] = np.angle(np.exp(1j * y[1]))
        C, surprise = slopes(sense, mean), y - sense(mean)
        surprise[1] = np.angle(np.exp(1j * surprise[1]))
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + 0.05**2 * np.eye(3))
        mean, P, u = mean + gain @ surprise, P - gain @ C @ P, solver.step(y)
        assert solver.estimate == pytest.approx(mean, abs=1e-7)
        assert solver.plan.x_cov[0] == pytest.approx(P, abs=1e-8)
        J = slopes(lambda z, u=u: robot(z[:3], u, z[3:], {}), np.append(mean, [0, 0]))
        mean = np.array(robot(mean, u, [0, 0], {}))
        P = J[:, :3] @ P @ J[:, :3].T + 0.01 * J[:, 3:] @ J[:, 3:].T
        x, signs = np.array(robot(x, u, rng.normal(0, 0.1, 2), {})), signs | {np.sign(y[1])}
    assert signs == {-1, 1} and np.abs(mean - x).max() < 0.3


@pytest.mark.slow
def test_a_heading_that_shows_only_in_motion_is_found():
    fields = dict.fromkeys(["Qy", "y_ref", "qy", "constraints", "output_names", "u_ref"])
    fields |= {"outputs": lambda x, u, p: x[:2], "v": [Normal(0, 0.02)] * 2, "N": 6}
    fields |= {"w": [Normal(0, 0.02)] * 2, "Q": [1, 1, 0], "x_ref": [3, 0, 0]}
    with pytest.raises(SpecError, match=r"not detectable.*give x0 a spread"):
        robot_spec(**fields)
    solver = compiled(robot_spec(**fields, x0=[0, 0, Normal(0, 0.3)]), verify=True).Solver()
    study = solver.simulate([0, 0, 0.4], estimate=[0, 0, 0], steps=8, seed=0)
    assert study.failures == 0 and abs(study.estimate[0, -1, 2] - study.x[0, -2, 2]) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("single", [False, True])
def test_the_c_is_strict_c99_and_each_header_includes_what_it_uses(single, tmp_path):
    sensed = {"v": [Normal(0, 0.1)] * 2, "measured": [0, 1], "angles": 0}
    unknown = {"parameters": {"centre": [Normal(2, 0.1), Normal(0.2, 0.1)], "idle": 0}}
    problem = robot_spec(**unknown, **({} if single else sensed))
    form = lower(problem)
    files = render(form, package_description(problem, form), "own", ("riccati",), single)
    write_files(tmp_path, files)
    strict = ["gcc", "-std=c99", "-pedantic", "-Wundef", "-Werror", "-Isrc", "-Iinclude"]
    warned = [*strict, "-Wall", "-Wextra", "-Wdouble-promotion", "-c", "src/api/api.c"]
    headers = [path for path in files if path.startswith("c/src/api/nonlinear/")]
    alone = [*strict, "-fsyntax-only", "-xc", *(path[2:] for path in headers)]
    for command in (warned, alone):
        subprocess.run(command, cwd=tmp_path / "c", check=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": 3}, r"outputs must be a function of \(x, u, p\)"),
        ({"outputs": lambda x, u: [x[0]]}, "as the spec has parameters"),
        ({"outputs": lambda x, u, p: [np.log(x[0])]}, "outputs or a derivative of them is not"),
        ({"outputs": lambda x, u, p: [x[0] if x[0] > 1 else 0]}, "outputs fails on symbols"),
        ({"outputs": lambda x, u, p: []}, "at least one value"),
        ({"C": np.eye(3)}, "C follows from outputs"),
        ({"v": 0}, "'turn' has feed-through"),
        ({"angles": 0}, "angles needs v"),
        ({"angles": "turn", "v": 0, "measured": [0, 1]}, "'turn', which is not measured"),
        ({"qy": [1, 2]}, "qy must have shape"),
        ({"runtime": "C"}, "give it outputs=h"),
    ],
)
def test_a_wrong_spec_is_refused(changes, message):
    with pytest.raises(SpecError, match=message):
        robot_spec(**changes)


def test_only_a_function_has_outputs_or_parameters():
    with pytest.raises(SpecError, match="use from_dynamics"):
        StochasticOCP(N=2, A=1, B=1, Q=1, R=1, parameters={"k": 1})
