"""numpy's and scipy's tables on symbols. Each function takes the arguments of the library's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from polyocp.problem.nonlinear import symbols
from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tables import piecewise
from polyocp.problem.nonlinear.tables.piecewise import Piecewise, filled, outside

_ON_THE_GRID = "linear", "nearest", "slinear", "cubic", "quintic"


def _each(
    function: Callable[..., Any], axes: Sequence[Any], shape: tuple[int, ...] = (), at: int = 0
) -> Any:
    """At each point of the broadcast `axes`, whose shape goes in `at` that place of a value's."""
    arrays = np.broadcast_arrays(*map(symbols.entries_of, axes))
    points = zip(*(array.ravel() for array in arrays), strict=True)
    values = [symbols.as_array(function(*map(casadi().SX, point))) for point in points]
    result, count = np.array(values).reshape(arrays[0].shape + shape), arrays[0].ndim
    return symbols.like(np.moveaxis(result, range(count), range(at, at + count)), *axes)


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if symbols.has_symbols(xp):
        raise TypeError("a table's points must be numbers")
    if symbols.has_symbols([fp, left, right]):
        return _interp_of_symbols(x, xp, symbols.entries_of(fp), left, right, period)
    xp, fp = np.asarray(xp, float), np.asarray(fp, float)
    if period is not None:
        period = abs(period)
        order = np.argsort(xp % period)
        xp, fp = (xp % period)[order], fp[order]
        table = piecewise.linear([[xp[-1] - period, *xp, xp[0] + period]], [fp[-1], *fp, fp[0]])
        return _each(lambda x: table(piecewise.wrapped(x, 0, period)), [x])
    table = piecewise.linear([xp], fp)

    def value(x: Any) -> Any:
        inside = table(x) if xp[-2] < xp[-1] else filled(table(x), x == xp[-1], fp[-1])
        inside = filled(inside, x < xp[0], fp[0] if left is None else left)
        return filled(inside, x > xp[-1], fp[-1] if right is None else right)

    return _each(value, [x])


def _interp_of_symbols(x: Any, xp: Any, fp: Any, left: Any, right: Any, period: Any) -> Any:
    """The result is linear in the table's values, such as unknown parameters."""
    values = [*fp, fp[0] if left is None else left, fp[-1] if right is None else right]
    shares = (interp(x, xp, unit[:-2], unit[-2], unit[-1], period) for unit in np.eye(len(values)))
    return sum(share * value for share, value in zip(shares, values, strict=True))


def interp1d(self: Any, x: Any) -> Any:
    kind = vars(self)["_kind"]  # scipy has no public name for it
    points, values = self.x.astype(float), np.moveaxis(self.y, self.axis, 0)
    middles, sign = points[1:] / 2 + points[:-1] / 2, 1
    if kind == "linear":
        table = piecewise.linear([points], values)
    elif kind in ("previous", "nearest-up"):
        table = piecewise.steps(
            [points if kind == "previous" else np.r_[points[0], middles]], values
        )
    elif kind in ("next", "nearest"):  # their cells hold their upper ends, so they are mirrored
        ends, sign = points if kind == "next" else np.r_[middles, points[-1]], -1
        table = piecewise.steps([-ends[::-1]], values[::-1])
    else:
        weights = self._spline.c.reshape(-1, *values.shape[1:])
        table = piecewise.from_b_spline([self._spline.t], weights, [self._spline.k])
    goes_on = isinstance(self.fill_value, str)
    far = np.ptp(points)
    fills = [np.nan] * 2 if self.bounds_error else [self(points[0] - far), self(points[-1] + far)]

    def value(x: Any) -> Any:
        result = table(sign * x)
        if goes_on:
            return result
        return filled(filled(result, x < points[0], fills[0]), x > points[-1], fills[1])

    return _each(value, [x], table.shape, self.axis)


