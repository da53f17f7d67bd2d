"""A polynomial for each cell of a grid, which is what every table and spline comes to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tables import lookups
from polyocp.uncertainty.checks import Array

MOST_NUMBERS = 2_000_000  # single precision counts these exactly, and a C compiler bears them


class Piecewise:
    """Called with a symbol for each axis, it gives a column. The outer cells go on for ever.

    `starts` has the cells' lower ends on each axis. `coefficients` has for each axis in turn the
    cell and the rising power of the distance from its start, and then the shape of a value.
    """

    def __init__(self, starts: Sequence[Array], coefficients: Array) -> None:
        if coefficients.size > MOST_NUMBERS:
            raise ValueError(
                f"its table takes {coefficients.size:,} coefficients, above the limit of "
                f"{MOST_NUMBERS:,}"
            )
        self.starts, self.coefficients = starts, coefficients
        axes = 2 * len(starts)
        self.shape, self._cells = coefficients.shape[axes:], coefficients.shape[:axes:2]
        # In units of a typical cell, high powers stay in the range of single precision.
        self._units = [2.0 ** np.frexp(np.ptp(axis) / len(axis))[1] for axis in starts]
        for i, unit in enumerate(self._units):
            powers = unit ** np.arange(coefficients.shape[2 * i + 1])
            coefficients = coefficients * powers.reshape(-1, *[1] * (coefficients.ndim - 2 * i - 2))
        by_cell = np.moveaxis(coefficients, range(0, axes, 2), range(len(starts)))
        self._row = lookups.row_reader(by_cell.reshape(math.prod(self._cells), -1))
        self._axes = [(lookups.locator(axis), lookups.row_reader(axis[:, None])) for axis in starts]

    def __call__(self, *point: Any) -> Any:
        cell, distances = 0, []
        for i, (x, (locate, start)) in enumerate(zip(point, self._axes, strict=True)):
            index = locate(x)
            cell = cell * self._cells[i] + index
            distances.append((x - start(index)) * (1 / self._units[i]))
        value = self._row(cell)
        for distance, order in zip(distances, self.coefficients.shape[1::2], strict=False):
            value = horner(casadi().vertsplit_n(value, order)[::-1], distance)
        return value

    def derivative(self, orders: Sequence[int]) -> Piecewise:
        coefficients: Any = self.coefficients
        for i, order in enumerate(orders):
            coefficients = np.polynomial.polynomial.polyder(coefficients, order, axis=2 * i + 1)
        return Piecewise(self.starts, coefficients) if any(orders) else self


def horner(falling_powers: Sequence[Any], x: Any) -> Any:
    value = 0 * x
    for coefficient in falling_powers:
        value = value * x + coefficient
    return value


def from_b_spline(knots: Sequence[Any], weights: Any, degrees: Sequence[int]) -> Piecewise:
    """Of a tensor product. `weights` has an axis for each of `knots`, and then a value's shape."""
    from scipy.interpolate import BSpline

    starts, coefficients = [], np.asarray(weights, float)
    for i, (axis, degree) in enumerate(zip(knots, degrees, strict=True)):
        spline = BSpline(axis, coefficients, degree, axis=2 * i)
        edges = np.unique(spline.t[degree : len(axis) - degree])
        starts.append(edges[:-1] if degree else edges)  # steps may jump at the very end
        taylor = [spline(starts[-1], n) / math.factorial(n) for n in range(degree + 1)]
        coefficients = np.stack(taylor, 2 * i + 1)
    return Piecewise(starts, coefficients)


def linear(grid: Sequence[Any], values: Any) -> Piecewise:
    """Multilinear between the grid's points. A point that is given twice is a jump."""
    starts, coefficients = [], np.asarray(values, float)
    for i, axis in enumerate(np.asarray(axis, float) for axis in grid):
        cells = np.flatnonzero(np.diff(axis) > 0)
        if (np.diff(axis) < 0).any() or not np.isfinite(axis).all() or not len(cells):
            raise ValueError("a table needs two or more finite points, in rising order")
        along = np.moveaxis(coefficients, 2 * i, -1)
        slopes = np.diff(along)[..., cells] / np.diff(axis)[cells]
        both = np.stack([along[..., cells], slopes], -1)
        coefficients = np.moveaxis(both, (-2, -1), (2 * i, 2 * i + 1))
        starts.append(axis[cells])
    return Piecewise(starts, coefficients)


def steps(starts: Sequence[Array], values: Any) -> Piecewise:
    powers = tuple(range(1, 2 * len(starts), 2))
    return Piecewise(starts, np.expand_dims(np.asarray(values, float), powers))


def wrapped(x: Any, low: float, high: float) -> Any:
    """Moved by whole periods into the range."""
    return x - (high - low) * casadi().floor((x - low) / (high - low))


def clamped(x: Any, low: float, high: float) -> Any:
    """With the whole slope at the ends, of which fmin and fmax would give half."""
    return filled(filled(x, x < low, low), x > high, high)


def filled(value: Any, is_outside: Any, fill: Any) -> Any:
    """A `fill` of NaN, which also stands for a library's error, ends the model's domain."""
    ca = casadi()
    fills = np.broadcast_to(np.ravel(np.asarray(fill, float)), value.numel())
    # The root makes the NaN, as one among a trace's constants is taken for a fault.
    entries = [
        entry + ca.sqrt(-is_outside) if np.isnan(other) else ca.if_else(is_outside, other, entry)
        for entry, other in zip(ca.vertsplit(value), fills, strict=True)
    ]
    return ca.vertcat(*entries)


def outside(point: Sequence[Any], grid: Sequence[Any]) -> Any:
    ca, is_outside = casadi(), casadi().SX(0)
    for x, axis in zip(point, grid, strict=True):
        is_outside = ca.logic_or(is_outside, ca.logic_or(x < axis[0], x > axis[-1]))
    return is_outside


def span(knots: Any, degree: int) -> tuple[float, float]:
    """The range of a B-spline."""
    return float(knots[degree]), float(knots[-degree - 1])
