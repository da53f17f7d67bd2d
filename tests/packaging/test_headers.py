"""The C of the public API: each header stands alone, and the algorithms are plain C."""

import re

import cvxpy as cp
import pytest

from polyocp import Normal, StochasticOCP, TailCost
from polyocp.codegen.building import package_description, write_files
from polyocp.codegen.rendering import render
from polyocp.codegen.templating import TEMPLATES
from polyocp.lowering.pipeline import lower
from tests.loop.test_tuning import ALL, column
from tests.support.small_solvers import cart, run
from tests.support.tools import require

SENSED = {"C": [[1, 0]], "v": Normal(0, 0.1)}


def with_parameters():
    weight = cp.Parameter((2, 2), name="weight", PSD=True, value=[[1, 0], [0, 1]])
    count = cp.Parameter(name="count", integer=True, value=1)
    return cart(cost=lambda z: cp.sum(weight @ z.x(1).mean) + count * z.u(0).mean[0])


def pendulum():
    def f(x, u, w):
        return [x[1], u[0] + w[0] - x[0] ** 3]

    return StochasticOCP.from_dynamics(
        f, dt=0.1, nu=1, N=4, Q=1, R=1, x0=[0.1, 0], w=Normal(0, 0.1), **SENSED
    )


SHAPES = {
    "changing": lambda: cart(runtime=list("ABcEQR"), Qy=1, input_delay=2, r=0.1, **SENSED),
    "tracking": lambda: cart(Qy=1, cost=[TailCost(x=0, risk=0.1)], **SENSED),
    "limited": lambda: cart(Qy=1, offset_free=True, **SENSED),
    "tuned": lambda: column(runtime=ALL),
    "parameters": with_parameters,
    "nonlinear": pendulum,
}


def rendered(problem, folder, engines=("riccati",)):
    form = lower(problem)
    write_files(folder, render(form, package_description(problem, form), "own", engines, False))
    return folder / "c"


@pytest.mark.parametrize("shape", SHAPES)
def test_each_header_includes_what_it_uses(shape, tmp_path):
    require("gcc")
    engines = ("cvxpygen",) if shape == "parameters" else ("riccati",)
    project = rendered(SHAPES[shape](), tmp_path, engines)
    sources = []
    for header in project.glob("src/api/**/*.h"):
        sources.append(tmp_path / f"{len(sources)}.c")
        sources[-1].write_text(f'#include "{header}"\n' * 2)  # twice, which needs a guard
    assert len(sources) > 20
    run("gcc", "-std=c99", "-fsyntax-only", "-Wundef", "-pedantic-errors", "-Werror", *sources)


def test_no_template_mixes_two_kinds_of_conditional():
    mixed = [
        path.name
        for path in (TEMPLATES / "c/src/api").rglob("*.jinja")
        if re.search(r"^#if\b", path.read_text(), re.M) and "{% if" in path.read_text()
    ]
    assert not mixed


def test_the_makefile_tracks_every_header(tmp_path):
    require("make")
    project = rendered(cart(), tmp_path)
    rules = run("make", "-pn", "library", cwd=project).stdout
    needed = re.search(r"^build/src/api/api\.o:(.*)", rules, re.M)[1].split()
    headers = [*project.glob("include/*.h"), *project.glob("src/**/*.h")]
    assert {path.relative_to(project).as_posix() for path in headers} <= set(needed)
