"""Runs an FMU's binary for Windows under wine."""

import os
import subprocess
from pathlib import Path

import fmpy
import numpy as np

from polyocp.deployment.fmu.binaries import standard_headers
from tests.deployment.oven import DT, Plant
from tests.support.compiled import CACHE_VARIABLE
from tests.support.tools import require

MINGW = "x86_64-w64-mingw32-gcc"


def gives_the_inputs_of_step(path, solver, folder):
    require("wine")
    require(MINGW)
    plant, readings, expected = Plant(power=1.0, noise=0.1), [], []
    for _ in range(30):
        readings.append(float(plant.reading()))
        expected.append(solver.step(readings[-1:])[0])
        plant.advance(expected[-1])
    fmpy.extract(path, folder)
    model = fmpy.read_model_description(folder)
    references = {variable.name: variable.valueReference for variable in model.modelVariables}
    source, program = Path(__file__).with_name("importer.c"), folder / "importer.exe"
    options = [f"-DFMI={model.fmiVersion[0]}", f"-I{standard_headers()}"]
    subprocess.run([MINGW, *options, source, "-o", program], check=True)
    (library,) = folder.glob("binaries/*/*.dll")
    arguments = [model.guid, DT, references["heat"], references["power"], *readings]
    environment = os.environ | {
        "WINEPREFIX": str(Path(os.environ[CACHE_VARIABLE], "wine")),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",  # or it offers to download them
    }
    with (folder / "inputs").open("w") as printed:  # wine's server would hold a pipe open
        command = ["wine", program, library, *map(str, arguments)]
        subprocess.run(command, env=environment, stdout=printed, stderr=printed, check=True)
    lines = (folder / "inputs").read_text().splitlines()[-len(expected) :]
    np.testing.assert_allclose(np.array(lines, float), expected, atol=1e-7)
