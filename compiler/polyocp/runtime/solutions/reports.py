"""How one constraint fares under a solution's policy."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .solution import Solution

# A side has room if its margin is above this share of its distance to the bound, and of its size.
_ROOM, _ROUNDING = 1e-3, 1e-6


class ConstraintReport:
    """Arrays have an entry for each of `steps`, and for a polytope a column for each face.

    `x`, `u` and `du` are the constraint's rows of coefficients, one for each face. `y` is None,
    or its rows on the outputs, whose part `x` and `u` then include. `gamma` is that of the side
    with the least margin, and `reason` says where it comes from.
    """

    def __init__(self, solution: Solution, constraint: Mapping[str, Any]) -> None:
        self.name, self.risk, self.soft = (constraint[key] for key in ("label", "risk", "soft"))
        self.method, self.reason = constraint.get("method"), constraint.get("reason")
        self.joint = constraint.get("joint", False)
        self.steps = steps = np.array(constraint["steps"])
        self.x, self.u, self.du = (np.array(constraint[part]) for part in ("x", "u", "du"))
        self.y = np.array(constraint["y"]) if "y" in constraint else None
        terms = self.x @ solution.x[steps] + (self.u + self.du) @ solution._inputs(0)[steps]
        terms -= self.du @ solution._inputs(1)[steps]
        if self.y is not None and np.ndim(further := solution._further_outputs):
            terms += self.y @ further[steps]
        spec = constraint["lower"], constraint["upper"]
        bounds = solution._values.get("bounds", {}).get(self.name, spec)
        lower, upper = (np.broadcast_to(bound, terms.shape[:2]) for bound in bounds)
        mean, std = terms[..., 0], np.linalg.norm(terms[..., 1:], axis=-1)

        # These keep an axis for the faces. Their last is for the upper and the lower side.
        table = np.array(constraint.get("gammas", np.reshape(constraint["gamma"], (2, 1))))
        both = (np.isfinite(lower) & np.isfinite(upper))[..., None]
        gamma = np.where(both, table[..., 1, :], table[..., 0, :]) + np.zeros(2)
        self._terms, self._distances = terms, np.stack([upper - mean, mean - lower], axis=-1)
        self._room = room = self._distances - gamma * std[..., None]
        self._multipliers = np.full(room.shape, np.nan)
        if solution._multipliers is not None and solution.status == "optimal":
            self._multipliers = solution._multipliers[np.array(constraint["rows"])]

        faces = slice(None) if constraint["polytope"] else 0
        self.lower, self.upper, self.mean, self.std = (
            a[:, faces] for a in (lower, upper, mean, std)
        )
        self._rows, self._bases = terms[:, faces], solution._bases()
        self.gamma = np.where(room[..., 1] < room[..., 0], gamma[..., 1], gamma[..., 0])[:, faces]
        self.margin = room.min(axis=-1)[:, faces]  # zero where active, negative where it gives way
        self.slack = np.maximum(-room, 0).sum(axis=-1)[:, faces]
        self.price = self._price(constraint.get("penalties"), lower == upper)[:, faces]

    def _price(self, penalties: list[float] | None, equal: np.ndarray) -> np.ndarray:
        """How fast the cost falls as the tight bound is relaxed; as both are, if both are tight."""
        room, finite = self._room, np.isfinite(self._distances)
        span = np.abs(self._distances, where=finite, out=np.zeros(room.shape))
        least = _ROOM * span + _ROUNDING * np.abs(self._terms).max(initial=0)
        prices = np.maximum(self._multipliers, 0) * (finite & (room <= least))
        if self.soft and penalties:  # an engine keeps no multiplier for what no input can move
            unpaid = (prices == 0) & (room < -_ROUNDING * (span + np.abs(self._terms[..., :1])))
            prices = np.where(unpaid, penalties[0] - 2 * penalties[1] * np.minimum(room, 0), prices)
        # Where the bounds meet, only the difference of the two multipliers is determined.
        pinned = equal & (np.abs(room) <= least).all(axis=-1)
        return np.where(pinned, np.abs(prices[..., 0] - prices[..., 1]), prices.sum(axis=-1))

    @cached_property
    def violation_probability(self) -> np.ndarray:
        """Under the spec's actual laws; NaN where only their moments are known."""
        from .solution import distributions

        return distributions().violation(self._bases, self._rows, self.lower, self.upper)

    def __repr__(self) -> str:
        kind = "on the mean" if self.risk is None else f"risk {self.risk:g}"
        return f"<ConstraintReport {self.name}: {kind}, margin {self.margin.min():.3g}>"
