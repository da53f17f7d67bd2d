"""Ranks and invariant subspaces, decided so that units and rounding residues have no say."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from polyocp.uncertainty.checks import Array

# What is left of a unit vector after projections is rounding if it is shorter than this.
ROUNDING = 1e-10
# Rounding scatters a multiple pole on the unit circle by less than this.
_SCATTER = 1e-3


def or_one(sizes: Array) -> Array:
    """To divide by: a size of zero belongs to entries that are all zero."""
    return np.where(sizes > 0, sizes, 1.0)


def unit_rows(matrix: Array) -> Array:
    return matrix / or_one(np.abs(matrix).max(axis=1, initial=0, keepdims=True))


def rank(rows: Array) -> int:
    """Each row may have a unit of its own. The columns share one."""
    return int(np.linalg.matrix_rank(unit_rows(rows), ROUNDING)) if rows.size else 0


def equilibrate(sizes: Array) -> tuple[Array, Array]:
    """A scale for each row and each column. Divided by both, each has a largest entry of 1.

    Many scales do that. The fit of the logarithms picks one that follows the units exactly.
    """
    filled = sizes > 0
    logarithms = np.log(or_one(sizes))
    normal = np.block(
        [[np.diag(filled.sum(axis=1)), filled], [filled.T, np.diag(filled.sum(axis=0))]]
    )
    sums = np.concatenate([logarithms.sum(axis=1), logarithms.sum(axis=0)])
    columns = np.exp(np.linalg.lstsq(normal, sums, rcond=1e-9)[0][len(sizes) :])
    rows = or_one((sizes / columns).max(axis=1, initial=0))
    return rows, or_one((sizes / rows[:, None]).max(axis=0, initial=0))


def _without_growth(A: Array) -> Array:
    """That of an unstable A would drown all else."""
    return A / np.abs(np.linalg.eigvals(A)).max(initial=1)


def pulse_responses(A: Array, B: Array, steps: int) -> Iterator[Array]:
    """B, A B, A² B and so on, less any exponential growth."""
    A = _without_growth(A)
    for _ in range(steps):
        yield B
        B = A @ B


def peak_effects(A: Array, B: Array, steps: int, C: Array | None = None) -> Array:
    """The most that a pulse on each column of B ever does to each state, or to each row of C."""
    peak = np.zeros((len(A if C is None else C), B.shape[1]))
    for response in pulse_responses(A, B, steps):
        peak = np.maximum(peak, np.abs(response if C is None else C @ response))
    return peak


def span(A: Array, rows: Array, rounding: float = ROUNDING) -> Array:
    """Orthonormal rows for all that rows·Aᵏ span. The rows and the states must be well scaled."""
    A = A / np.abs(A).max(initial=1)
    basis, waiting = np.zeros((0, len(A))), rows
    while len(waiting) and len(basis) < len(A):
        for _ in range(2):  # twice, to stay orthogonal
            waiting = waiting - waiting @ basis.T @ basis
        lengths = np.linalg.norm(waiting, axis=1)
        if lengths[best := lengths.argmax()] <= rounding:
            break
        basis = np.vstack([basis, waiting[best] / lengths[best]])
        waiting = np.vstack([np.delete(waiting, best, axis=0), basis[-1] @ A])
    return basis


def sight(A: Array, C: Array) -> Array:
    """How much a unit of each state can show in the outputs. It is 0 where no path leads there."""
    effects = peak_effects(np.abs(A.T), np.abs(C.T), len(A))
    return np.where(effects.any(axis=1), equilibrate(effects.T)[1], 0)


def balanced_units(A: Array, B: Array, C: Array, steps: int, weights: Array | None = None) -> Array:
    """For the states and then the inputs, such that inputs move states and outputs by about 1.

    A state in which their effects cancel has the size of those. One that they do not reach has the
    size at which it shows in the outputs. If all inputs have `weights`, those rank them.
    """
    steps = max(steps, len(A))
    effects = peak_effects(A, B, steps, C)
    columns = np.sqrt(weights) if weights is not None and weights.all() else equilibrate(effects)[1]
    rows = or_one((effects / columns).max(axis=1))
    moved = (peak_effects(A, B, steps) / columns).max(axis=1)
    seen = (peak_effects(A.T, C.T, steps) / rows).max(axis=1)
    driven = np.abs(A) @ moved
    states = np.where(
        moved > ROUNDING * driven, moved, np.where(driven > 0, driven, 1 / or_one(seen))
    )
    return np.concatenate([states, 1 / columns])


def slow_modes(A: Array) -> tuple[Array, Array]:
    """T and orthonormal columns Z with A Z = Z T, for the poles near or beyond the unit circle."""
    T, Z, count = linalg.schur(A, sort=lambda real, imag: np.hypot(real, imag) > 1 - _SCATTER)
    return T[:count, :count], Z[:, :count]


def unseen_modes(A: Array, C: Array) -> Iterator[tuple[float, Array]]:
    """The modes that C never sees, but for quickly dying ones: each pole's size, and each state's
    share in its motion."""
    weight = sight(A, C)
    linked, states = weight > 0, np.eye(len(A))
    parts = [(A[np.ix_(~linked, ~linked)], states[~linked])]
    if linked.any():
        weight = weight[linked]
        T, Z = slow_modes(A[np.ix_(linked, linked)] * weight[:, None] / weight)
        seen = span(T, unit_rows(C[:, linked] / weight) @ Z)
        unseen = np.linalg.svd(seen)[2][len(seen) :]
        parts.append((unseen @ T @ unseen.T, unseen @ Z.T @ states[linked]))
    for block, basis in parts:
        poles, modes = np.linalg.eig(block)
        yield from zip(np.abs(poles).tolist(), np.abs(modes.T @ basis), strict=True)


def without_residues(D: Array, A: Array, B: Array, C: Array) -> Array:
    """D, with zeros where rounding has left a trace of the outputs' later response.

    Feed-through changes what a spec means, however small it is.
    """
    if not D.any():
        return D
    size = np.abs(D)
    whole, later = np.maximum(size, peak_effects(A, B, len(A), C)), _without_growth(A)
    for _ in range(10):  # a slow plant shows its size only after many steps
        later = later @ later
        whole = np.maximum(whole, np.abs(C @ later @ B))
    # A path with no response of its own must be tiny beside the largest of its row and of its
    # column. The path that closes that rectangle shows whether mere units have made it so.
    row, column = whole.max(axis=1, keepdims=True), whole.max(axis=0)
    across = whole[whole.argmax(axis=0), whole.argmax(axis=1)[:, None]]
    is_tiny = size <= np.where(across > 0, 1e-12, 1e-14) * np.minimum(row, column)
    is_alone = is_tiny & (size * across <= ROUNDING * row * column)
    return np.where((size <= 1e-12 * whole) | is_alone, 0, D)
