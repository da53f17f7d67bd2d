"""Imports a generated package by its path."""

from __future__ import annotations

import contextlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from polyocp.codegen.identity import generator_hash, hash_of

if TYPE_CHECKING:
    from polyocp.runtime.loading.library import Library

RUNTIME_FOLDER = "_polyocp"  # a package's copy of polyocp.runtime; the user's files lie beside it


def load_package(folder: Path) -> ModuleType:
    """It gets a name of its own, so that a solver called `json` hides no other module."""
    name = f"polyocp_solver_{hash_of(str(folder), generator_hash())[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            _forget(module)
            raise
    return sys.modules[name]


def package_library(package: ModuleType) -> Library:
    """The build that is in the package's folder now."""
    return getattr(package, RUNTIME_FOLDER).loading.library.current()


def _forget(package: ModuleType) -> None:
    runtime = sys.modules.get(f"{package.__name__}.{RUNTIME_FOLDER}", package)  # it has an alias
    for name, module in sys.modules.copy().items():
        if module is package or module is runtime or name.startswith(f"{package.__name__}."):
            del sys.modules[name]


@contextlib.contextmanager
def loaded_briefly(folder: Path) -> Iterator[ModuleType]:
    module = load_package(folder)
    try:
        yield module
    finally:
        _forget(module)
