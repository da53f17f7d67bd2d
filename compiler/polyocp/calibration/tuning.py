"""Solves, reads each side's need from that plan, and repeats. See docs/risk.md."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyocp.calibration.allocation import Allocation
from polyocp.calibration.planner import Planner
from polyocp.problem import Problem, SpecError
from polyocp.problem.constraints.resolving import Resolved
from polyocp.problem.risk.bounds import CALIBRATED
from polyocp.problem.risk.factors import Knowledge, check_resolved, knowledge_of
from polyocp.runtime import internals
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.tails import ATOM_MARGIN, Tails
from polyocp.verification.risks import distances, tails_of

_SETTLED = ATOM_MARGIN / 2
# After so many rounds γ may only grow, which ends any cycle on the safe side.
_FREE_ROUNDS, _MOST_ROUNDS = 14, 28
_SHARING_ROUNDS, _ROUNDS_PER_CURVE = 24, 8
# A deviation below these shares, of its row's unit or of its largest so far, is a solver's noise.
_NO_SPREAD, _APEX = 1e-6, 1e-3
# A row that has turned by less than this angle keeps its quantiles.
_SAME_LAW = 1e-5


class _Tuned:
    """One constraint's γ before ambiguity: (steps, faces, one- or two-sided, upper or lower)."""

    def __init__(self, given: Resolved, knowledge: Knowledge, units: Array) -> None:
        assert given.risk is not None and given.method is not None
        self.given, self._knowledge, self._method = given, knowledge, given.method
        self.is_calibrated = given.method == CALIBRATED and not knowledge.shape.is_gaussian
        self.gamma = np.zeros((*given.lower.shape, 2, 2))
        self._change, self._pace = np.zeros(self.gamma.shape), np.ones(self.gamma.shape)
        self.allocation: Allocation | None = None
        self._risks = self.gamma + given.risk / len(given.x) / np.array([[1], [2]])
        self._least_spread = _NO_SPREAD * units
        self._rows: Array | None = None  # the last coefficients of each row that had a spread
        self._has_law = np.zeros(given.lower.shape, bool)
        self._needed, self._stale = self.gamma.copy(), ~self._has_law

    def start(self, tails: Tails | None) -> None:
        given, least = self.given, 0.0
        live = np.isfinite(np.stack([given.upper, given.lower], axis=-1))
        live[..., 0] |= given.named & ~live.any(axis=-1)  # it may get a bound at run time
        self._tails = tails
        assert given.risk is not None
        if self.is_calibrated and tails:
            least = tails.least_risk()
            sides = live.sum() if given.joint else live.sum(axis=(1, 2)).max()
            check_resolved(given.label, given.risk / sides, least)
        if given.joint:
            self.allocation = Allocation(given.risk, live, least)

    def observe(self, plan: Any) -> None:
        """A row whose spread the plan removes keeps the law that it last had."""
        if not self.is_calibrated:
            return
        rows = internals.sides(plan, self.given.label).terms
        spreads = np.linalg.norm(rows[..., 1:], axis=-1)
        self._least_spread = np.maximum(self._least_spread, _APEX * spreads)
        seen = spreads > self._least_spread
        rows = rows / np.where(seen, spreads, 1)[..., None]
        if self._rows is not None:
            turns = np.linalg.norm((rows - self._rows)[..., 1:], axis=-1)
            seen &= ~self._has_law | (turns > _SAME_LAW)
            rows = np.where(seen[..., None], rows, self._rows)
        self._rows, self._has_law, self._stale = rows, self._has_law | seen, self._stale | seen

    def _factors(self, risks: Array, chosen: Any = True) -> Array:
        """For risks of shape (steps, faces, 2, any). What has no law yet gets what is proved."""
        gamma, known = np.zeros(risks.shape), self._has_law & chosen
        lawless = ~self._has_law & chosen
        shares, places = np.unique(risks[lawless], return_inverse=True)
        proved = np.array([self._knowledge.factor(self._method, share) for share in shares])
        gamma[lawless] = proved[places].reshape(gamma[lawless].shape)
        if self._tails and self._rows is not None and known.any():
            gamma[known] = self._tails.quantiles(
                self._rows[known], risks[known], risks.shape[-1] <= 2
            )
        return np.maximum(gamma, 0)

    def needed(self) -> Array:
        """Under the last plan. A joint risk's shares must be final."""
        if not self.given.is_cost:
            risks = self.allocation.risks() if self.allocation else self._risks
            found = self._factors(risks.swapaxes(2, 3), self._stale).swapaxes(2, 3)
            self._needed = np.where(self._stale[..., None, None], found, self._needed)
            self._stale = np.zeros_like(self._stale)
            return self._needed
        assert self._tails and self._rows is not None and self.given.risk
        gamma, known = self.given.factors.copy(), self._has_law
        gamma[known] = self._tails.tail_means(self._rows[known], self.given.risk)[:, None, None]
        return gamma

    def approach(self, overtime: int) -> float:
        """Moves γ towards what the last plan needs, and returns how far off it was.

        A larger γ squeezes the row and so changes its law. Where that overshoots, steps shorten.
        """
        change = self.needed() - self.gamma
        turned = (change * self._change < 0) & (np.abs(change) > np.abs(self._change) / 4)
        self._pace = np.where(turned, self._pace / 2, np.minimum(1.2 * self._pace, 1))
        self._change, ahead = change, 0.0
        if overtime >= 0:
            change = np.maximum(change, 0)
            ahead = _SETTLED * 2.0**overtime
        far = np.abs(change) > _SETTLED
        self.gamma = self.gamma + np.where(
            far, self._pace * change + ahead, change * (self._pace > 0.5)
        )
        return float(np.abs(change).max())

    def draw_curves(self) -> None:
        if self.allocation:
            levels = np.broadcast_to(self.allocation.levels, self.allocation.curves.shape)
            self.allocation.curves = self._knowledge.widened(self._factors(levels))
        else:
            self.gamma = self.needed()

    def resolved(self, sharing: bool = False) -> Resolved:
        if sharing and self.allocation:
            table = np.stack([self.allocation.gamma()] * 2, axis=-2)
        else:
            table = self.gamma if self.given.is_cost else self._knowledge.widened(self.gamma)
        return dataclasses.replace(self.given, table=np.ceil(table * 1e6) / 1e6, pending=False)

    def reallocate(self, plan: Any) -> bool:
        if not self.allocation:
            return False
        sides = internals.sides(plan, self.given.label)
        spreads = np.linalg.norm(sides.terms[..., 1:], axis=-1, keepdims=True)
        return self.allocation.improve(distances(sides), sides.multipliers * spreads)


