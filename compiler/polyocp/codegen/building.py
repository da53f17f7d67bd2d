"""From a problem to a built solver in a folder, without verification or publishing."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from polyocp.codegen.loading import loaded_briefly, package_library
from polyocp.codegen.object_cache import CachingToolchain
from polyocp.codegen.rendering import render
from polyocp.codegen.sampling import simulated_plant
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime.values.table import keywords
from polyocp.verification.errors import CompileError


def package_description(problem: Problem, form: Stagewise) -> dict[str, Any]:
    """The problem's description, with what `simulate` needs beside it."""
    return describe(problem, form) | simulated_plant(problem) | {"stage_cost": _stage_cost(problem)}


@contextlib.contextmanager
def build_unverified(
    problem: Problem, folder: Path, engine: str, flags: Sequence[str] = ()
) -> Iterator[ModuleType]:
    """A solver for polyocp's own use, which is not published. `flags` follow CFLAGS."""
    form = lower(problem)
    write_files(folder, render(form, package_description(problem, form), "trial", (engine,), False))
    toolchain = CachingToolchain.find(False)
    dataclasses.replace(toolchain, flags=[*toolchain.flags, *flags]).build(folder)
    with loaded_briefly(folder) as module:
        loaded_library(module)
        yield module


def write_files(package: Path, files: dict[str, bytes]) -> None:
    for path, content in files.items():
        (package / path).parent.mkdir(parents=True, exist_ok=True)
        (package / path).write_bytes(content)


def loaded_library(module: ModuleType) -> str:
    """The name of its shared library, once that is known to load."""
    try:
        return str(package_library(module).file)
    except ImportError as error:
        reason = getattr(error, "reason", f"does not load ({error})")
        raise CompileError(f"The solver {reason}. Check CC and CFLAGS.") from None


def _stage_cost(problem: Problem) -> dict[str, Any]:
    """Step 0's weights, references and prices, by which a closed loop is judged.

    "varying" has every step of the references and prices that differ by step.
    """

    def stacks(*names: str) -> dict[str, Array]:
        return {name: stack for name in names if (stack := getattr(problem, name)) is not None}

    signals = stacks(*keywords("reference", "price"))
    return {name: stack[0].tolist() for name, stack in stacks("Q", "R", "R_du", "Qy").items()} | {
        "values": {name: stack[0].tolist() for name, stack in signals.items()},
        "varying": {name: s.tolist() for name, s in signals.items() if (s != s[0]).any()},
    }
