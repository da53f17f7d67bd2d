"""Controllers compiled from logs, on the true plants that made those logs."""

import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import polyocp
from polyocp import ChanceConstraint, MeanConstraint, Normal, SpecError, StochasticOCP
from tests.support.compiled import compiled
from tests.support.logged import Plant, skewed

ROOT = Path(__file__).parents[2]
ROOM = ROOT / "examples" / "logged_room.py"
COMMANDS_PAGE = ROOT / "docs" / "identification.md"
LAGS = {"A": [[0.9, 0], [0.2, 0.8]], "B": [[0.2], [0.05]], "C": [0, 1]}
RISK = 0.1
# The plant, the gain of the feedback in its log, and the method for the risk.
CASES = {
    "gaussian": (Plant(**LAGS), 0, "auto"),
    "skewed": (Plant(0.9, 0.2, 1, sensor=0.02, delays=(2,), law=skewed), 0, "calibrated"),
    "integrating": (Plant(1, 0.1, 1), 0.5, "auto"),
}


def true_outputs(solver, plant, count, load=0.0):
    rng, x, inputs, outputs = np.random.default_rng(1), np.zeros(len(plant.A)), [0.0] * 9, []
    solver.restart()
    for _ in range(count):
        outputs.append(55 + plant.C @ x)
        inputs.append(solver.step(outputs[-1] + plant.sensor * rng.normal())[0] - 40)
        assert solver.status == "optimal"
        x = plant.A @ x + plant.B[:, 0] * (inputs[-1 - plant.delays[0]] + load)
        x += plant.process * plant.law(rng, len(x))
    return np.ravel(outputs)[100:]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_risk_holds_on_the_true_plant_without_offset(case):
    plant, feedback, method = CASES[case]
    model = polyocp.identify(plant.log(2000, feedback=feedback), inputs="u0", outputs="y0")
    limits = [
        ChanceConstraint(y="y0", upper=55.5, risk=RISK, method=method, penalty=1e3),
        MeanConstraint(u="u0", lower=37, upper=43),
    ]
    problem = StochasticOCP.from_system(model, N=12, Qy=1, R_du=0.1, y_ref=55.6, constraints=limits)
    solver = compiled(problem).Solver()
    pressed = true_outputs(solver, plant, 6000)
    assert RISK / 20 < np.mean(pressed > 55.5) <= RISK
    solver.update(y_ref=54.5)
    assert true_outputs(solver, plant, 2000, load=0.5).mean() == pytest.approx(54.5, abs=0.01)


def test_what_from_system_takes_beside_a_model():
    model = polyocp.identify(Plant(0.8, 0.3, 1, delays=(2,)).log(300), inputs="u0", outputs="y0")
    assert StochasticOCP.from_system(model, dt=0.5, N=5, Q=1, R=1).y_ref is None
    problem = StochasticOCP.from_system(model, N=5, Qy=1, R=1, QN="dare", v=Normal(0, 2))
    assert problem.v[0].std == pytest.approx(2)
    assert problem.solve().u0 == pytest.approx(model.inputs[0].operating_point)
    for wrong, message in (
        ({"dt": 1}, "already sampled at 0.5"),
        ({"A": 1}, "A comes from the identified model"),
        ({"input_delay": 1}, "input_delay comes from"),
        ({"disturbance_names": ["a", "b"]}, "2 names, but w has 1"),
    ):
        with pytest.raises(SpecError, match=message):
            StochasticOCP.from_system(model, N=5, Qy=1, R=1, **wrong)


def run_command(line, folder):
    """As its installed script would."""
    name, *arguments = line.split()
    target = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"][name]
    script = EntryPoint(name, target, "console_scripts")
    code = f"from {script.module} import {script.attr} as main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_from_the_examples_log_to_a_controller_in_two_commands(tmp_path):
    subprocess.run([sys.executable, ROOM], cwd=tmp_path, check=True)
    page = COMMANDS_PAGE.read_text("utf-8")
    first, second = re.findall(r"(?m)^    (polyocp-\w+ room\..*)$", page)
    assert "holds at every step" in run_command(first, tmp_path)
    run_command(second, tmp_path)
    loop = f"""
import runpy, numpy as np
from generated import room as controller
example = runpy.run_path({os.fspath(ROOM)!r})
for foresees in (True, False):
    solver, room = controller.Solver(), example["Room"](np.random.default_rng(1))
    outside, errors = np.tile(np.repeat([0.0, 10.0], 30), 20), []
    solver.update(y_ref=21)
    for k in range(1000):
        if foresees:
            solver.update(outside=outside[k : k + solver.N])
        room.advance(solver.step(room.reading())[0], outside[k])
        errors.append(room.air - 21)
    print(np.mean(errors[100:]), np.std(errors[100:]))
"""
    printed = subprocess.check_output([sys.executable, "-c", loop], cwd=tmp_path)
    (offset, spread), (_, blind) = np.array(printed.split(), float).reshape(2, 2)
    assert abs(offset) < 0.03
    assert spread < 0.4 * blind
