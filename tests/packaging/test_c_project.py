"""The folder c/, as a C programmer meets it."""

import functools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from polyocp import ChanceConstraint
from polyocp.codegen.templating import c_real
from tests.support.compiled import compiled, folder_of
from tests.support.small_solvers import ENGINES, cart, cart_module, heater, heater_module, run
from tests.support.tools import require

PROGRAMS = Path(__file__).parent / "programs"
STRICT = "-Wall -Wextra -pedantic -Werror"
SANITISED = "-O0 -g -fsanitize=address,undefined -fno-sanitize-recover=all"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A copy of a module's c/, built by make."""

    @functools.cache
    def make(module, flags, compiler="cc"):
        folder = tmp_path_factory.mktemp("with space é") / "c"
        shutil.copytree(folder_of(module) / "c", folder)
        run("make", "-j2", f"CC={compiler}", f"CFLAGS={flags}", cwd=folder)
        return folder

    return make


def link(program, folders, tmp_path, *command):
    includes = [f"-I{folder / 'include'}" for folder in folders]
    libraries = [library for folder in folders for library in folder.glob("build/*.a")]
    inputs = [PROGRAMS / program, "-x", "none", *libraries, "-lm"]
    run(*command, *STRICT.split(), *includes, *inputs, "-o", tmp_path / "program")
    return run(tmp_path / "program").stdout


def printed_cost(example):
    return float(re.match(r"optimal, cost (\S+)", run(example).stdout)[1])


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("problem", [cart, heater])
def test_riccati_alone_is_strict_c99(made, problem, compiler):
    require(compiler)
    folder = made(compiled(problem(), name=problem.__name__), f"-O2 {STRICT}", compiler)
    assert printed_cost(folder / "build/example") == pytest.approx(problem().solve().cost, 1e-6)


def symbols_of(folder):
    lines = run("nm", *folder.glob("build/*.a")).stdout.splitlines()
    return [line.split()[-2:] for line in lines if " " in line]


def test_riccati_alone_has_no_heap_stdio_or_mutable_global(made):
    require("gcc")
    symbols = symbols_of(made(cart_module(), f"-O2 {STRICT}", "gcc"))
    assert not [name for kind, name in symbols if kind in "bBdDcC"]
    outside = {
        name for kind, name in symbols if kind == "U" and not name.startswith(("cart_", "_"))
    }
    assert outside <= {"memcpy", "memmove", "memset", "sqrt"}


@pytest.mark.parametrize("engine", ENGINES)
def test_symbols_and_macros_carry_the_prefix(made, engine):
    folder = made(cart_module(engine), SANITISED)
    exported = [name for kind, name in symbols_of(folder) if kind in "TDBRC"]
    assert "cart_control" in exported
    assert all("cart_" in name for name in exported)
    headers = "".join(path.read_text() for path in folder.glob("include/*.h"))
    assert all(name.startswith("CART_") for name in re.findall(r"#define (\w+)", headers))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_whole_api_under_the_sanitisers(made, engine, tmp_path):
    folder = made(cart_module(engine), SANITISED)
    output = link("cart_api.c", [folder], tmp_path, "cc", "-std=c99", *SANITISED.split())
    printed = {label: np.array(rest, float) for label, *rest in map(str.split, output.splitlines())}

    reference = cart().solve(
        [1.5, 0.2],
        x_ref=[0.3, 0],
        u_ref=[0.3],
        w_mean=[0.03, 0],
        u_prev=[0.3],
        bounds={"speed": (-1.2, 0.9)},
        x0_cov=0.3 * np.array([[4e-4, 2e-4], [2e-4, 1e-4]]),
    )
    x, sigma = (
        printed["x"].reshape(reference.x.shape),
        np.linalg.norm(reference.x[1:, :, 1:], axis=2),
    )
    mean, two_sided, one_sided = reference.x[1:, :, 0], np.sqrt(19), 3
    assert_allclose(printed["cost"], reference.cost, rtol=1e-6)
    assert_allclose(x @ x.swapaxes(1, 2), reference.x @ reference.x.swapaxes(1, 2), atol=1e-4)
    assert_allclose(printed["lower"], mean[:, 1] - two_sided * sigma[:, 1] + 1.2, atol=1e-4)
    assert_allclose(printed["upper"], 0.9 - mean[:, 1] - two_sided * sigma[:, 1], atol=1e-4)
    slacks = np.maximum(mean[:, 0] + one_sided * sigma[:, 0] - 0.5, 0)
    assert slacks[0] > 0.5
    assert_allclose(printed["slacks"], slacks, atol=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("command", ["cc -std=c99", "c++ -std=c++11 -x c++"])
def test_two_solvers_link_into_one_program(made, engine, command, tmp_path):
    require(command.split()[0])
    folders = [made(module(engine), SANITISED) for module in (cart_module, heater_module)]
    output = link("two_solvers.c", folders, tmp_path, *command.split(), *SANITISED.split())
    assert_allclose(
        np.array(output.split(), float), [cart().solve().cost, heater().solve().cost], 1e-6
    )


def test_cmake_builds_both_engines(tmp_path):
    require("cmake")
    source = folder_of(cart_module("auto")) / "c"
    run("cmake", "-S", source, "-B", tmp_path, "-DCMAKE_BUILD_TYPE=Debug")
    run("cmake", "--build", tmp_path, "-j2")
    assert printed_cost(tmp_path / "example") == pytest.approx(cart().solve().cost, 1e-6)


def test_third_party_licences_are_carried():
    folder = folder_of(cart_module("auto")) / "c"
    listed = re.findall(r"^    (\S*LICENSE\S*)$", (folder / "LICENSE").read_text(), re.MULTILINE)
    assert listed
    assert all("Copyright" in (folder / path).read_text() for path in listed)
    assert "no third-party code" in (folder_of(cart_module()) / "c/LICENSE").read_text()


def test_constant_tables_do_not_grow_with_the_horizon():
    tables = (folder_of(cart_module()) / "c/src/api/tables.h").read_text()
    for name in ("affine_term", "disturbance_gain", "spec_x_ref", "spec_u_ref", "spec_w_mean"):
        assert f" {name}[1][" in tables


@pytest.mark.parametrize("value", [1e-25, 0.1 + 0.2, 5e-324, -1.7976931348623157e308])
def test_literals_are_exact(value):
    assert float(c_real(value)) == value


@pytest.mark.parametrize("engine", ENGINES)
def test_tiny_constants_and_infinite_bounds_reach_the_c(engine):
    limit = ChanceConstraint(u=0, lower=-1e25, upper=np.inf, risk=0.1)
    tiny = heater(B=0.5e-25, R=0.1e-50, constraints=[limit])
    plain = heater(constraints=[ChanceConstraint(u=0, lower=-1, risk=0.1)]).solve()
    solution = compiled(tiny, engine).Solver().solve()
    assert solution.cost == pytest.approx(plain.cost, rel=1e-6)
    assert_allclose(solution.u0, -1e25, rtol=1e-5)


def test_names_stay_text(made):
    names = ["a */ #error \\", 'b "/* ??/\n$(x) {{ 1 }}']
    limits = [ChanceConstraint(u=0, upper=9, risk=0.1, name=name) for name in ("é-1", "E 1", "水")]
    module = compiled(cart(state_names=names, constraints=limits), name="math")
    solver = module.Solver()
    solver.update(bounds={"水": (-np.inf, 0.1)})
    assert list(solver.state_names) == names
    assert_allclose(solver.control([-3, 0]), 0.1, atol=0.09)
    assert printed_cost(made(module, f"-O0 {STRICT}") / "build/example") > 0
