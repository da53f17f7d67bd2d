"""Each signal of a spec as rows on Z(k) = (X(k), the earlier inputs that still matter, U(k)).

Outputs that are a function have other slopes at each step, and so follow as entries of their own.
"""

from __future__ import annotations

import numpy as np

from polyocp.verification.judge.claims import Array, Plan
from polyocp.verification.judge.plant import Plant
from polyocp.verification.judge.written import Written


class Signals:
    """Z(k+1) without its U is `motion[k]` Z(k), beside the disturbances and c."""

    def __init__(self, plant: Plant, nu: int, H: Array | None = None) -> None:
        """`H` takes (x, u, the unknown parameters, 1) to such outputs, at each step."""
        N, nx, _ = plant.A.shape
        # The rate needs each input's last value, whatever its dead time.
        self.delays = [max(age for i, age in (*plant.B, *plant.D) if i == j) for j in range(nu)]
        self.earlier = [(j, age + 1) for j in range(nu) for age in range(max(self.delays[j], 1))]
        self.states = nx + len(self.earlier)
        size, self.H = self.states + nu, H
        entries = np.eye(size + (0 if H is None else len(plant.C)))
        inputs = dict(
            zip([*self.earlier, *((j, 0) for j in range(nu))], entries[nx:size], strict=True)
        )
        self.x, self.u = entries[:nx], entries[self.states : size]
        self.du = self.u - [inputs[j, 1] for j in range(nu)]
        self.y = plant.C @ self.x + sum(np.outer(d, inputs[key]) for key, d in plant.D.items())
        # Z where x and u have been constant for long.
        self.at_rest = np.hstack([self.x.T, self.u.T])
        self.at_rest[nx : self.states, nx:] = np.eye(nu)[[j for j, _ in self.earlier]]

        # From a change of the state and the input to that of Z.
        self.lift = np.eye(len(entries), size)[None]
        if H is not None:
            self.y = entries[size:]
            self.lift = (
                self.lift + self.y.T @ H[..., : nx + nu] @ np.vstack([self.x, self.u])[:, :size]
            )

        self.motion = np.zeros((N, self.states, size))
        self.motion[:, :nx, :nx] = plant.A
        for key, column in plant.B.items():
            self.motion[:, :nx, inputs[key].argmax()] = column
        self.motion[:, nx:] = [inputs[j, age - 1][:size] for j, age in self.earlier]

    def along(self, plan: Plan, written: Written) -> Array:
        """The coefficients of Z at the N + 1 steps. There is no U(N), so that is zero."""
        (N, nu, terms), depth = plan.u.shape, max(1, *self.delays)
        inputs = np.zeros((depth + N + 1, nu, terms))
        inputs[:depth, :, 0], inputs[depth:-1] = written.earlier_inputs(depth)[::-1], plan.u
        earlier = [inputs[depth - age :, [j]][: N + 1] for j, age in self.earlier]
        parts = [plan.x, *earlier, inputs[depth:]]
        if self.H is not None:
            constants = np.tile(np.vstack([plan.parameters, np.eye(1, terms)]), (N + 1, 1, 1))
            parts.append(self.H @ np.concatenate([plan.x, inputs[depth:], constants], axis=1))
        return np.concatenate(parts, axis=1)
