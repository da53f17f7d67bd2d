"""Drives a nonlinear plant's own f, on plain numbers."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from polyocp.verification.judge.claims import Array
from polyocp.verification.judge.written import Written

_CALLS = 1200  # of f, for one plan
# Of the integrator in one sample. One that slides along a jump of f would never end.
_USUAL_CALLS, _MOST_CALLS = 80, 5000
_ERROR = 1e-10  # of the change in a sample, or of a typical value


def steps_to_drive(written: Written) -> Array:
    """All, unless that takes too many calls of f."""
    N, substeps = written.problem.N, _substeps(written)
    calls = 1 if "dt" not in written.arguments else 4 * substeps if substeps else _USUAL_CALLS
    count = min(max(_CALLS // (3 * calls), 3), N)
    return np.unique(np.linspace(0, N - 1, count).round().astype(int))


def _substeps(written: Written) -> int | None:
    """The spec's, or the few that blur a kink at x0. Without any, the plant itself counts."""
    assert written.problem.dynamics is not None
    program = written.problem.dynamics.program
    return (
        written.arguments.get("substeps") or program.substeps * (program.method == "fixed") or None
    )


def advance(written: Written, f: Callable[[Array], Array], x: Array, sizes: Array) -> Array:
    """One sample on, or NaN. Fixed substeps are those of the classical Runge-Kutta method."""
    dt, count = written.arguments.get("dt"), _substeps(written)
    if dt is None:
        return f(x)
    if count is None:
        return _integrated(f, x, float(dt), sizes)
    for h in [float(dt) / count] * count:
        slopes = [f(x)]
        for share in (0.5, 0.5, 1):
            slopes.append(f(x + share * h * slopes[-1]))
        x = x + h / 6 * np.dot([1, 2, 2, 1], np.broadcast_arrays(*slopes))
    return x


def _integrated(f: Callable[[Array], Array], x: Array, dt: float, sizes: Array) -> Array:
    calls = itertools.count()

    def slope(_: float, change: Array) -> Array:
        found = dt * f(x + change)
        if next(calls) > _MOST_CALLS or not np.isfinite(found).all():
            raise FloatingPointError
        return found

    with contextlib.suppress(FloatingPointError):
        ended = solve_ivp(slope, (0, 1), 0 * x, "LSODA", rtol=_ERROR, atol=_ERROR * sizes)
        if ended.success:
            return x + ended.y[:, -1]
    return x * np.nan


def call(f: Callable[..., Any], *point: Array) -> Array:
    try:
        return _flat(f(*(part.copy() for part in point)))
    except Exception:  # it may be written for CasADi's vectors
        import casadi

        try:
            return _flat(f(*map(casadi.DM, point)))
        except (ArithmeticError, ValueError):
            return np.full(1, np.nan)


def _flat(result: Any) -> Array:
    if type(result).__name__ == "SX":  # numbers that f has put into CasADi's symbolic matrix
        import casadi

        result = casadi.evalf(result)
    if hasattr(result, "full"):
        return np.ravel(result.full(), order="F")
    if isinstance(result, np.ndarray) and result.dtype == object:
        result = list(result.ravel())
    if isinstance(result, list | tuple) and not all(isinstance(item, float) for item in result):
        return np.concatenate([np.zeros(0), *map(_flat, result)])
    return np.ravel(np.asarray(result, float))
