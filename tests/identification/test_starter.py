"""The spec that polyocp-identify writes, as it is, on the plant that made the log."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import polyocp
from polyocp.identification import starter
from tests.support.compiled import compiled

HERE = Path(__file__).parent


class Tanks:
    """Two tanks in series, with a pump that saturates and an unmeasured, heavy-tailed inflow."""

    def __init__(self, noise=1.0):
        self.rng, self.noise = np.random.default_rng(1), noise
        self.upper, self.level, self.inflow = 0.0, 6.0, 0.0

    def reading(self):
        return self.level + 0.01 * self.noise * self.rng.normal()

    def advance(self, pump):
        self.inflow = 0.7 * self.inflow + 0.05 * self.noise * self.rng.laplace()
        self.level += 0.1 * (6 + self.upper - self.level) + self.inflow
        self.upper += 0.1 * (3 * (np.clip(pump, 1, 5) - 3) - self.upper)


def written_spec(log, folder):
    model = polyocp.identify(log, inputs="u", outputs="y", progress=False)
    starter.write(model, folder / "spec.py")
    return model, runpy.run_path(str(folder / "spec.py"))["problem"]


def levels(solver, tanks, target, count):
    solver.restart()
    solver.update(y_ref=[target])
    found = []
    for _ in range(count):
        tanks.advance(solver.step([tanks.reading()])[0])
        found.append(tanks.level)
    return np.array(found)


@pytest.mark.slow
def test_it_follows_set_points_holds_its_risk_and_passes_the_review(tmp_path):
    tanks, rows = Tanks(), []
    for pump in np.random.default_rng(0).choice([1.0, 5.0], 150).repeat(8):
        rows.append((pump, tanks.reading()))
        tanks.advance(pump)
    model, problem = written_spec(pd.DataFrame(rows, columns=["u", "y"]), tmp_path)
    solver, (level,) = compiled(problem).Solver(), model.outputs
    for target in np.linspace(level.lowest, level.highest, 7)[[1, 3, 5]]:
        assert levels(solver, Tanks(0), target, 300)[-1] == pytest.approx(target, abs=0.02)
    at_the_limit = levels(solver, Tanks(), level.highest + 1, 2500)[100:]
    assert np.mean(at_the_limit > level.highest) <= 0.05
    assert at_the_limit.mean() > level.highest - 4 * at_the_limit.std()
    assert polyocp.review(problem).findings == []


def test_an_inverse_response_is_steered_the_right_way(tmp_path):
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, 12).repeat(50)
    y = signal.lfilter([0, -0.1, 0.108], np.convolve([1, -0.92], [1, -0.9]), u)
    log = pd.DataFrame({"u": u, "y": y + 0.003 * rng.normal(size=len(u))})
    model, problem = written_spec(log, tmp_path)
    plan = problem.solve(y_ref=[model.outputs[0].operating_point + 0.2])
    assert plan.u_mean[:10].min() > model.inputs[0].operating_point
    assert plan.y_mean.min() < model.outputs[0].operating_point < plan.y_mean[-1, 0] - 0.1


def test_a_spec_of_the_last_release_still_solves_and_is_kept(tmp_path):
    spec = Path(shutil.copy(HERE / "released_spec.txt", tmp_path / "format_1.py"))
    shutil.copy(HERE / "format_1.model.json", tmp_path)
    found = runpy.run_path(str(spec))
    assert found["problem"].solve().status == "optimal"
    assert not starter.write(found["model"], spec)
    assert spec.read_text() == (HERE / "released_spec.txt").read_text()
