"""The manual's path on the example plant: watch, identify, review, control. Time is simulated."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from polyocp.deployment.live import starting
from tests.deployment.rig import Screen, SimulatedClock, rows_of
from tests.deployment.servers import background_loop, free_url

EXAMPLE = Path(__file__).parents[2] / "examples" / "live"


@pytest.mark.slow
def test_from_watching_to_automatic_control(tmp_path):
    plant, url = runpy.run_path(str(EXAMPLE / "plant.py")), free_url()
    for name in ("watch.toml", "control.toml"):
        path = Path(shutil.copy(EXAMPLE / name, tmp_path))
        patient = f'{url}"\ntimeout = 60'
        text = path.read_text().replace('opc.tcp://127.0.0.1:4840"', patient)
        path.write_text(f"max_age = 120\n{text}")

    def command(module, line):
        arguments = [sys.executable, "-m", f"polyocp.{module}", *line.split()]
        done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    with background_loop() as call:
        oven, screen, orders = plant["Oven"](url), Screen(), {}
        call(oven.start())

        def cycle():
            call(oven.cycle())
            if order := orders.get(oven.cycles):
                call(plant["operate"](url, order))

        clock = SimulatedClock(plant["DT"], cycle)
        starting.run(tmp_path / "watch.toml", False, 600, clock, screen)
        command("identify_cli", "watch.csv --input power --output heat -o oven.py")
        assert "Review" in command("cli", "oven.py --strict --backend riccati")
        orders |= {oven.cycles + 50: "automatic", oven.cycles + 150: "172"}
        assert starting.run(tmp_path / "control.toml", False, 250, clock, screen) == ""
        call(oven.cycle())
        assert call(oven.get("Automatic")) is False  # the PLC has seen it leave
        call(oven.server.stop())

    rows = rows_of(tmp_path / "control.csv")
    assert [row["mode"] for row in rows] == ["watching"] * 50 + ["automatic"] * 200
    heat, power = (np.array([float(row[name]) for row in rows]) for name in ("heat", "power"))
    assert abs(heat[120:150].mean() - 185) < 0.3 and abs(heat[220:].mean() - 172) < 0.3
    assert power.min() >= 30 and power.max() <= 50
