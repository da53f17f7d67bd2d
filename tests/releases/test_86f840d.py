"""What the release 86f840d stored opens whole."""

import importlib
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polyocp
from polyocp import Normal, StochasticOCP
from polyocp.codegen.loading import load_package
from polyocp.identification import Model
from tests.support.releases import assert_every_module_imports, store_with, stored_by, unpack
from tests.support.small_solvers import run_python

RELEASE = "86f840d"
SOURCE = Path(polyocp.__file__).parents[1]
LINEAR = ["sensors", "dead time", "colour", "tail cost", "identified"]
ITERATED = [pytest.param(n, marks=pytest.mark.slow) for n in ("calibrated", "joint", "nonlinear")]


@pytest.fixture(scope="module")
def plain():
    return stored_by(RELEASE)


@pytest.mark.parametrize("name", [*LINEAR, *ITERATED])
def test_a_problem_solves_as_it_did(plain, name):
    stored, solution = plain["solutions"][name], plain["problems"][name].solve()
    assert isinstance(stored, polyocp.Solution)
    assert solution.status == stored.status == "optimal"
    assert solution.cost == pytest.approx(stored.cost, rel=1e-5)
    assert_allclose(solution.y_std, stored.y_std, atol=1e-4)
    for label, report in stored.constraints.items():
        assert_allclose(solution.constraints[label].margin, report.margin, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sensors", "dead time", "nonlinear"])
def test_a_problem_compiles(plain, name, tmp_path):
    module = polyocp.compile(plain["problems"][name], output=tmp_path, backend="riccati")
    assert module.Solver().solve().cost == pytest.approx(plain["solutions"][name].cost, rel=1e-5)


def test_a_report_and_a_blame(plain):
    assert plain["report"].violation_probability.max() == pytest.approx(0.1, abs=2e-3)
    assert plain["blame"] == plain["problems"]["dead time"].solve(50).blame


def test_an_identified_model(plain, tmp_path):
    (tmp_path / "model.json").write_text(plain["model's file"], "utf-8")
    for model in (plain["model"], Model.load(tmp_path / "model.json")):
        assert model.input_delay == [1]
        assert model.A[0, 0] == pytest.approx(0.8, abs=0.01)
        assert str(model.report)
        anew = StochasticOCP.from_system(model, N=4, Qy=1, R_du=0.1, y_ref=1)
        assert anew.solve().cost == pytest.approx(plain["solutions"]["identified"].cost, rel=1e-5)


def test_every_module_path_still_imports(tmp_path):
    assert_every_module_imports(unpack(RELEASE, tmp_path))


@pytest.mark.parametrize("module", ["polyocp_absent._tally", "polyocp_absent.inner._reports"])
def test_only_a_pickle_finds_a_package_that_is_gone(module):
    with pytest.raises(ModuleNotFoundError):
        exec(f"import {module}")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(module)
    name = "Violations" if module.endswith("_tally") else "ConstraintReport"
    for loads in (pickle.loads, pickle._loads):
        assert loads(f"c{module}\n{name}\n.".encode()).__name__ == name
        with pytest.raises(AttributeError, match="Other"):
            loads(f"c{module}\nOther\n.".encode())
        assert not [loaded for loaded in sys.modules if loaded.startswith("polyocp_absent")]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return store_with(RELEASE, tmp_path_factory.mktemp("released"))


OPEN_ALL = """
import pickle, polyocp
for path in ("by_path", "by_import"):
    pickles = pickle.load(open(path, "rb"))
    for name in ("reports", "violations", "study"):  # these name modules of the package
        pickle.loads(pickle.dumps(pickle.loads(pickles[name])))
    got = {name: pickle.loads(stored) for name, stored in pickles.items()}
    assert str(got["study"]) == got["text"]
    assert all(repr(violations) in got["text"] for violations in got["violations"].values())
    force = got["solution"].constraints["force"]
    assert (got["reports"]["force"].margin == force.margin).all()
    assert (got["reports"]["force"].violation_probability == force.violation_probability).all()
    assert got["failure"].blame.constraint == "level"
    assert abs(got["solver"].solve().cost / got["batch"].cost[1] - 1) < 1e-6
"""
RECOMPILE = """
import pickle, polyocp
polyocp.compile(pickle.load(open("spec.pickle", "rb")), name="old", backend="riccati", verify=False)
from generated import old
print(pickle.loads(pickle.dumps(old.Solver())).solve().cost)
"""


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["there", "gone", "emptied", "recompiled"])
def test_results_of_a_generated_package(released, tmp_path, folder):
    for name in ("by_path", "by_import", "spec.pickle"):
        shutil.copy(released / name, tmp_path)
    if folder in ("there", "recompiled"):
        shutil.copytree(released / "generated", tmp_path / "generated")
    elif folder == "emptied":
        (tmp_path / "generated").mkdir()
    options = {"cwd": tmp_path, "PYTHONPATH": SOURCE, "CFLAGS": "-O0"}
    if folder == "recompiled":
        run_python(RECOMPILE, **options)
    # What stood in for a missing package must not hide one that is compiled afterwards.
    then = RECOMPILE.replace(
        "from gen", "import importlib; importlib.invalidate_caches()\nfrom gen"
    )
    run_python(OPEN_ALL + then * (folder == "emptied"), **options)


@pytest.mark.slow
def test_recompiling_keeps_the_users_files_whatever_their_names(released, tmp_path):
    shutil.copy(released / "spec.pickle", tmp_path)
    package = shutil.copytree(released / "generated", tmp_path / "generated") / "old"
    own = ["values.py", "_values.py", "internals.py", "studies/notes.txt", "c/src/api/core/mine.h"]
    for name in own:
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text("raise SystemExit")
    cost = run_python(RECOMPILE, cwd=tmp_path, PYTHONPATH=SOURCE, CFLAGS="-O0").stdout
    before = load_package(released / "generated/old").Solver().solve()
    assert float(cost) == pytest.approx(before.cost, rel=1e-6)
    assert all((package / name).exists() for name in own)
    assert not (package / "_solver.py").exists()


@pytest.mark.slow
def test_an_old_package_simulates_a_new_problem_as_its_plant(released):
    solver = load_package(released / "generated/old").Solver()
    common = {"N": 4, "Q": 1, "R": 1, "x0": 2, "w": Normal(0, 0.1), "v": Normal(0, 0.05)}

    late = StochasticOCP(A=0.8, B=0.4, input_delay=2, **common)
    study = solver.simulate(steps=6, seed=0, plant=late)
    x, u, w = study.x[0, :, 0], study.u[0, :, 0], study.w[0, :, 0]
    assert_allclose(x[1:], 0.8 * x[:-1] + 0.4 * np.r_[0, 0, u[:-2]] + w, atol=1e-12)

    bent = StochasticOCP.from_dynamics(lambda x, u, w: np.tanh(x) + u / 2 + w, nu=1, **common)
    study = solver.simulate(steps=6, seed=0, plant=bent)
    assert_allclose(study.x[:, 1:], np.tanh(study.x[:, :-1]) + study.u / 2 + study.w, atol=1e-12)
