"""What outputs can see of a state, and ranks, both whatever the units."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from polyocp.uncertainty.checks import Array

# What is left of a unit vector after projections is rounding if it is shorter than this.
_ROUNDING = 1e-10


def _unit_rows(matrix: Array) -> Array:
    sizes = np.abs(matrix).max(axis=1, initial=0, keepdims=True)
    return matrix / np.where(sizes > 0, sizes, 1)


def rank(*rows: Array) -> int:
    """Of these rows together."""
    matrix = np.vstack(rows)
    if not matrix.size:
        return 0
    for _ in range(4):
        matrix = _unit_rows(_unit_rows(matrix).T).T
    return int(np.linalg.matrix_rank(matrix, _ROUNDING))


def split_by_sight(A: Array, C: Array) -> tuple[Array, Array, Array]:
    """A weight for each state, and orthonormal rows for what C sees and never sees of weight·x."""
    weight = arriving = np.abs(_unit_rows(C)).max(axis=0, initial=0)
    while arriving.any():  # a state counts by its first effect on an output
        arriving = np.where(weight == 0, arriving @ np.abs(A), 0)
        weight = weight + arriving
    weight = np.where(weight > 0, weight, 1)
    A = A * weight[:, None] / weight
    seen: list[Array] = []
    waiting = [(row, np.linalg.norm(row)) for row in C / weight]
    while waiting and len(seen) < len(A):
        row, size = waiting.pop(0)
        for known in seen * 2:  # twice, to stay orthogonal
            row = row - (row @ known) * known
        if (length := np.linalg.norm(row)) > _ROUNDING * size:
            seen.append(row / length)
            waiting.append((seen[-1] @ A, np.linalg.norm(np.abs(seen[-1]) @ np.abs(A))))
    rows = np.reshape(seen, (-1, len(A)))
    return weight, rows, linalg.null_space(rows).T if seen else np.eye(len(A))


def without_unseen(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The same system, less what C never sees. If it sees all, the states stay as they are."""
    weight, seen, unseen = split_by_sight(A, C)
    if not len(unseen):
        return A, B, C
    into, back = seen * weight, (seen / weight).T
    return into @ A @ back, into @ B, C @ back
