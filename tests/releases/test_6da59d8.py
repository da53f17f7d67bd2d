"""What the release 6da59d8 stored opens whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import polyocp
from polyocp.codegen.loading import load_package
from tests.support.releases import assert_every_module_imports, store_with, stored_by, unpack
from tests.support.small_solvers import run_python

RELEASE = "6da59d8"


@pytest.fixture(scope="module")
def plain():
    return stored_by(RELEASE)


def test_a_problem_solves_as_it_did(plain):
    problem, stored = plain["problem"], plain["solution"]
    solution = problem.solve()
    assert isinstance(stored, polyocp.Solution)
    assert solution.cost == pytest.approx(stored.cost, rel=1e-7)
    assert problem.solve(50).blame == plain["blame"]
    assert solution.constraints["force"].margin == pytest.approx(plain["report"].margin, abs=1e-5)
    # They share their germs, so the difference has no spread.
    assert (solution.state(1) - plain["state"]).std == pytest.approx(0, abs=1e-5)
    assert stored.sample(3, rng=0)[0].shape == (3, 3, 1)


def test_its_constraints_serve_a_new_problem(plain):
    fields = ("N", "A", "B", "Q", "R", "R_du", "x0", "constraints")
    old = plain["problem"]
    new = polyocp.StochasticOCP(**{f: getattr(old, f) for f in fields}, w=polyocp.PerStep(old.w))
    assert new.solve().cost == pytest.approx(plain["solution"].cost, rel=1e-7)


def test_laws_errors_and_functions(plain):
    assert plain["pce"].mean == pytest.approx(5)
    assert list(map(type, plain["errors"])) == [polyocp.CompileError, polyocp.SpecError]
    assert plain["compile"] is polyocp.compile


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return store_with(RELEASE, tmp_path_factory.mktemp("released"))


def test_every_module_path_still_imports(tmp_path):
    assert_every_module_imports(unpack(RELEASE, tmp_path))


@pytest.mark.slow
def test_pickles_of_a_generated_package(released, plain):
    stored = pickle.loads((released / "generated.pickle").read_bytes())
    expected = plain["problem"].solve(x_ref=0.5)
    assert stored["solver"].control(2) == pytest.approx(expected.u0, abs=1e-5)
    assert stored["solution"].state(2).std == pytest.approx(expected.x_std[2], abs=1e-5)
    assert stored["batch"].cost[1] == pytest.approx(expected.cost, rel=1e-6)
    assert stored["simulation"].x.shape == (1, 4, 1)
    assert stored["failure"].blame == plain["blame"]
    assert stored["law"].mean == pytest.approx(np.exp(0.125))


@pytest.mark.slow
def test_an_old_package_runs_and_is_recompiled(released, plain):
    folder = released / "generated" / "old"
    solver = load_package(folder).Solver()
    solution = solver.solve()
    assert (solution.state(1) - plain["state"]).std == pytest.approx(0, abs=1e-4)
    assert solution.constraints["force"].violation_probability.max() <= 0.1
    assert solver.simulate(steps=2, seed=0).failures == 0  # polyocp draws the measured law

    (folder / "notes.py").write_bytes(b"# mine, and not UTF-8: \xe9")
    compile_anew = """
import json, pickle, polyocp
problem = pickle.loads(json.load(open("plain.json")).encode("latin-1"))["problem"]
new = polyocp.compile(problem, name="old", backend="riccati")
print(pickle.loads(pickle.dumps(new.Solver())).solve().cost)
"""
    path = Path(polyocp.__file__).parents[1]
    cost = run_python(compile_anew, cwd=released, PYTHONPATH=path, CFLAGS="-O0").stdout
    assert float(cost) == pytest.approx(solution.cost, rel=1e-6)
    assert (folder / "notes.py").exists()
