"""What a solver says, as plain data. Coefficients have a last axis of terms, the mean first."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Errors = Iterator[tuple[str, float]]  # each possible fault, with its relative error


class Unjudged(Exception):
    """The spec alone does not say what is right. The message names the part."""


class Source(NamedTuple):
    """The terms that stand for one W(k), or for the noise of the readings at step k + 1."""

    step: int
    terms: slice
    spread: Array


@dataclass(frozen=True)
class Plan:
    x: Array  # (N + 1, nx, terms)
    u: Array
    y: Array
    cost: float
    margins: Mapping[str, Array]  # of each constraint, by its label
    prices: Mapping[str, Array]  # these only suggest where a better policy might lie
    w: list[Source]
    v: list[Source]
    # What each state gains from disturbances before step 0, and from those that offset_free
    # assumes. No spec states them. `lasting` is the part that would stay, at each of N + 1 steps.
    carried: Array | float
    lasting: Array | float
    linearisation: Mapping[str, Array]  # of a nonlinear plant
    parameters: Array  # the unknown ones, in deviations from the means of their laws


class Typical(NamedTuple):
    """The sizes to which errors are relative."""

    x: Array
    u: Array
    cost: float


def deviation(coefficients: Array) -> Array:
    return np.linalg.norm(coefficients[..., 1:], axis=-1)


def extent(coefficients: Array) -> Array:
    """How far each signal moves over the steps, with its spread."""
    return np.ptp(coefficients[..., 0], axis=0) + deviation(coefficients).max(axis=0)


def above_residues(sizes: Array) -> Array:
    """Where rounding has left 1e-17 for a zero, polyocp may take it as zero."""
    return np.maximum(sizes, 1e-7 * sizes.max())


def worst(errors: Array, sizes: Array | float) -> float:
    """The largest relative error. None at all is none, whatever the size."""
    with np.errstate(all="ignore"):
        return float(np.where(errors == 0, 0, np.abs(errors) / sizes).max(initial=0))
