"""The steady states that the plant has within its limits, by linear programs."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from polyocp.reviewing.running.loops import Loop
from polyocp.uncertainty.checks import Array

_SINGULAR = 1e-9
WORK = 2500  # of one linear program, in the budget's units


class SteadyStates:
    """They are the signals `point + basis @ θ`. A nonlinear plant is linearised where it is.

    `back_offs` holds, for each limit, the distance that each face keeps from its bounds.
    """

    def __init__(self, loop: Loop, back_offs: list[Array] | None = None) -> None:
        signals = self._signals = loop.signals
        self.point, self.basis = _steady_states(loop)
        sides, bounds = [np.zeros((0, signals.size))], [np.zeros(0)]
        for place, limit in enumerate(signals.limits):
            back_off = 0 if back_offs is None else back_offs[place]
            rows = limit.rows / limit.unit[:, None]
            sides += [rows, -rows]
            bounds += [(bound - back_off) / limit.unit for bound in (limit.upper, -limit.lower)]
        is_finite = np.concatenate(bounds) < np.inf
        self._sides, self._bounds = np.vstack(sides)[is_finite], np.concatenate(bounds)[is_finite]

    def movable(self) -> list[int]:
        """The tracked quantities whose steady values can be chosen freely of each other."""
        chosen: list[int] = []
        moves = self._scaled(self._signals.tracked) @ self.basis
        for i in range(len(moves)):
            if np.linalg.matrix_rank(moves[[*chosen, i]], tol=1e-6) > len(chosen):
                chosen.append(i)
        return chosen

    def meeting(self, reference: Array) -> Array | None:
        """One at which all that is tracked has this reference, if the limits allow any."""
        return self._best(np.zeros(len(reference)), self._signals.tracked, reference)

    def furthest(self, along: Array, held: Array, start: Array, most: float) -> Array | None:
        """One with the largest `along @ signals`, up to `most` beyond that of `start`.

        The rows `held` keep the values that they have at `start`.
        """
        unit = float(self._signals.unit_of(along))
        return self._best(along / unit, held, start, (float(along @ start) + most) / unit)

    def _scaled(self, rows: Array) -> Array:
        return rows / self._signals.unit_of(rows)[:, None]

    def _best(self, gain: Array, held: Array, at: Array, most: float = 1.0) -> Array | None:
        if self.point is None or not self.basis.size or not np.isfinite(self._bounds).all():
            return None
        sides, bounds = np.vstack([self._sides, gain]), np.append(self._bounds, most)
        held = self._scaled(held)
        found = optimize.linprog(
            -gain @ self.basis,
            *(sides @ self.basis, bounds - sides @ self.point),
            *((held @ self.basis, held @ (at - self.point)) if len(held) else (None, None)),
            bounds=(None, None),
        )
        return self.point + self.basis @ found.x if found.success else None


def _steady_states(loop: Loop) -> tuple[Array | None, Array]:
    """The one nearest to the loop's state, or None if there is none; and the free directions."""
    signals, u = loop.signals, loop.past[-1]
    plant = loop.plant.linearised(loop.x, u)
    count, nu = len(plant.A), len(u)
    reads = np.zeros((signals.size, count + nu))  # the signals, from (x, u)
    if signals.has_states:
        reads[signals.x, : plant.nx] = np.eye(plant.nx)
    reads[signals.y] = np.hstack([plant.C, plant.D.sum(axis=0)])
    reads[signals.u, count:] = np.eye(nu)
    balance = np.hstack([plant.A - np.eye(count), plant.B.sum(axis=0)])
    if not np.isfinite(balance).all():
        return None, np.zeros((signals.size, 0))

    # A state that nothing valued depends on, such as a car's mileage, need not come to rest.
    matters = reads[signals.valued, :count].any(axis=0)
    while ((wider := matters | plant.A[matters].any(axis=0)) != matters).any():
        matters = wider
    unit = np.concatenate([np.ones(count), signals.unit[signals.u]])
    if signals.has_states:
        unit[: plant.nx] = signals.unit[signals.x]
    free = np.append(matters, [True] * nu)
    now = np.concatenate([loop.x, u])
    missed = ((balance @ now + plant.c) / unit[:count])[matters]
    balance = (balance * unit / unit[:count, None])[np.ix_(matters, free)]

    # What no input can change keeps the value that it has.
    conserved = np.pad(linalg.null_space(balance.T, _SINGULAR).T, [(0, 0), (0, nu)])
    equations, missed = np.vstack([balance, conserved]), np.pad(missed, (0, len(conserved)))
    move = np.linalg.lstsq(equations, -missed, _SINGULAR)[0]
    moves = (reads * unit)[:, free]
    point = reads @ now + moves @ move
    point[signals.y] += plant.d
    exists = np.abs(equations @ move + missed).max(initial=0) < 1e-7
    return point if exists else None, moves @ linalg.null_space(equations, _SINGULAR)
