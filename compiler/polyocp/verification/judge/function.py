"""Drives a nonlinear plant's own f, on plain numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.verification.judge.claims import Array
from polyocp.verification.judge.written import Written

_CALLS = 1200  # of f, for one plan


def steps_to_drive(written: Written) -> Array:
    """All, unless that takes too many calls of f."""
    problem = written.problem
    calls = 3 * (4 * _substeps(written) if problem.dt else 1)
    count = min(max(_CALLS // calls, 3), problem.N)
    return np.unique(np.linspace(0, problem.N - 1, count).round().astype(int))


def _substeps(written: Written) -> int:
    dynamics = written.problem.dynamics
    assert dynamics is not None
    return int(written.arguments.get("substeps", dynamics.program.substeps))


def advance(written: Written, f: Callable[..., Any], x: Array, u: Array, w: Array) -> Array:
    """The spec's plant is f under the classical Runge-Kutta method, at its number of substeps."""
    dt, count = written.arguments.get("dt"), _substeps(written)
    with np.errstate(all="ignore"):
        if dt is None:
            return call(f, x, u, w)
        for h in [float(dt) / count] * count:
            slopes = [call(f, x, u, w)]
            for share in (0.5, 0.5, 1):
                slopes.append(call(f, x + share * h * slopes[-1], u, w))
            x = x + h / 6 * np.dot([1, 2, 2, 1], slopes)
    return x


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
