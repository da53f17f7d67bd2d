"""Realises transfer functions as states, with a dead time for each path."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.problem.plant.subspaces import without_unseen
from polyocp.uncertainty.checks import Array

Fractions = list[list[tuple[Array, Array]]]  # by output and input: numerator and denominator


class Realisation(NamedTuple):
    """Column i of B and D is driven by the system's input `channels[i][0]`, that much later."""

    A: Array
    B: Array
    C: Array
    D: Array
    channels: list[tuple[int, float]]


def fractions_of(system: Any) -> Fractions | None:
    """None unless it is a transfer function of python-control or scipy.signal."""
    if hasattr(system, "to_zpk") and not hasattr(system, "A"):  # scipy's, in either form
        system = system.to_tf()
    if not (hasattr(system, "num") and hasattr(system, "den")):
        return None
    if hasattr(system, "isctime"):
        pairs = [zip(*row, strict=True) for row in zip(system.num, system.den, strict=True)]
    else:
        pairs = [zip([row], [system.den], strict=True) for row in np.atleast_2d(system.num)]
    return [[(_polynomial(top), _polynomial(bottom)) for top, bottom in row] for row in pairs]


def _polynomial(coefficients: Any) -> Array:
    return np.trim_zeros(fields.array("system", coefficients).ravel(), "f")


def realise(fractions: Fractions, delays: Array) -> Realisation:
    """Each path gets states of its own. Then those go that repeat others."""
    outputs, inputs = delays.shape
    paths = [(i, j) for i in range(outputs) for j in range(inputs) if len(fractions[i][j][0])]
    channels = sorted({(j, float(delays[i, j])) for i, j in paths})
    parts = [_observer_form(*fractions[i][j], f"from input {j} to output {i}") for i, j in paths]
    A = linalg.block_diag(np.zeros((0, 0)), *(part[0] for part in parts))
    B, C = np.zeros((len(A), len(channels))), np.zeros((outputs, len(A)))
    D, first = np.zeros((outputs, len(channels))), 0
    for (i, j), (_, column, direct) in zip(paths, parts, strict=True):
        channel, last = channels.index((j, delays[i, j])), first + len(column)
        B[first:last, channel], D[i, channel] = column, direct
        C[i, first:last] = np.arange(len(column)) == 0
        first = last
    if not B.any():  # gains and dead times alone, but a plant has at least one state
        stable = np.array([[-0.5]])  # in continuous and in discrete time
        empty = stable, np.zeros((1, len(channels))), np.zeros((outputs, 1))
        return Realisation(*empty, D, channels)
    A, C, B = (matrix.T for matrix in without_unseen(A.T, C.T, B.T))
    return Realisation(*without_unseen(A, B, C), D, channels)


def _observer_form(top: Array, bottom: Array, path: str) -> tuple[Array, Array, float]:
    """A, B and D of one path, whose first state is its output."""
    if len(top) > len(bottom):
        raise SpecError(f"system has more zeros than poles {path}, so it would foresee its input")
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(len(bottom) - 1, k=1)
    A[:, :1] = -bottom[1:, None]
    return A, top[1:] - top[0] * bottom[1:], float(top[0])
