"""CasADi's `interpolant`, as a piecewise polynomial."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tables import piecewise
from polyocp.uncertainty.checks import Array


def is_interpolant(function: Any) -> bool:
    """With values of its own. Others take them as a second argument."""
    kinds = "LinearInterpolant", "BSplineInterpolant"
    return function.class_name() in kinds and function.n_in() == 1


def interpolant(function: Any) -> Callable[..., Any]:
    """A linear one goes on beyond its grid, and a B-spline is zero there."""
    is_linear = function.class_name() == "LinearInterpolant"
    arrays = _arrays_passed_to("casadi_interpn" if is_linear else "nd_boor_eval", function)
    axes = np.split(arrays[0], arrays[1][1:-1].astype(int))

    def on_grid(values: Array, counts: list[int]) -> Array:
        return np.moveaxis(values.reshape((-1, *counts), order="F"), 0, -1)

    if is_linear:
        return piecewise.linear(axes, on_grid(arrays[2], [len(axis) for axis in axes]))
    degrees = arrays[2].astype(int).tolist()
    counts = [len(axis) - degree - 1 for axis, degree in zip(axes, degrees, strict=True)]
    table = piecewise.from_b_spline(axes, on_grid(arrays[4], counts), degrees)
    return lambda *point: piecewise.filled(table(*point), piecewise.outside(point, axes), 0)


def _arrays_passed_to(routine: str, function: Any) -> list[Array]:
    """CasADi shows an interpolant's numbers only in the C that it would generate."""
    generator = casadi().CodeGenerator("table")
    generator.add(function)
    code = generator.dump()
    arrays = dict(re.findall(r"static const \w+ (\w+)\[\d+\] =\s*\{([^}]*)\}", code))
    passed = re.findall(rf"{routine}\)?\((.*)\);", code)[-1]
    texts = [arrays[name] for name in re.findall(r"\w+", passed) if name in arrays]
    return [np.array(text.replace("casadi_", "").split(","), float) for text in texts]
