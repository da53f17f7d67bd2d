"""FMUs of each kind of spec, and the compile that writes them."""

import re
import zipfile

import cvxpy as cp
import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary
from fmpy.validation import validate_fmu

from polyocp import CompileError, MeanConstraint, Normal, StochasticOCP
from polyocp.deployment.fmu import binaries
from polyocp.deployment.fmu.binaries import Target
from polyocp.deployment.live import starting
from polyocp.packaging.compiling import compile_package
from polyocp.packaging.options import Options
from polyocp.packaging.progress import Progress
from polyocp.packaging.summary import summarise
from tests.deployment.fmus import Unit, fmu_of, follows_step
from tests.deployment.oven import oven
from tests.support.compiled import folder_of
from tests.support.tools import require


@pytest.fixture(autouse=True)
def quickest_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


def cart(**changes):
    fields = {"N": 5, "dt": 0.1, "A": [[1, 0.5], [0, 1]], "B": [0.125, 0.5], "Q": 1, "R": 0.1}
    fields |= {"w": [Normal(0, 0.01)] * 2, "x0": [-3, 0], "input_names": ["force"]}
    limit = MeanConstraint(u=0, lower=-0.7, upper=0.7, name="limit")
    return StochasticOCP(**fields | {"state_names": ["x", "v"], "constraints": [limit]} | changes)


STATES = np.random.default_rng(0).normal(size=(6, 2))


@pytest.mark.slow
def test_awkward_names_stay_text_and_single_precision_keeps_within_a_bound(tmp_path):
    states, force = ['a<b> & "c" ]]> %s {{ 1 }}', "time"], "status"
    limit = MeanConstraint(u=0, lower=-0.7, upper=0.7, name='*/ "ü"\n??/')
    problem = cart(state_names=states, input_names=[force], constraints=[limit])
    path, module = fmu_of(problem, 3, name="variables", precision="single")
    assert validate_fmu(str(path)) == []
    unit = Unit(path, tmp_path)
    assert (unit.variables["status_"].type, unit.variables["time"].causality) == ("Int32", "input")
    follows_step(unit, module.Solver(), STATES, states, [force], 1e-5)
    # The nearest float32 is above 0.1. After a failed solve, the input lies right on the bound.
    unit.sample({states[0]: -300, 'bounds.*/ "ü" ??/.upper': 0.1, "max_iterations": 1})
    assert unit["failures"] == 1
    assert 0.1 - 1e-6 < unit[force] <= 0.1


@pytest.mark.slow
def test_matrices_prices_and_a_schedule_in_the_spec(tmp_path):
    x_ref = np.linspace([0, 0], [2, 0.5], 6)
    problem = cart(runtime=["B", "R", "QN", "w_cov"], r=0.2, x_ref=x_ref, constraints=[])
    path, module = fmu_of(problem, 2)
    unit, solver = Unit(path, tmp_path), module.Solver()
    assert unit["w_cov[w[1],w[1]]"] == pytest.approx(1e-4)
    follows_step(unit, solver, STATES, "xv", ["force"])
    unit.set({"B[v,force]": 0.8, "R[force,force]": 2, "QN[x,x]": 5, "r.force": -1, "x_ref.v": 1})
    x_ref[:, 1] = 1
    solver.update(B=[0.125, 0.8], R=2, QN=np.diag([5, 1]), r=-1, x_ref=x_ref)
    follows_step(unit, solver, STATES, "xv", ["force"])


@pytest.mark.slow
def test_the_outputs_matrices_beside_a_dead_time_and_a_control_horizon(tmp_path):
    path, module = fmu_of(oven(runtime=["A", "C", "Qy", "R_du"], control_horizon=3), 3)
    unit, solver, readings = Unit(path, tmp_path), module.Solver(), 9 + STATES[:, :1]
    unit.set({"A[core,core]": 0.8, "C[heat,core]": 1.1, "Qy[heat,heat]": 3, "R_du[power,power]": 9})
    solver.update(A=0.8, C=1.1, Qy=3, R_du=9)
    follows_step(unit, solver, readings, ["heat"], ["power"], 1e-7)
    assert unit.messages == []


