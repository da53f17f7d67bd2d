"""While f is traced, these stand in for the functions of numpy and scipy that take only numbers."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from polyocp.problem.nonlinear import elimination, symbols
from polyocp.problem.nonlinear.tables import of_scipy, piecewise

Namespace = dict[str, Any]


def _polyval(p: Any, x: Any) -> Any:
    x = symbols.like(symbols.entries_of(x), x)
    return piecewise.horner(list(symbols.entries_of(p)), x)


_FUNCTIONS: dict[str, dict[str, Callable[..., Any]]] = {
    "numpy": {"interp": of_scipy.interp, "polyval": _polyval},
    "numpy.linalg": {"solve": elimination.solve, "inv": elimination.inv},
    "scipy.linalg": {"solve": elimination.solve, "inv": elimination.inv},
    "scipy.interpolate": {"splev": of_scipy.splev, "interpn": of_scipy.interpn},
}
_CALLS: dict[str, Callable[..., Any]] = {  # of scipy.interpolate's classes, and of their subclasses
    "interp1d": of_scipy.interp1d,
    "PPoly": of_scipy.ppoly,
    "BSpline": of_scipy.b_spline,
    "UnivariateSpline": of_scipy.univariate_spline,
    "BivariateSpline": of_scipy.bivariate_spline,
    "RegularGridInterpolator": of_scipy.regular_grid,
}


def call(function: Callable[[], Any]) -> Any:
    """If it fails, it is called again with the stand-ins also in the modules that it failed in,
    which may have imported a function by name, or scipy only just now."""
    namespaces: list[Namespace] = []
    while True:
        try:
            with _standing_in(namespaces):
                return function()
        except Exception as error:
            count, link = len(namespaces), error.__traceback__
            while link:
                if not any(link.tb_frame.f_globals is known for known in namespaces):
                    namespaces.append(link.tb_frame.f_globals)
                link = link.tb_next
            if len(namespaces) == count:
                raise


def _on_symbols(stand_in: Callable[..., Any], original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def either(*arguments: Any, **options: Any) -> Any:
        is_symbolic = symbols.has_symbols([arguments, list(options.values())])
        return (stand_in if is_symbolic else original)(*arguments, **options)

    return either


@contextlib.contextmanager
def _standing_in(namespaces: Sequence[Namespace]) -> Iterator[None]:
    """Numbers still reach the libraries' own functions, in this thread and in others."""
    SX = symbols.casadi().SX
    by_id: dict[int, Callable[..., Any]] = {}
    dispatch = SX.__array_function__

    def dispatched(symbol: Any, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if id(function) in by_id:
            return by_id[id(function)](*arguments, **options)
        return dispatch(symbol, function, types, arguments, options)

    with symbols.PATCHING, contextlib.ExitStack() as undo:

        def replace(owner: Any, name: str, value: Any) -> None:
            old = [vars(owner)[name]] if name in vars(owner) else []
            undo.callback(setattr if old else delattr, owner, name, *old)
            setattr(owner, name, value)

        for library in filter(sys.modules.get, _FUNCTIONS):
            for name, stand_in in _FUNCTIONS[library].items():
                original = getattr(sys.modules[library], name)
                by_id[id(original)] = _on_symbols(stand_in, original)
                replace(sys.modules[library], name, by_id[id(original)])
        for name, stand_in in _CALLS.items():
            if kind := getattr(sys.modules.get("scipy.interpolate"), name, None):
                replace(kind, "__call__", _on_symbols(stand_in, kind.__call__))
        for namespace in namespaces:
            for name, value in list(namespace.items()):
                if id(value) in by_id:
                    undo.callback(namespace.__setitem__, name, value)
                    namespace[name] = by_id[id(value)]
        replace(SX, "__array_function__", dispatched)
        replace(SX, "item", lambda symbol: symbol)  # scipy gives scalars as arrays
        yield
