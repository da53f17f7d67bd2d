"""Looks for a point at which two functions differ by more than rounding."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyocp.uncertainty.checks import Array

Function = Callable[[Array], Array]  # NaN outside its domain

# Two values agree within these shares of their own size and of their typical one.
_OF_ITSELF, _OF_TYPICAL = 1e-7, 1e-5
_NEIGHBOURS, _NEARBY = 6, 1e-3


class Difference(NamedTuple):
    point: Array
    entry: int
    values: tuple[float, float]


def spread_points(landmarks: Array, count: int) -> Array:
    """Rows: near the landmarks, with one entry far off, with all far off, and with all positive.

    The second kind finds branches in models that are defined on a small part of the space.
    """
    rng, size = np.random.default_rng(0), landmarks.shape[1]
    shape = count // 4, size
    sizes = np.abs(landmarks).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1)

    def steps(least: int, most: int) -> Array:
        decades = rng.uniform(least, most, (shape[0], 1)) + rng.uniform(-0.5, 0.5, shape)
        return rng.choice([-1, 1], shape) * 10**decades

    def near() -> Array:
        mixed = np.take_along_axis(landmarks, rng.integers(len(landmarks), size=shape), axis=0)
        return mixed + sizes * steps(-3, 0)

    is_far = np.eye(size, dtype=bool)[np.arange(shape[0]) % size]
    one_far = np.where(is_far, sizes * steps(-1, 3), near())
    return np.vstack([near(), one_far, steps(-5, 6), sizes * np.abs(steps(-3, 3))])


def find_difference(first: Function, second: Function, points: Array) -> Difference | None:
    """Only where both are finite. The first quarter of the points tells the values' sizes."""

    def both(rows: Array) -> Array:
        values = np.array([[function(row) for row in rows] for function in (first, second)])
        return np.where(np.isfinite(values).all(axis=0), values, np.nan)

    values, rng = both(points), np.random.default_rng(0)
    sizes = np.nan_to_num(np.abs(values).max(axis=0))
    typical = np.median(sizes[: len(points) // 4], axis=0)
    is_apart = np.abs(values[0] - values[1]) > _OF_ITSELF * sizes + _OF_TYPICAL * typical
    for row in np.flatnonzero(is_apart.any(axis=1)):
        # Rounding that f magnifies is erratic. A true difference is much the same close by.
        moves = rng.uniform(-_NEARBY, _NEARBY, (_NEIGHBOURS, points.shape[1]))
        nearby = np.subtract(*both(points[row] * (1 + moves)))
        gap = values[0, row] - values[1, row]
        lasts = (np.abs(nearby - gap) < np.abs(gap) / 4).all(axis=0)
        for entry in np.flatnonzero(is_apart[row] & lasts):
            return Difference(points[row], int(entry), tuple(values[:, row, entry].tolist()))
    return None
