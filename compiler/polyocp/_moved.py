"""Keeps the paths of earlier releases importable, as pickles and programs may name them."""

from __future__ import annotations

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
    """The last of Python's finders, so that it only answers for what no longer exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "polyocp" or old not in HOMES:
            return None
        is_package = any(other.startswith(f"{old}.") for other in HOMES)
        return importlib.util.spec_from_loader(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


def install() -> None:
    sys.meta_path.append(_OldPaths())
    for old in HOMES:
        if module := sys.modules.get(f"polyocp.{old}"):  # one that has lost some of its names
            vars(module)["__getattr__"] = old_names(module.__name__)
