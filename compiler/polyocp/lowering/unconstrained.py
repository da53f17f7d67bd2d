"""The optimal policy without any rows, by square-root Riccati sweeps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise


def triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def free_feedback(A: Array, B: Array, F: Array) -> list[tuple[Array, Array]]:
    """Each step's gain, and a root of its input Hessian's inverse."""
    nx, nu = B.shape[1:]
    root = F[-1][:, :nx]
    feedback: list[tuple[Array, Array]] = []
    for k in reversed(range(len(B))):
        upper = triangle(np.block([[root @ B[k], root @ A[k]], [F[k][:, nx:], F[k][:, :nx]]]))
        inverse = np.linalg.inv(upper[:nu, :nu]).astype(float)
        feedback.append((-inverse @ upper[:nu, nu:], inverse))
        root = upper[nu:, nu:]
    return feedback[::-1]


def _price_responses(
    form: Stagewise, price: Array, feedback: list[tuple[Array, Array]]
) -> Iterator[tuple[int, Array]]:
    """What the prices add to each step's feedforward."""
    nx, costate = form.nx, price[-1, : form.nx]
    for k, (gain, inverse) in reversed(list(enumerate(feedback))):
        slope = price[k] + costate @ np.hstack([form.A[k], form.B[k]])
        costate = slope[:nx] + slope[nx:] @ gain[:, :nx]
        yield k, -inverse @ (slope[nx:] @ inverse) / 2


def free_sizes(form: Stagewise) -> tuple[Array, float]:
    """Under that policy, each entry of z's root mean square, and the cost less the prices."""
    N, nx, nu = form.N, form.nx, form.nu
    # A further state that stays at one carries the offsets and the references.
    A = np.pad(np.dstack([form.A, form.offset]), [(0, 0), (0, 1), (0, 0)])
    A[:, nx, nx] = 1
    B = np.pad(form.B, [(0, 0), (0, 1), (0, 0)])
    F = np.insert(form.F, nx, -np.einsum("kij,kj->ki", form.F, form.reference), axis=2)
    feedback = free_feedback(A, B, F)
    gains = [gain for gain, _ in feedback] + [np.zeros((nu, nx + 1))]
    if form.price is not None:
        for k, move in _price_responses(form, form.price, feedback):
            gains[k][:, nx] += move

    columns, squares, cost = np.append(form.x0, 1)[:, None], np.zeros(nx + 1 + nu), 0.0
    for k, (gain, block) in enumerate(zip(gains, form.spread, strict=True)):
        entering = np.vstack([block.factor, np.zeros(block.factor.shape[1])])
        columns = triangle(np.hstack([columns, entering]).T).T
        z = np.vstack([columns, gain @ columns])
        squares += np.sum(z**2, axis=1)
        cost += float(np.sum((F[k] @ z) ** 2))
        if k < N:
            columns = np.hstack([A[k], B[k]]) @ z
    return np.sqrt(np.delete(squares, nx) / (N + 1)), cost


def free_deviations(form: Stagewise) -> Array:
    """Each row's σ under that policy."""
    gains = [gain for gain, _ in free_feedback(form.A, form.B, form.F)]
    columns, variances = np.zeros((form.nx, 0)), form.rows.variance_floor.copy()
    for k, gain in enumerate([*gains, np.zeros((form.nu, form.nx))]):
        columns = triangle(np.hstack([columns, form.spread[k].factor]).T).T
        z, here = np.vstack([columns, gain @ columns]), form.rows.step == k
        variances[here] += np.sum((form.rows.a[here] @ z) ** 2, axis=1)
        if k < form.N:
            columns = np.hstack([form.A[k], form.B[k]]) @ z
    return np.sqrt(variances)
