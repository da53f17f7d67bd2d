"""The saturated four tank on an emulated Cortex-M4F, in 64 KiB of flash and 32 KiB of RAM."""

import runpy
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.compiled import compiled, folder_of
from tests.support.tools import require

EXAMPLES = Path(__file__).parents[2] / "examples"


def host_loop(problem):
    """The closed loop of closed_loop.c, in double precision."""
    solver, x = compiled(problem, name="four_tank_saturated").Solver(), problem.x0.mean
    for step in range(30):
        u = solver.control(x)
        yield u
        x = problem.A[0] @ x + problem.B[0] @ u + ((7 * step + 3 * np.arange(4)) % 11 - 3) / 40


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-7), ("single", 5e-3)])
def test_the_firmware_fits_and_agrees_with_the_host(precision, tolerance, tmp_path, capsys):
    require("arm-none-eabi-gcc")
    require("qemu-system-arm")
    problem = runpy.run_path(str(EXAMPLES / "four_tank_saturated.py"))["problem"]
    solver = folder_of(compiled(problem, name="four_tank_saturated", precision=precision)) / "c"
    command = ["make", "-s", "-C", EXAMPLES / "cortex_m", f"SOLVER={solver}", f"BUILD={tmp_path}"]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    _, sizes, *loop, beyond_reach, stack = (line.split() for line in done.stdout.splitlines())

    assert [line[0] for line in loop] == ["optimal"] * 30
    assert beyond_reach[0] == "infeasible"
    inputs = [struct.unpack(">2d", bytes.fromhex("".join(line[1:]))) for line in loop]
    np.testing.assert_allclose(inputs, list(host_loop(problem)), atol=tolerance, rtol=0)
    assert np.abs(inputs).max() == pytest.approx(5, abs=tolerance)

    (text, data, bss), stack = map(int, sizes[:3]), int(stack[1], 16)
    assert text + data < 64 * 1024
    assert data + bss + stack < 32 * 1024
    with capsys.disabled():
        print(f"\nCortex-M4F, {precision}: flash {text + data}, RAM {data + bss}, stack {stack} B")
