"""Pickles that carry this package's code, so that they open where its folder cannot be imported."""

from __future__ import annotations

import copyreg
import functools
import hashlib
import json
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..rebuild import SOLVER_FILE

_UNPACK = "exec(source, scope) or scope['member'](*arguments)"
_RUNTIME = __name__.rsplit(".", 2)[0]  # the name of this copy of polyocp.runtime


def _read_package(runtime: Path) -> tuple[str | None, dict[str, str]]:
    """What generated the package, and the source of each module, by its path in `runtime`."""
    if _RUNTIME == "polyocp.runtime":
        return None, {}
    data = json.loads((runtime.parent / SOLVER_FILE).read_bytes())
    sources = {path: (runtime / path).read_text("utf-8") for path in data["modules"]}
    return data["generator"], sources


FOLDER: Path | None
if _carried := getattr(__spec__.loader, "sources", None):
    FOLDER, GENERATOR, _SOURCES, _ALIAS = None, None, _carried, _RUNTIME
else:
    FOLDER = Path(__file__).resolve().parents[2]
    # Read now: by the time of a pickle, the folder may have been moved or compiled anew.
    GENERATOR, _SOURCES = _read_package(Path(__file__).resolve().parents[1])
    # In this process, a pickle finds the package by this alias, and needs none of its sources.
    _IDENTITY = json.dumps([str(FOLDER), _RUNTIME, _SOURCES]).encode()
    _ALIAS = f"_polyocp_{hashlib.sha256(_IDENTITY).hexdigest()[:20]}"
    sys.modules[_ALIAS] = sys.modules[_RUNTIME]


@functools.cache
def _packed_sources() -> bytes:
    return zlib.compress(json.dumps(_SOURCES).encode())


class Portable:
    """Stands for a function or class of this package, and unpickles as it."""

    def __init__(self, member: Callable[..., Any]) -> None:
        self.member, self.__name__ = member, member.__name__

    def __call__(self, *arguments: Any) -> Any:
        return self.member(*(a.member if isinstance(a, Portable) else a for a in arguments))

    def __reduce__(self) -> tuple[Any, ...]:
        # The other side may have nothing but Python's built-in functions to start from.
        path = f"{self.member.__module__.removeprefix(f'{_RUNTIME}.')}.{self.__name__}"
        names = {"source": _SOURCES["loading/unpack.py"], "scope": {}}
        return eval, (_UNPACK, names | {"arguments": (_ALIAS, _packed_sources(), path)})


def _new(kind: Any, *arguments: Any) -> Any:
    return kind.__new__(kind, *arguments)


def _reduce(instance: Any) -> Any:
    make, arguments, *rest = instance.__reduce_ex__(2)
    if make is copyreg.__newobj__:  # type: ignore[attr-defined]
        make, arguments = _new, (Portable(arguments[0]), *arguments[1:])
    is_own = make.__module__.startswith(f"{_RUNTIME}.")
    return Portable(make) if is_own else make, arguments, *rest


def make_classes_portable() -> None:
    """All of them, as any may be a part of a result."""
    for name, module in sys.modules.copy().items():
        if name.startswith(f"{_RUNTIME}."):
            for member in vars(module).copy().values():
                if isinstance(member, type) and member.__module__ == name:
                    copyreg.pickle(member, _reduce)
