"""Custom terms in generated code: the examples, every kind of cone, and Parameters set from C."""

import runpy
import shutil
import subprocess
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import polyocp
from tests.support.compiled import folder_of
from tests.support.edge_shapes import cart

HERE = Path(__file__).parent
CHANGED = {"price": 2, "mix": [[1, 0.5, 0], [-0.2, 0, 2]], "spread": [[4e-3, 1e-3], [1e-3, 3e-3]]}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("one_norm_input", {"fuel_price": 0.5}),
        ("terminal_covariance", {}),
        ("mean_plus_deviation", {"caution": 0.3}),
    ],
)
def test_the_examples(name, parameters, tmp_path):
    problem = runpy.run_path(str(HERE.parents[1] / "examples" / f"{name}.py"))["problem"]
    solver = polyocp.compile(problem, output=tmp_path, name=name).Solver()
    solver.update(parameters=parameters)
    solution = solver.solve()
    assert (solution.status, solution.engine) == ("optimal", "cvxpygen")
    assert solution.cost == pytest.approx(problem.solve(parameters=parameters).cost, rel=1e-5)


@pytest.fixture(scope="module")
def cones(tmp_path_factory):
    """Exponential, power and semidefinite cones, with Parameters in c, A and b."""
    price = cp.Parameter(name="price", nonneg=True, value=1.0)
    mix = cp.Parameter((2, 3), name="mix", value=np.eye(2, 3))
    spread = cp.Parameter((2, 2), name="spread", PSD=True, value=0.002 * np.eye(2))

    def cost(z):
        pushes = cp.hstack([z.u(k)[0].mean for k in range(3)])
        curved = cp.sum(cp.power(cp.abs(pushes), 1.5, approx=False))
        return price * cp.sum(cp.exp(pushes)) + cp.norm(mix @ pushes) + curved

    problem = cart(cost=cost, constraints=[lambda z: z.x(-1).covariance_at_most(spread)])
    return problem, polyocp.compile(problem, output=tmp_path_factory.mktemp("cones"), name="mixed")


def test_every_kind_of_cone(cones):
    problem, module = cones
    solver = module.Solver()
    for parameters in ({}, CHANGED):
        solver.update(parameters=parameters)
        reference = problem.solve(parameters=parameters)
        assert solver.solve().cost == pytest.approx(reference.cost, rel=1e-5)


def test_from_c_with_one_allocation_that_may_fail(cones, tmp_path):
    problem, module = cones
    project = shutil.copytree(folder_of(module) / "c", tmp_path / "c")
    checks = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags = f"CFLAGS={' '.join(checks)} -Dcalloc=counted_calloc"
    subprocess.run(["make", "-s", "library", flags], cwd=project, check=True)
    link = [HERE / "programs" / "custom.c", "build/libmixed.a", "-lm", "-o", "custom"]
    subprocess.run(["cc", *checks, "-Iinclude", *link], cwd=project, check=True)
    printed = subprocess.check_output(project / "custom", text=True)
    refused, default, changed = (line.split() for line in printed.splitlines())

    assert (refused[1], default[1], changed[1]) == ("out_of_memory", "optimal", "optimal")
    assert float(default[2]) == pytest.approx(problem.solve().cost, rel=1e-5)
    assert float(changed[2]) == pytest.approx(problem.solve(parameters=CHANGED).cost, rel=1e-5)
    assert int(refused[3]) + 1 == int(default[3]) == int(changed[3])


def test_an_unbounded_cost_is_said_to_be(tmp_path):
    problem = cart(Q=None, R=None, cost=lambda z: z.u(0)[0].mean, constraints=[])
    solver = polyocp.compile(problem, output=tmp_path, name="unbounded", verify=False).Solver()
    assert solver.solve().status == problem.solve().status == "unbounded"
