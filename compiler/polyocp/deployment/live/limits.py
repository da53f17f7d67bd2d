"""The last check before an input is written: the spec's hard limits, in the tag's own numbers.

The solver meets these limits in its own precision. A tag that holds a float32 or an integer rounds
the input once more, and the nearest such number may lie beyond a limit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyocp.deployment.spec_values import bounds_of
from polyocp.uncertainty.checks import Array

Bounds = Mapping[str, Array]  # by name, each of shape (sides, steps, faces)

# A limit that several inputs share holds to the solver's tolerance, as a share of its terms.
_SHARED_TOLERANCE = 1e-5


def input_faces(constraint: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Which faces of a constraint are hard limits on the inputs and their rates alone."""
    others = np.hstack([constraint[part] for part in ("x", "y") if part in constraint])
    return (np.count_nonzero(others, axis=1) == 0) & (not constraint["soft"])


def _at_most(value: float, kind: np.dtype) -> float:
    """The largest number of this type that is not above `value`, if there is one."""
    if kind.kind != "f":
        return float(np.floor(value))
    with np.errstate(over="ignore"):
        nearest = kind.type(value)
    return float(np.nextafter(nearest, kind.type(-np.inf)) if float(nearest) > value else nearest)


def _at_least(value: float, kind: np.dtype) -> float:
    return 0.0 - _at_most(-value, kind)


def _range_of(kind: np.dtype) -> tuple[float, float]:
    if kind.kind == "f":
        return float(np.finfo(kind).min), float(np.finfo(kind).max)
    return max(np.iinfo(kind).min, -(2.0**53)), min(np.iinfo(kind).max, 2.0**53)


class HardLimits:
    """Rows of lower ≤ on_input · u + on_rate · (u − applied) ≤ upper, for the first input."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self._constraints = [
            (constraint, constraint["steps"].index(0), faces, bounds_of(constraint))
            for constraint in description["constraints"]
            if 0 in constraint["steps"] and (faces := input_faces(constraint)).any()
        ]
        none = np.zeros((0, description["nu"]))
        self._on_input, self._on_rate = (
            np.vstack([none, *(np.array(c[part])[faces] for c, _, faces, _ in self._constraints)])
            for part in ("u", "du")
        )

    def admissible(
        self, u: Array, applied: Array, bounds: Bounds, kinds: Sequence[np.dtype]
    ) -> Array | None:
        """The input in these types and within the limits, or None if that cannot be had.

        `bounds` are the named ones that have been set. Where a rate's limit contradicts that on
        the input itself, the latter has the last word.
        """
        if not np.isfinite([u, applied]).all():
            return None
        gains, (lower, upper) = self._on_input + self._on_rate, self._bounds(bounds, applied)
        shared = np.count_nonzero(gains, axis=1) > 1
        is_rate = np.count_nonzero(self._on_rate, axis=1) > 0
        choices = []
        for j, kind in enumerate(kinds):
            own = ~shared & (gains[:, j] != 0)
            ends = np.sort([lower[own] / gains[own, j], upper[own] / gains[own, j]], axis=0)
            pair = np.array([_at_most(u[j], kind), _at_least(u[j], kind)])
            for rows in (is_rate[own], ~is_rate[own]):
                least, most = _range_of(kind)
                least = _at_least(ends[0, rows].max(initial=least), kind)
                most = _at_most(ends[1, rows].min(initial=most), kind)
                pair = pair.clip(least, most) if least <= most else pair
            if least > most:
                return None
            choices.append(pair)
        down, up = (np.array(side) for side in zip(*choices, strict=True))
        rounded = np.where(u - down <= up - u, down, up)
        return _within_shared(rounded, down, up, gains[shared], lower[shared], upper[shared])

    def _bounds(self, bounds: Bounds, applied: Array) -> Array:
        """On (on_input + on_rate) · u."""
        pairs = [
            bounds.get(constraint["label"], spec)[:, step, faces]
            for constraint, step, faces, spec in self._constraints
        ]
        return np.hstack([np.zeros((2, 0)), *pairs]) + self._on_rate @ applied


def _within_shared(
    u: Array, down: Array, up: Array, gains: Array, lower: Array, upper: Array
) -> Array | None:
    """Rounds the other way where the nearest numbers overstep a limit that they share."""
    for gain, least, most in zip(gains, lower, upper, strict=True):
        if not least <= gain @ u <= most:
            inward = gain * math.copysign(1, least - gain @ u)
            u = np.where(inward > 0, up, np.where(inward < 0, down, u))
    slack = _SHARED_TOLERANCE * (np.abs(gains) @ np.abs(u) + np.abs(gains).max(axis=1, initial=0))
    return u if np.all((lower - slack <= gains @ u) & (gains @ u <= upper + slack)) else None
