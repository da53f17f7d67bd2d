"""Linear systems of symbols, by Gaussian elimination that chooses its pivots at run time."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.problem.nonlinear import symbols
from polyocp.problem.nonlinear.symbols import casadi


def solve(a: Any, b: Any, **_: Any) -> Any:
    """Where `a` is singular the result is not finite, which ends the model's domain.

    scipy's options only promise a structure, of which no use is made.
    """
    ca, matrix, right = casadi(), np.atleast_2d(symbols.entries_of(a)), symbols.entries_of(b)
    n, right = len(matrix), np.atleast_1d(right)
    if matrix.shape != (n, n) or len(right) != n or right.ndim > 2:
        raise ValueError(f"a matrix of shape {matrix.shape} cannot be solved for {right.shape}")
    rows = [ca.vertcat(*map(ca.SX, row)) for row in np.column_stack([matrix, right])]
    for k in range(n):  # from here on, row k and those below it start at column k
        for i in range(k + 1, n):
            if not rows[i][0].is_zero():
                swaps = ca.fabs(rows[i][0]) > ca.fabs(rows[k][0])
                rows[k], rows[i] = (
                    _either(swaps, rows[i], rows[k]),
                    _either(swaps, rows[k], rows[i]),
                )
        rows[k] = rows[k][1:] / rows[k][0]
        for i in range(k + 1, n):
            rows[i] = rows[i][1:] - rows[i][0] * rows[k]
    solution: list[Any] = []
    for row in reversed(rows):
        known = sum(row[j] * later for j, later in enumerate(solution))
        solution.insert(0, row[len(solution) :] - known)
    result = np.array([symbols.as_array(row) for row in solution]).reshape(right.shape)
    return symbols.like(result, a, b)


def inv(a: Any, **_: Any) -> Any:
    return solve(a, np.eye(len(np.atleast_2d(symbols.entries_of(a)))))


def _either(condition: Any, first: Any, second: Any) -> Any:
    """Entries that are the same in both, such as zeros, stay as they are."""
    ca = casadi()
    pairs = zip(ca.vertsplit(first), ca.vertsplit(second), strict=True)
    return ca.vertcat(*(p if ca.is_equal(p, q) else ca.if_else(condition, p, q) for p, q in pairs))
