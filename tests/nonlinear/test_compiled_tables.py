"""Tables and mass matrices in the generated C, beside scipy and numpy themselves."""

import pickle
import shutil
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import scipy.interpolate as si
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP
from polyocp.codegen import rendering
from polyocp.codegen.sampling import simulated_plant
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from tests.support.compiled import compiled

S, GRID = np.linspace(-1, 1, 1000), np.linspace(-1, 1, 9)
ROAD = ca.interpolant("road", "bspline", [S], np.sin(4 * S))
DENSITY = si.make_interp_spline(1e20 * GRID, np.cos(3 * GRID), k=5)  # powers beyond a float's range
GAPS = np.sin(np.add.outer(GRID, GRID**2))
GAPS[0, 0] = np.nan
MAP = si.RegularGridInterpolator((GRID, GRID), GAPS, bounds_error=False)


def tables(x, u, w):
    mass = np.array([[x[0], 1], [2, np.interp(x[1], GRID, GRID**2 / 4)]])
    curves = [ROAD(x[0]) * u[0], DENSITY(1e20 * x[1]), MAP((x[0], x[1]))]
    return [*curves, *np.linalg.solve(mass, [x[2], 1])]


def on_numbers(point):
    return np.array([float(value) for value in tables(point[:5], point[5:6], None)])


@pytest.mark.parametrize("single", [False, True])
def test_values_and_slopes_in_c99(single, tmp_path):
    problem = StochasticOCP.from_dynamics(tables, N=2, nu=1, x0=[0.1] * 5, Q=1, R=1)
    problem = pickle.loads(pickle.dumps(problem))
    form = lower(problem)
    description = describe(problem, form) | simulated_plant(problem)
    for path, content in rendering.render(form, description, "maps", ("riccati",), single).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
        assert not path.startswith("c/") or b"casadi" not in content.lower()
    shutil.copy(Path(__file__).with_name("table_slopes.c"), tmp_path / "c")
    flags = "-std=c99 -pedantic -Wall -Wextra -Wdouble-promotion -Werror -Iinclude -Isrc"
    command = ["cc", *flags.split(), "table_slopes.c", "-lm", "-o", "slopes"]
    subprocess.run(command, cwd=tmp_path / "c", check=True)

    points = np.random.default_rng(0).uniform(-1.1, 1.1, (60, 11))
    points[:5, :2] = [[0, 0.3], [-0.9, -0.9], [1, 1], [-1, 1], [1e-12, 0.1]]
    text = " ".join(map(repr, points.ravel().tolist()))
    printed = subprocess.check_output([tmp_path / "c/slopes"], input=text, text=True)
    found = np.array(printed.split(), float).reshape(len(points), -1)
    expected = [np.tile(on_numbers(point), 2) for point in points]
    assert_allclose(found[:, :10], expected, atol=5e-6 if single else 1e-13)
    assert np.isnan(found[1, 2])
    for point, row in zip(points[5:], found[5:], strict=True):
        moves = [on_numbers(point + h) - on_numbers(point - h) for h in 1e-6 * np.eye(11)]
        slopes = np.transpose(moves)[tuple(problem.dynamics.program.entries)] / 2e-6
        inside = np.isfinite(slopes)
        assert_allclose(row[10:][inside], slopes[inside], atol=2e-5 if single else 1e-8)


SPEEDS, PEDALS = np.linspace(0, 40, 9), np.linspace(0, 1, 5)
FORCE = si.RectBivariateSpline(SPEEDS, PEDALS, np.outer(3 - (SPEEDS / 25) ** 2, np.tanh(PEDALS)))
GRADE = si.PchipInterpolator([0, 100, 200, 300, 500, 900], [0, 0.02, 0.06, -0.01, 0.03, 0])


def car(x, u, w):
    return [
        x[1],
        FORCE.ev(x[1], u[0]) - 9.81 * GRADE(x[0]) - np.polyval([4e-4, 0, 0.1], x[1]) + w[0],
    ]


def power_and_speed_over_limit(x, u):
    return [FORCE.ev(x[1], u[0]) * x[1], x[1] - np.interp(x[0], [0, 200, 700], [20, 20, 18])]


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_verified_solver_drives_a_car_with_a_map_over_hills(precision):
    problem = StochasticOCP.from_dynamics(
        car,
        outputs=power_and_speed_over_limit,
        dt=1.0,
        N=8,
        nu=1,
        x0=[0, 15],
        w=[Normal(0, 0.05)],
        x_ref=[0, 22],
        u_ref=0.3,
        Q=[0, 1],
        R=5,
        constraints=[
            MeanConstraint(u=0, lower=0, upper=1),
            MeanConstraint(y=0, upper=25),
            ChanceConstraint(y=1, upper=0, risk=0.1, penalty=1e3),
        ],
    )
    solver = compiled(problem, verify=True, precision=precision).Solver()
    x, outputs = np.array([0, 15.0]), []
    for _ in range(30):
        u = solver.step(x)
        assert solver.status == "optimal"
        outputs.append(power_and_speed_over_limit(x, u))
        x = solve_ivp(lambda _, x, u=u: car(x, u, [0]), (0, 1), x, rtol=1e-8).y[:, -1]
    power, over = np.max(outputs, axis=0)
    assert power == pytest.approx(25, abs=0.3)
    assert -0.3 < over < 0
