"""Least squares in order of priority: each level is met as well as the levels before it allow.

The generated C does the same, in api/target/hierarchy.h.
"""

from __future__ import annotations

import numpy as np

from polyocp.lowering.stagewise import Array

_SINGULAR = 1e-10
# Of a side's or a step's size. A smaller excess, approach or slope is rounding.
_ROUNDING = 1e-9


def nearest(point: Array, free: Array, rows: Array, aimed: Array) -> tuple[Array, Array]:
    """Moves along the columns of `free` to the least ‖rows · point − aimed‖.

    Also returns the directions that are still free. `point` and `aimed` may have several columns.
    """
    left, values, right = np.linalg.svd(rows @ free)
    rank = int(np.sum(values > _SINGULAR * np.linalg.norm(rows)))
    move = right[:rank].T / values[:rank] @ left[:, :rank].T @ (aimed - rows @ point)
    return point + free @ move, free @ right[rank:].T


class Hierarchy:
    """A point that moves through the levels, by a primal active-set method.

    A side is a row a with a bound b, and holds if a · point ≤ b. The rows of sides have length 1.
    """

    def __init__(self, point: Array, free: Array) -> None:
        self.point, self._free = point, free
        self._sides, self._bounds = np.zeros((0, len(point))), np.zeros(0)

    def fit(self, rows: Array, aimed: Array) -> None:
        """A level that asks for rows · point = aimed."""
        self._descend(rows, aimed, np.ones(len(rows), bool), is_one_sided=False)
        self._fix(rows)

    def bound(self, sides: Array, bounds: Array) -> None:
        """A level of sides. Later levels keep those that hold, and leave the others as they are."""
        sides, bounds = sides[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
        self._descend(sides, bounds, sides @ self.point > bounds, is_one_sided=True)
        broken = sides @ self.point - bounds > self._rounding(bounds)
        self._fix(sides[broken])
        self._sides = np.vstack([self._sides, sides[~broken]])
        self._bounds = np.concatenate([self._bounds, bounds[~broken]])

    def _rounding(self, bounds: Array) -> Array:
        return _ROUNDING * (1 + np.abs(bounds))

    def _fix(self, rows: Array) -> None:
        self._free = nearest(self.point, self._free, rows, rows @ self.point)[1]

    def _descend(self, rows: Array, aimed: Array, counts: np.ndarray, is_one_sided: bool) -> None:
        """`counts` marks the rows that are in the sum of squares. A side is while it is broken."""
        working: list[int] = []
        size = len(self.point)
        for _ in range(10 + 4 * (size + len(rows) + len(self._sides)) if self._free.size else 0):
            start = np.zeros((size, len(working)))
            releases, face = nearest(start, self._free, self._sides[working], np.eye(len(working)))
            step = nearest(self.point, face, rows[counts], aimed[counts])[0] - self.point
            blocker = self._advance(step, rows[~counts], aimed[~counts])
            if blocker is not None and blocker < len(self._sides):
                working.append(blocker)
                continue
            if blocker is not None:
                counts[np.flatnonzero(~counts)[blocker - len(self._sides)]] = True
                continue
            missed = np.where(counts, rows @ self.point - aimed, 0)
            if is_one_sided and (missed < -self._rounding(aimed)).any():
                counts[missed.argmin()] = False
                continue
            # A side's multiplier has the wrong sign if the cost falls as the side is released.
            moves = rows[counts] @ releases
            slopes = missed[counts] @ moves - _ROUNDING * np.abs(missed[counts]) @ np.abs(moves)
            if not (slopes > 0).any() or np.abs(missed).max() <= 1e-14 * np.linalg.norm(rows):
                return
            del working[slopes.argmax()]

    def _advance(self, step: Array, sides: Array, bounds: Array) -> int | None:
        """Takes the step as far as the kept sides and these allow. Returns the one in its way."""
        sides, bounds = np.vstack([self._sides, sides]), np.concatenate([self._bounds, bounds])
        rates, room = sides @ step, np.maximum(bounds - sides @ self.point, 0)
        blocks = (rates > _ROUNDING * np.linalg.norm(step) + 1e-14) & (rates > room)
        shares = np.where(blocks, room / np.where(blocks, rates, 1), 1)
        self.point = self.point + shares.min(initial=1) * step
        return int(shares.argmin()) if blocks.any() else None
