"""Each name reaches its own place, whatever the order of the file and of the sensors."""

import json

import numpy as np
import pytest

from polyocp import Normal, Polytope, StochasticOCP
from polyocp.deployment.live import starting
from tests.deployment.fmus import Unit, fmu_of
from tests.deployment.oven import DT
from tests.support.compiled import compiled, folder_of

pytestmark = pytest.mark.slow
Y_REF = np.linspace([0, 0, 0], [1, 2, 3], 7)
FILE = """
opcua = {}
readings = {top = "y0", bottom = "y2"}
inputs = {steam = "u1", reflux = "u0"}
references = {bottom = "wanted"}
forecasts = {feed = "w1"}
bounds = {flows.upper = "most"}
values = {r.steam = "price"}
"""


def column():
    return StochasticOCP(
        N=6,
        dt=DT,
        A=[[0.9, 0.05, 0], [0, 0.8, 0.1], [0.05, 0, 0.7]],
        B=[[0.3, -0.1], [0.1, 0.1], [-0.1, 0.4]],
        E=[[1, 0], [0, 1], [1, 1]],
        w=[Normal(0.1, 0.05), Normal(0, 0.05)],
        v=[Normal(0, 0.1)] * 2,
        measured=["bottom", "top"],
        Qy=1,
        y_ref=Y_REF,
        R=0.1,
        r=[0.3, 0],
        C=np.eye(3),
        output_names=["top", "middle", "bottom"],
        input_names=["reflux", "steam"],
        disturbance_names=["wind", "feed"],
        constraints=[
            Polytope(u=np.eye(2), lower=-5, upper=5, risk=0.2, name="flows"),
        ],
    )


def expected_input():
    solver, y_ref = compiled(column()).Solver(), Y_REF.copy()
    y_ref[:, 2] = 4
    solver.update(y_ref=y_ref, feed=-0.2, r=[0.3, 0.5], bounds={"flows": (-5, 2.5)})
    u = solver.step([1.5, 0.5], applied=[0.2, 0.7])
    assert u[0] < u[1] == pytest.approx(2.5)
    return u


def test_in_the_runner(rig):
    rig.values |= {"y0": 0.5, "y2": 1.5, "u0": 0.2, "u1": 0.7}
    rig.values |= {"wanted": 4, "w1": -0.2, "most": 2.5, "price": 0.5}
    path = rig.folder / "oven.toml"
    path.write_text(f"solver = {json.dumps(str(folder_of(compiled(column()))))}{FILE}")
    starting.run(path, True, 1, rig.clock, rig.screen)
    np.testing.assert_allclose([rig.values["u0"], rig.values["u1"]], expected_input(), atol=1e-7)
    logged = [float(rig.log[0][name]) for name in ("top", "bottom", "feed", "applied.steam")]
    assert logged == [0.5, 1.5, -0.2, 0.7] and float(rig.log[0]["steam"]) == rig.values["u1"]


def test_in_the_fmu(tmp_path):
    unit = Unit(fmu_of(column(), 2)[0], tmp_path, starts={"reflux": 0.2, "steam": 0.7})
    unit.set({"y_ref.bottom": 4, "feed": -0.2, "r.steam": 0.5})
    unit.set({f"bounds.flows.upper[{face}]": 2.5 for face in range(2)})
    unit.sample({"top": 0.5, "bottom": 1.5})
    np.testing.assert_allclose([unit["reflux"], unit["steam"]], expected_input(), atol=1e-7)