def expected_solves(problem: Problem) -> int:
    return 6 + _SHARING_ROUNDS * any(given.joint for given in problem.resolved)


def calibrate(problem: Problem, planner: Planner | None = None) -> Problem:
    """A new problem with every γ final, or the same one if none takes solves."""
    if not problem.needs_calibration:
        return problem
    if planner is None:
        with Planner(problem, expected_solves(problem)) as own:
            return calibrate(problem, own)
    return _Tuning(problem, planner).run()


class _Tuning:
    def __init__(self, problem: Problem, planner: Planner) -> None:
        self._problem, self._planner, knowledge = problem, planner, knowledge_of(problem)
        pending = (given for given in problem.resolved if given.pending)
        self._parts = [_Tuned(given, knowledge, planner.units[given.label]) for given in pending]
        self._calibrated = [part for part in self._parts if part.is_calibrated]

    def run(self) -> Problem:
        # With γ = 0 no row is squeezed, so this plan shows the law of each.
        plan = self._plan_for_laws() if self._calibrated else None
        tails = plan and tails_of(plan, self._problem.gauss)
        for part in self._parts:
            part.start(tails)
        if allocations := [part.allocation for part in self._parts if part.allocation]:
            self._share(allocations)
        for part in self._parts:
            part.gamma = part.needed()
        if self._calibrated:
            self._settle()
        return self._variant()

    def _variant(self, sharing: bool = False) -> Problem:
        tuned = {part.given.label: part.resolved(sharing) for part in self._parts}
        return self._problem.with_resolved(tuned.get(c.label, c) for c in self._problem.resolved)

    def _plan(self, sharing: bool = False) -> tuple[Any, bool]:
        """The plan, and whether hard sides had to give way for there to be one."""
        variant = self._variant(sharing)
        plan = self._planner.solve(variant)
        if gave_way := plan.status in ("infeasible", "not_converged"):
            plan = self._planner.solve(variant, elastic=True)
        for part in self._parts if plan.status == "optimal" else ():
            part.observe(plan)
        return plan, gave_way

    def _plan_for_laws(self) -> Any:
        plan, _ = self._plan()
        if plan.status != "optimal":
            raise self._refusal(f"the problem is {plan.status} at the spec's x0")
        return plan

    def _share(self, allocations: Sequence[Allocation]) -> None:
        """Keeps the best shares that it meets, which are no worse than the equal ones."""
        best, shares, idle = (True, np.inf), [a.shares for a in allocations], 0
        for number in range(_SHARING_ROUNDS):
            if number == 0 or (self._calibrated and number % _ROUNDS_PER_CURVE == 1):
                for part in self._parts:
                    part.draw_curves()
                best, idle = (True, np.inf), 0  # costs under other curves do not compare
            plan, gave_way = self._plan(sharing=True)
            if plan.status != "optimal":
                break
            gained = (gave_way, plan.cost + 1e-5 * abs(plan.cost)) < best
            idle = 0 if gained else idle + 1
            if gained:
                best, shares = (gave_way, plan.cost), [a.shares for a in allocations]
            moved = [part.reallocate(plan) for part in self._parts]
            if idle == 4 or not any(moved):
                break
        for allocation, kept in zip(allocations, shares, strict=True):
            allocation.shares = kept

    def _settle(self) -> None:
        for number in range(_MOST_ROUNDS):
            self._plan_for_laws()
            worst = max([part.approach(number - _FREE_ROUNDS) for part in self._calibrated])
            if worst <= _SETTLED:
                return
        raise self._refusal(f"its γ still move by {worst:.1g} after {_MOST_ROUNDS} rounds")

    def _refusal(self, why: str) -> SpecError:
        label = self._calibrated[0].given.label
        return SpecError(f"{label} cannot be calibrated: {why}. Use the method 'auto'.")
