"""Imports this package from the sources in a pickle. It runs as text, before the package exists."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.util
import json
import operator
import sys
import zlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class SourcesInMemory(importlib.abc.Loader):
    """An import finder and loader for one package."""

    def __init__(self, package: str, sources: dict[str, str]) -> None:
        self.package, self.sources = package, sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] != self.package:
            return None
        path = self._path_of(name)
        if path not in self.sources:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=path.endswith("__init__.py"))

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[self._path_of(module.__name__)]
        exec(compile(source, f"<{module.__name__}>", "exec"), vars(module))

    def _path_of(self, name: str) -> str:
        parts = name.split(".")[1:]
        as_package = "/".join([*parts, "__init__.py"])
        return as_package if as_package in self.sources else "/".join(parts) + ".py"


def member(package: str, packed: bytes, path: str) -> Any:
    """`path` is that of a function or a class in the package, with dots."""
    if package not in sys.modules:
        sys.meta_path.insert(0, SourcesInMemory(package, json.loads(zlib.decompress(packed))))
    return operator.attrgetter(path)(importlib.import_module(package))
