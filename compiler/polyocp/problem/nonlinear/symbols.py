"""The symbols that f is called with. They act as numbers do, or refuse."""

from __future__ import annotations

import contextlib
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

# numpy does these on objects by their operators. It would compare or convert them for the others.
_ARITHMETIC = (np.add, np.subtract, np.multiply, np.true_divide, np.negative, np.matmul)
PATCHING = threading.RLock()


def casadi() -> Any:
    try:
        import casadi
    except ImportError:
        raise ImportError(
            'Nonlinear plants need CasADi, for the derivatives: pip install "polyocp[nonlinear]"'
        ) from None
    return casadi


class _Symbols(np.ndarray):
    """An array of symbols, with numpy's rules for shapes and CasADi's for each entry."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(item) if isinstance(item, _Symbols) else item for item in inputs]
        if ufunc not in _ARITHMETIC and ufunc.signature is None:
            ufunc = np.frompyfunc(_clip if ufunc.__name__ == "clip" else ufunc, ufunc.nin, 1)
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return _wrapped(getattr(ufunc, method)(*plain, **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where and len(arguments) == 3:
            return _wrapped(np.frompyfunc(casadi().if_else, 3, 1)(*map(np.asarray, arguments)))
        return _wrapped(super().__array_function__(function, types, arguments, options))


def _wrapped(result: Any) -> Any:
    is_symbolic = isinstance(result, np.ndarray) and result.dtype == object
    return result.view(_Symbols) if is_symbolic else result


def _clip(value: Any, least: Any, most: Any) -> Any:
    return casadi().fmin(casadi().fmax(value, least), most)


def as_array(vector: Any) -> _Symbols:
    entries = np.empty(vector.numel(), object)
    for index in range(len(entries)):
        entries[index] = vector[index]
    return entries.view(_Symbols)


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    return isinstance(value, casadi().SX)


def entries_of(value: Any) -> NDArray[np.object_]:
    """A plain array of symbols and numbers. CasADi's scalars get no axis, and its columns one."""
    ca = casadi()
    if isinstance(value, list | tuple):
        return np.array([entries_of(item).tolist() for item in value], object)
    if not isinstance(value, ca.SX | ca.DM):
        return np.asarray(value, object)
    shape = () if value.is_scalar() else value.shape[:1] if value.is_column() else value.shape
    return np.asarray(as_array(ca.densify(ca.SX(value)))).reshape(shape, order="F")


def like(entries: NDArray[np.object_], *arguments: Any) -> Any:
    """A result as CasADi's matrix if an argument was one, and else as an array or a scalar."""
    ca = casadi()
    if entries.ndim == 0:
        return entries.item()
    if entries.ndim <= 2 and any(isinstance(a, ca.SX) and not a.is_scalar() for a in arguments):
        return ca.blockcat(entries.reshape(len(entries), -1).tolist())
    return entries.view(_Symbols)


@contextlib.contextmanager
def refusing_floats() -> Iterator[list[str]]:
    """Meanwhile, this thread's symbols do not become floats. Yields where that was tried.

    CasADi makes them NaN, which `min`, `max` and any comparison swallow. A subclass would not do,
    as each operation returns a plain symbol.
    """
    SX, thread = casadi().SX, threading.get_ident()
    places: list[str] = []

    def refuse(symbol: Any) -> float:
        if threading.get_ident() != thread or symbol.is_constant():
            return float(original(symbol))
        places.append(place_in_f(traceback.extract_stack()))
        raise TypeError("a symbol is no float")

    with PATCHING:
        original, SX.__float__ = SX.__float__, refuse
        try:
            yield places
        finally:
            SX.__float__ = original


def place_in_f(stack: traceback.StackSummary) -> str:
    """The innermost line of the user's code, for a message."""
    files = np.__file__, scipy.__file__, casadi().__file__, __file__
    libraries = [Path(file).parent for file in files]
    for frame in reversed(stack):
        if frame.name == "_call":
            break
        if not any(map(Path(frame.filename).is_relative_to, libraries)):
            return f" in line {frame.lineno}" + (f", `{frame.line:.100}`" if frame.line else "")
    return ""
