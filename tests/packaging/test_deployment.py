"""polyocp away from its checkout, and a generated package away from polyocp."""

import importlib.util
import json
import os
import pickle
import platform
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.releases import stored_by
from tests.support.small_solvers import ENGINES, SPEC, cart, cart_module, copy_of, run

CHECKOUT = Path(__file__).parents[2]
SOLVE = "import cart; print(cart.Solver().solve().cost)"


def environment_with(folder, entries):
    """A virtual environment that borrows these entries of site-packages, and sees no others."""
    venv.create(folder, symlinks=True)
    site = next(folder.glob("lib/python*/site-packages"))
    for entry in entries:
        (site / entry.name).symlink_to(entry)
    return folder / "bin/python"


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    site = Path(importlib.util.find_spec("numpy").origin).parents[1]
    names = ("numpy", "numpy.libs", "cffi", "_cffi_backend*", "pycparser")
    entries = [entry for name in names for entry in site.glob(name)]
    python = environment_with(tmp_path_factory.mktemp("bare"), entries)
    for absent in ("polyocp", "scipy", "cvxpy"):
        assert run(python, "-I", "-c", f"import {absent}", check=False).returncode
    return python


@pytest.mark.parametrize("engine", ENGINES)
def test_a_moved_package_needs_only_numpy_and_cffi(bare_python, tmp_path, engine):
    copy_of(cart_module(engine), tmp_path)
    code = f"""{SOLVE}
import numpy as np
solver = cart.Solver()
solver.update(x_ref=[0.1, 0], x0_cov=1e-4 * np.eye(2), bounds={{"speed": (-1, 1)}})
print(solver.simulate(steps=3, runs=2, seed=0).failures)
"""
    done = run(bare_python, "-c", code, cwd=tmp_path)
    assert list(map(float, done.stdout.split())) == [pytest.approx(cart().solve().cost, 1e-6), 0]


def test_pickles_open_without_the_package(bare_python, tmp_path):
    solver = cart_module().Solver()
    (tmp_path / "stored").write_bytes(pickle.dumps((solver, solver.solve())))
    code = "import pickle; a, b = pickle.load(open('stored', 'rb')); print(a.solve().cost - b.cost)"
    assert float(run(bare_python, "-c", code, cwd=tmp_path).stdout) == pytest.approx(0, abs=1e-6)


def results_of(module):
    solver = module.Solver()
    study, solution = solver.simulate(steps=3, runs=2, seed=0), solver.solve()
    with pytest.raises(module.SolveError) as failure:
        solver.control([0, 50])
    batch = solver.solve_batch([[0, 0], [0.1, 0]])
    parts = [study.constraints, solution.constraints, failure.value.blame]
    return [solver, study, solution, failure.value, batch, *parts]


REPRINT = """
import pickle
for stored in pickle.load(open("stored", "rb")):
    result = pickle.loads(stored)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    print(result)
"""


def assert_open_elsewhere(results, python, folder):
    """Each by itself, in a process that has not imported what made it."""
    (folder / "stored").write_bytes(pickle.dumps([pickle.dumps(result) for result in results]))
    printed = run(python, "-c", REPRINT, cwd=folder, PYTHONUTF8="1").stdout
    assert printed == "".join(f"{result}\n" for result in results)


def test_every_result_of_a_package_opens_in_another_process(bare_python, tmp_path):
    assert_open_elsewhere(results_of(cart_module()), bare_python, tmp_path)


def test_every_result_of_the_reference_opens_in_another_process(tmp_path):
    problem, model = cart(), stored_by("86f840d")["model"]
    solution, blame = problem.solve(), problem.solve([0, 50]).blame
    results = [problem, solution, solution.constraints, blame, model, model.report]
    assert_open_elsewhere(results, sys.executable, tmp_path)


def for_another_platform(package):
    record = json.loads((package / "library.json").read_text())
    (package / "library.json").write_text(json.dumps(record | {"platform": "linux riscv64"}))


def for_another_processor(package):
    if platform.machine() != "x86_64" or " xop " in Path("/proc/cpuinfo").read_text():
        pytest.skip("needs an x86 processor without XOP")
    run(sys.executable, package / "rebuild.py", CFLAGS="-O0 -mxop")


def with_half_a_library(package):
    library = next(package.glob("*.so"))
    os.truncate(library, library.stat().st_size // 2)


def without_a_library(package):
    next(package.glob("*.so")).unlink()


@pytest.mark.parametrize(
    "unfit", [for_another_platform, for_another_processor, with_half_a_library, without_a_library]
)
def test_an_unfit_package_says_how_to_rebuild(bare_python, tmp_path, unfit):
    unfit(copy_of(cart_module(), tmp_path / "moved here"))
    done = run(bare_python, "-c", SOLVE, cwd=tmp_path / "moved here", check=False)
    assert done.returncode == 1
    run("sh", "-c", done.stderr.splitlines()[-1], CFLAGS="-O0")
    cost = float(run(bare_python, "-c", SOLVE, cwd=tmp_path / "moved here").stdout)
    assert cost == pytest.approx(cart().solve().cost, rel=1e-6)


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for name in ("compiler", "templates"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, copy)
    return copy


def as_wheel(source):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("distribute", [as_wheel, as_git_url])
def test_installed_away_from_the_checkout(source, tmp_path, distribute):
    site = Path(sysconfig.get_path("purelib"))
    others = [entry for entry in site.iterdir() if "polyocp" not in entry.name]
    python = environment_with(tmp_path / "environment", others)
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(python, "-m", "pip", "install", *offline, distribute(source), cwd=tmp_path)
    shutil.rmtree(source)

    (tmp_path / "plant.py").write_text(SPEC)
    done = run(python.with_name("polyocp-compile"), "plant.py", cwd=tmp_path, CFLAGS="-O0")
    assert "riccati, then cvxpygen" in done.stdout
    code = "from generated import plant; import polyocp; print(plant.Solver().control(2)[0])"
    u, installed = run(
        python, "-c", f"{code}; print(polyocp.__file__)", cwd=tmp_path
    ).stdout.split()
    assert float(u) == pytest.approx(-1)
    assert Path(installed).is_relative_to(tmp_path)
