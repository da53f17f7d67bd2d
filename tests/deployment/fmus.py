"""Builds FMUs of the tests' shared solvers, and drives them through FMPy."""

import json
import os
from pathlib import Path

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

from polyocp.deployment.fmu.binaries import Target
from polyocp.deployment.fmu.export import Export
from polyocp.lowering.pipeline import lower
from polyocp.packaging.locks import locked
from tests.support.compiled import CACHE_VARIABLE, compiled, folder_of

STRICT = ["-O0", "-fPIC", "-Wall", "-Wextra", "-Werror"]
HERE = Target(fmpy.platform_tuple, ["cc", *STRICT])


def fmu_of(problem, version, targets=(HERE,), **options):
    """The FMU's file, and the module of the same solver."""
    module = compiled(problem, **options)
    package = folder_of(module)
    platforms = "+".join(target.platform for target in targets)
    path = Path(os.environ[CACHE_VARIABLE], f"{package.parents[1].name}-{version}-{platforms}.fmu")
    with locked(package.parents[1]):
        if not path.exists():
            names = json.loads((package / "manifest.json").read_text())["files"]
            files = {name: (package / name).read_bytes() for name in names}
            export = Export(path.name, version, list(targets))
            path.write_bytes(export.build(problem, lower(problem), files, lambda *_: None))
    return path, module


class Unit:
    """An instance, with its variables by name."""

    def __init__(self, path, folder, start_time=0.0, starts=None):
        if not (folder / "modelDescription.xml").exists():
            fmpy.extract(path, folder)
        self.model, self.messages = fmpy.read_model_description(folder), []
        self.variables = {variable.name: variable for variable in self.model.modelVariables}
        self.is_fmi_2 = self.model.fmiVersion == "2.0"
        self.fmu = instantiate_fmu(str(folder), self.model, logger=self._hear)
        self.initialise(start_time, starts)

    def _hear(self, *arguments):
        self.messages.append(arguments[-1].decode())

    def initialise(self, start_time=0.0, starts=None):
        self.time = start_time
        self.set(starts or {})
        if self.is_fmi_2:
            self.fmu.setupExperiment(startTime=start_time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=start_time)
        self.fmu.exitInitializationMode()

    def set(self, values):
        for name, value in values.items():
            variable = self.variables[name]
            getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def advance(self, length):
        self.fmu.doStep(self.time, length)
        self.time += length

    def sample(self, values):
        self.set(values)
        self.advance(float(self.model.defaultExperiment.stepSize))

    def state_function(self, action):
        """The two versions spell these apart, and FMPy has followed either."""
        names = {name.lower(): name for name in dir(self.fmu)}
        return getattr(self.fmu, names[f"{action}fmustate"])


def follows_step(unit, solver, readings, names, inputs, tolerance=1e-9):
    for y in readings:
        unit.sample(dict(zip(names, y, strict=True)))
        expected = solver.step(y)
        np.testing.assert_allclose([unit[name] for name in inputs], expected, atol=tolerance)
