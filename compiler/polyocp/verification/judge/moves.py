"""Changes of the inputs, in coordinates whose squared length is what they add to the cost.

A move at one step is followed by the best linear feedback, so an unstable plant loses no digits.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from polyocp.verification.judge.claims import Array
from polyocp.verification.judge.signals import Signals

_LEAST_CURVATURE = 1e-12  # beside the largest, so that a change that costs nothing has a length


class Moves:
    """At the steps in `holds` there is no move, and the input stays as it was."""

    def __init__(self, signals: Signals, curvature: Array, holds: Collection[int] = ()) -> None:
        n, (N, nu) = signals.states, (len(signals.motion), len(signals.u))
        self.motion, self.states, self.lift = signals.motion, n, signals.lift
        curvature = self.lift.swapaxes(1, 2) @ curvature @ self.lift
        self.closing = np.tile(np.eye(n + nu, n), (N, 1, 1))  # from the state to Z
        self.roots = np.zeros((N, nu, nu))  # from a move to the input
        to_go = curvature[N, :n, :n]
        for k in reversed(range(N)):
            whole = curvature[k] + self.motion[k].T @ to_go @ self.motion[k]
            if k in holds:
                self.closing[k, n:] = (signals.u - signals.du)[:, :n]
            else:
                self.roots[k] = root = _inverse_root(whole[n:, n:])
                self.closing[k, n:] = -root @ (root.T @ whole[n:, :n])
            to_go = self.closing[k].T @ whole @ self.closing[k]

    def effect(self, moves: Array) -> Array:
        """The change of Z, for moves of the shape (N, nu, columns)."""
        n = self.states
        z = np.zeros((len(moves) + 1, self.closing.shape[1], moves.shape[2]))
        for k, push in enumerate(self.roots @ moves):
            z[k, n:] = self.closing[k, n:] @ z[k, :n] + push
            z[k + 1, :n] = self.motion[k] @ z[k]
        return self.lift @ z

    def slope(self, gradient: Array) -> Array:
        """A gradient in Z, as one in the moves."""
        n, N = self.states, len(self.motion)
        gradient = self.lift.swapaxes(1, 2) @ gradient
        slopes, costate = np.zeros((N, self.roots.shape[1], gradient.shape[2])), gradient[N, :n]
        for k in reversed(range(N)):
            whole = gradient[k] + self.motion[k].T @ costate
            slopes[k], costate = self.roots[k].T @ whole[n:], self.closing[k].T @ whole
        return slopes

    def singly(self, most: int) -> tuple[Array, bool]:
        """The change of Z under each move by itself, and whether those are all.

        Of more than `most`, half are the first, and the others are spread over the horizon.
        """
        free = np.flatnonzero(self.roots.any(axis=1))
        spread = np.linspace(most // 2, len(free) - 1, most // 2).astype(int)
        chosen = free if len(free) <= most else free[np.r_[: most // 2, spread]]
        moves = np.zeros((self.roots[..., 0].size, len(chosen)))
        moves[chosen, np.arange(len(chosen))] = 1
        return self.effect(moves.reshape(*self.roots.shape[:2], -1)), len(chosen) == len(free)


def _inverse_root(hessian: Array) -> Array:
    scale = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return vectors / scale[:, None] / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
