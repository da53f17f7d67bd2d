"""Drives a nonlinear plant's own f, on plain numbers, along a plan."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.verification.judge.claims import Array, Errors, Plan, Typical, Unjudged, worst
from polyocp.verification.judge.written import Written

_CALLS = 1200  # of f, for one plan
_NUDGE = 1e-5  # of a typical value
# The Jacobians are those of the last iterate but one, and so are only held to this.
_SLOPES = 1e-2


def steps_to_drive(written: Written) -> Array:
    """All, unless that takes too many calls of f."""
    problem = written.problem
    calls = 3 * (4 * _substeps(written) if problem.dt else 1)
    count = min(max(_CALLS // calls, 3), problem.N)
    return np.unique(np.linspace(0, problem.N - 1, count).round().astype(int))


def function_errors(written: Written, plan: Plan, sizes: Typical, tolerance: float) -> Errors:
    rng, slopes, missed = np.random.default_rng(0), [], []
    A, B, E = (plan.linearisation[name] for name in "ABE")
    for k in steps_to_drive(written):
        x, u, w = plan.x[k, :, 0], plan.u[k, :, 0], written.w_mean[k]
        if not np.isfinite(reached := _advance(written, x, u, w)).all():
            continue  # a plan may end on the edge of the domain, and rounding take it outside
        missed.append(worst(reached - plan.x[k + 1, :, 0], sizes.x))

        spread = plan.w[k].spread
        way = sizes.x, sizes.u, np.linalg.norm(spread, axis=1)
        dx, du, dw = (size * rng.uniform(-1, 1, len(size)) for size in way)
        # On a kink, any slope between those of its two sides is right.
        sides = [
            (_advance(written, x + h * dx, u + h * du, w + h * dw) - reached) / h
            for h in (_NUDGE, -_NUDGE)
        ]
        if np.isfinite(sides).all():
            claimed = A[k] @ dx + B[k] @ du + E[k] @ dw
            outside = claimed - np.clip(claimed, np.min(sides, axis=0), np.max(sides, axis=0))
            slopes.append(worst(outside, sizes.x + np.abs(claimed)))
    if not slopes:
        raise Unjudged("a plan on the edge of the domain of f")
    yield "the mean states do not follow f", max(missed)
    allowed = max(_SLOPES, 20 * tolerance)
    yield "the deviations do not follow f", float(np.median(slopes)) * tolerance / allowed


def _substeps(written: Written) -> int:
    dynamics = written.problem.dynamics
    assert dynamics is not None
    return int(written.arguments.get("substeps", dynamics.program.substeps))


def _advance(written: Written, x: Array, u: Array, w: Array) -> Array:
    """The spec's plant is f under the classical Runge-Kutta method, at its number of substeps."""
    assert written.problem.spec is not None
    f, dt, count = written.problem.spec.plant, written.arguments.get("dt"), _substeps(written)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if dt is None:
            return _call(f, x, u, w)
        for h in [float(dt) / count] * count:
            slopes = [_call(f, x, u, w)]
            for share in (0.5, 0.5, 1):
                slopes.append(_call(f, x + share * h * slopes[-1], u, w))
            x = x + h / 6 * np.dot([1, 2, 2, 1], slopes)
    return x


def _call(f: Callable[..., Any], *point: Array) -> Array:
    try:
        return _flat(f(*(part.copy() for part in point)))
    except Exception:  # it may be written for CasADi's vectors
        import casadi

        try:
            return _flat(f(*map(casadi.DM, point)))
        except (ArithmeticError, ValueError):
            return np.full(len(point[0]), np.nan)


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