def _spline(self: Any, table: Piecewise, ends: Any, x: Any, nu: int, extrapolate: Any) -> Any:
    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    table = table.derivative([nu])

    def value(x: Any) -> Any:
        if extrapolate == "periodic":
            return table(piecewise.wrapped(x, ends[0], ends[-1]))
        return table(x) if extrapolate else filled(table(x), outside([x], [ends]), np.nan)

    return _each(value, [x], table.shape, self.axis)


def ppoly(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    if self.x[0] > self.x[-1]:
        raise ValueError("a spline's breakpoints must be in rising order")
    table = Piecewise([self.x[:-1]], np.swapaxes(self.c[::-1], 0, 1))
    return _spline(self, table, self.x, x, nu, extrapolate)


def b_spline(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    table = piecewise.from_b_spline([self.t], self.c, [self.k])
    return _spline(self, table, piecewise.span(self.t, self.k), x, nu, extrapolate)


def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if callable(tck):
        return tck(x, der, extrapolate=True)
    knots, weights, degree = tck
    if np.ndim(weights) > 1:  # a curve, from splprep
        return [splev(x, (knots, one, degree), der, ext) for one in weights]
    table = piecewise.from_b_spline([knots], weights, [degree]).derivative([der])
    ends = piecewise.span(knots, degree)

    def value(x: Any) -> Any:
        if ext in (1, 2):
            return filled(table(x), outside([x], [ends]), 0 if ext == 1 else np.nan)
        return table(piecewise.clamped(x, *ends) if ext == 3 else x)

    return _each(value, [x])


def univariate_spline(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    modes = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}
    return splev(x, self._eval_args, nu, self.ext if ext is None else modes.get(ext, ext))


def bivariate_spline(self: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    knots, degrees = self.get_knots(), self.degrees
    weights = self.get_coeffs().reshape(len(knots[0]) - degrees[0] - 1, -1)
    table = piecewise.from_b_spline(knots, weights, degrees).derivative([dx, dy])
    first, second = map(piecewise.span, knots, degrees)
    if grid:
        x, y = np.ix_(*(np.ravel(symbols.entries_of(axis)) for axis in (x, y)))
    return _each(
        lambda x, y: table(piecewise.clamped(x, *first), piecewise.clamped(y, *second)), [x, y]
    )


def regular_grid(self: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    method, grid = method or self.method, [np.asarray(axis, float) for axis in self.grid]
    if method not in _ON_THE_GRID:
        raise ValueError(f"a grid's method must be one of {', '.join(_ON_THE_GRID)}")
    sign = -1 if method == "nearest" else 1  # its cells hold their upper ends
    if method == "nearest":
        ends = [np.r_[axis[1:] / 2 + axis[:-1] / 2, axis[-1]] for axis in grid]
        values = np.flip(self.values, tuple(range(len(grid))))
        table = piecewise.steps([-axis[::-1] for axis in ends], values)
    elif method == "linear":
        table = piecewise.linear(grid, self.values)
    else:
        spline = self._spline if method == self.method else self._construct_spline(method)
        table = piecewise.from_b_spline(spline.t, spline.c, spline.k)
    table = table if nu is None else table.derivative(nu)
    fill = np.nan if self.bounds_error else self.fill_value

    def value(*point: Any) -> Any:
        result = table(*(sign * x for x in point))
        return result if fill is None else filled(result, outside(point, grid), fill)

    if not isinstance(xi, tuple):
        points = symbols.entries_of(xi)
        points = points.reshape(-1, len(grid)) if points.ndim < 2 else points
        xi = tuple(np.moveaxis(points, -1, 0))
    return _each(value, xi, table.shape)


def interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = np.nan,
) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    grid = RegularGridInterpolator(
        points, values, method=method, bounds_error=bounds_error, fill_value=fill_value
    )
    if isinstance(xi, tuple):  # unlike the class, this gives an array for a tuple of scalars
        xi = np.stack(np.broadcast_arrays(*map(symbols.entries_of, xi)), -1)
    return regular_grid(grid, xi)
