"""Keeps the paths of earlier releases importable, as pickles and programs may name them."""

from __future__ import annotations

import dis
import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _each(names: str, old: str, new: str) -> dict[str, str]:
    """`old` is a package, or a package and the prefix that these modules had in it."""
    start = old if old.endswith("_") else f"{old}."
    return {start + name: f"{new}.{name}" for name in names.split()}


_CODEGEN = "api_data identity loading names rendering sampling templating"

# Each old path, with the module that holds its names now. Both are below `polyocp`.
HOMES: dict[str, str] = {
    "build": "packaging",
    "build.errors": "verification.errors",
    "build.toolchain": "runtime.rebuild",
    "build.verification": "verification",
    **_each(
        "compiling engines options progress publishing spec_file summary", "build", "packaging"
    ),
    **_each(_CODEGEN, "build", "codegen"),
    **_each("checks dual_bound referee rollout states", "build.verification", "verification"),
    "transcription": "lowering",
    "transcription.custom": "custom.terms",
    "transcription.lowering": "lowering.pipeline",
    "transcription.reference": "reference.solve",
    "transcription.solution": "runtime.solutions.solution",
    "transcription.updates": "runtime.values.updates",
    **_each(
        "description factors scaling stagewise unconstrained units", "transcription", "lowering"
    ),
    **_each("cone_program layout", "transcription", "reference"),
    **_each(f"{_CODEGEN} changing_data input_limits step_data tables", "packaging", "codegen"),
    "lowering.model": "lowering.augmenting",
    "lowering.targets": "lowering.target.costs",
    "problem": "ocp",
    "problem.constraints": "problem.constraints.kinds",
    "problem.costs": "problem.cost.tail",
    "problem.model": "problem.plant.augmented",
    "problem.ocp": "ocp",
    "problem.resolving": "problem.constraints.resolving",
    "problem.risk": "problem.risk.bounds",
    "problem.rows": "problem.constraints.reading",
    **_each("laws sensors simulated subspaces systems transfer", "problem", "problem.plant"),
    **_each("dynamics tracing", "problem", "problem.nonlinear"),
    **_each("factors proofs", "problem", "problem.risk"),
    **_each("uniqueness weights", "problem", "problem.cost"),
    "reference.custom": "custom.terms",
    "reference.parameters": "custom.parameters",
    **_each("closed_loop parallel plants sampling schedules tally", "runtime._", "runtime.studies"),
    **_each("joint outcomes reports solution", "runtime._", "runtime.solutions"),
    **_each("library pickling unpack", "runtime._", "runtime.loading"),
    **_each("settings solver", "runtime._", "runtime.controller"),
    **_each("forecasts updates", "runtime._", "runtime.values"),
    "runtime._filter": "runtime.kalman",
    "runtime._matrices": "runtime.values.covariances",
    "runtime._results": "runtime.controller.readout",
    "runtime._studies": "runtime.studies.results",
}
# Classes that pickles know by another name.
_RENAMED = {("problem.model", "Model"): "AugmentedPlant"}


def old_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds the names that it had in their new home."""
    path = module.removeprefix("polyocp.")

    def find(name: str) -> Any:
        if name.startswith("__"):  # tools ask these of every module
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        if f"{path}.{name}" in HOMES:
            return importlib.import_module(f"{module}.{name}")
        home = importlib.import_module(f"polyocp.{HOMES[path]}")
        return getattr(home, _RENAMED.get((path, name), name))

    return find


class _OldPaths(importlib.abc.Loader):
    """Among the last of Python's finders, so that it only answers for what no longer exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "polyocp" or old not in HOMES:
            return None
        is_package = any(other.startswith(f"{old}.") for other in HOMES)
        return importlib.util.spec_from_loader(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


class _OldPackages(importlib.abc.Loader):
    """Stands in for a generated package that an old pickle names, and that Python cannot find.

    It may have had any name. So its modules are made up for that one look-up, and then taken away.
    """

    MODULES = ("_tally", "_reports")  # those whose classes such pickles hold by name

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = _being_unpickled().rpartition(".")
        if not package or module not in self.MODULES:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=name != f"{package}.{module}")

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            if not name.startswith("__"):
                self._take_away(module.__name__)
            return old_names(f"polyocp.runtime.{module.__name__.rpartition('.')[2]}")(name)

        if not hasattr(module, "__path__"):
            vars(module)["__getattr__"] = find

    def _take_away(self, name: str) -> None:
        while getattr(sys.modules.get(name), "__loader__", None) is self:
            del sys.modules[name]
            name, _, child = name.rpartition(".")
            if name:
                delattr(sys.modules[name], child)


def _being_unpickled() -> str:
    """The full name of the module that is being imported, or "" if a program asks for it itself.

    Python tells a finder only of the first part that is missing, so the rest is read off the stack.
    """
    name, frame = "", sys._getframe(2)
    while frame.f_back and frame.f_code.co_filename == "<frozen importlib._bootstrap>":
        name, frame = frame.f_locals.get("name", name), frame.f_back
    is_statement = dis.opname[frame.f_code.co_code[frame.f_lasti]] == "IMPORT_NAME"
    is_by_importlib = frame.f_globals.get("__package__") == "importlib"
    return "" if is_statement or is_by_importlib else name


def install() -> None:
    sys.meta_path += [_OldPaths(), _OldPackages()]
    for old in HOMES:
        if module := sys.modules.get(f"polyocp.{old}"):  # one that has lost some of its names
            vars(module)["__getattr__"] = old_names(module.__name__)