@pytest.mark.slow
def test_the_cone_engine_with_a_parameter_and_a_saved_state(tmp_path):
    weight = cp.Parameter(nonneg=True, name="weight", value=0.5)
    problem = cart(cost=lambda z: weight * cp.norm1(z.u(0).mean))
    lenient = Target(fmpy.platform_tuple, ["cc", "-O0", "-fPIC"])  # for third parties' C
    path, module = fmu_of(problem, 2, [lenient], backend="cvxpygen")
    unit, solver = Unit(path, tmp_path), module.Solver()
    follows_step(unit, solver, STATES, "xv", ["force"], 1e-5)
    unit.set({"parameters.weight": 3})
    solver.update(parameters={"weight": 3})
    serial = unit.state_function("serialize")(unit.state_function("get")())
    other = Unit(path, tmp_path)
    other.state_function("set")(other.state_function("deserialize")(serial))
    unit.fmu.freeInstance()
    follows_step(other, solver, STATES, "xv", ["force"], 1e-5)


@pytest.mark.slow
def test_a_nonlinear_plant_built_from_the_sources_by_an_importer_and_run_live(tmp_path, rig):
    require("cmake")
    problem = StochasticOCP.from_dynamics(
        lambda x, u, w, p: [u[0] + w[0] + p["rain"] - p["k"] * np.sqrt(x[0])],
        parameters={"k": Normal(0.3, 0.02), "rain": 0.0},
        dt=1,
        N=6,
        x0=[2.0],
        x_ref=3,
        Q=1,
        R=0.5,
        w=Normal(0, 0.01),
        state_names=["level"],
        input_names=["inflow"],
    )
    path, module = fmu_of(problem, 3, [])
    fmpy.extract(path, tmp_path)
    build_platform_binary(tmp_path, configuration="Debug")
    unit, solver, levels = Unit(path, tmp_path), module.Solver(), 2 + 0.1 * STATES[:, :1]
    follows_step(unit, solver, levels, ["level"], ["inflow"], 1e-7)
    rain = {"parameters.rain.steps_ahead": 1, "parameters.rain.ahead[1]": 0.3}
    values = {"converge": True, "parameters": {"rain": [0.1] + [0.3] * 6}}
    unit.set({"converge": 1, "parameters.rain": 0.1} | rain)
    solver.update(**values)
    follows_step(unit, solver, levels, ["level"], ["inflow"], 1e-7)

    rig.values |= {"level": 2.2, "inflow": 0.4, "rain": [0.1, 0.3]}
    (tmp_path / "tank.toml").write_text(
        f"solver = '{folder_of(module)}'\nopcua = {{}}\nreadings.level = 'level'\n"
        "inputs.inflow = 'inflow'\nvalues = {converge = true, parameters.rain = 'rain'}"
    )
    starting.run(tmp_path / "tank.toml", True, 1, rig.clock, rig.screen)
    solver.restart(u=0.4, y=2.2)
    assert rig.values["inflow"] == pytest.approx(solver.step([2.2])[0], abs=1e-6)


def compile_to(folder, problem, fmu):
    options = Options(folder, "cart", "riccati", False, "double", False, review=False, fmu=fmu)
    return compile_package(problem, options, Progress())


@pytest.mark.slow
def test_a_recompile_leaves_no_stale_fmu_and_never_refuses_for_one(tmp_path, monkeypatch):
    monkeypatch.setattr(binaries, "has_zig", lambda: False)
    path = tmp_path / "cart" / "cart.fmu"
    assert re.search(r"FMU +cart.fmu, FMI 2, for \w+-", summarise(compile_to(tmp_path, cart(), 2)))
    assert validate_fmu(str(path)) == []
    assert not compile_to(tmp_path, cart(), 2).rebuilt
    assert not compile_to(tmp_path, cart(), None).rebuilt and path.exists()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("binaries/win32/cart.dll", "as an importer adds it")
    compile_to(tmp_path, cart(), 3)
    assert fmpy.read_model_description(path).fmiVersion == "3.0"
    assert "FMU was removed" in compile_to(tmp_path, cart(R=1), None).notices[0]
    assert not path.exists()


def test_what_an_fmu_lacks_is_said_before_anything_is_built(tmp_path, monkeypatch):
    with pytest.raises(CompileError, match="Give the spec dt"):
        compile_to(tmp_path, oven(dt=None), 2)
    monkeypatch.setattr(binaries.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(CompileError, match=re.escape("pip install 'polyocp[fmu]'")):
        compile_to(tmp_path, oven(), 2)
    assert not list(tmp_path.iterdir())
