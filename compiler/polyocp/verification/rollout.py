"""Holds a solution's coefficients against the problem itself, in numpy and in scaled units."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.lowering.stagewise import Array, Indices, Stagewise
from polyocp.runtime import internals


class Rollout:
    """`z[k]` holds the coefficients of Z(k), with shape (nx + nu, L)."""

    def __init__(self, form: Stagewise, solution: Any) -> None:
        states, nx = form.plant_states, form.nx
        self.form = form
        self.z = np.zeros((form.N + 1, nx + form.nu, form.terms))
        x, u = (solution.x, solution.u) if form.filter is None else internals.planned(solution)
        self.z[:, :states], self.z[:-1, nx:] = x, u
        self.z[:, :, 0] -= form.units.origin
        self.z /= form.units.z[:, None]
        self.z[-1, nx:] = 0

        # Step k knows the terms before known[k].
        self.known: Indices = 1 + np.cumsum([block.rotation.shape[1] for block in form.spread])
        if form.hidden:
            self._follow_hidden_states()
        self.residual = form.F @ self.z
        self.residual[:, :, 0] -= np.einsum("kij,kj->ki", form.F, form.reference)
        self.row_terms = np.zeros((len(form.rows), form.terms))
        for i, (a, step) in enumerate(zip(form.rows.a, form.rows.step, strict=True)):
            self.row_terms[i] = a @ self.z[step]
        rows, mean = form.rows, self.row_terms[:, :1]
        self.sigma = np.sqrt(np.sum(self.row_terms[:, 1:] ** 2, axis=1) + rows.variance_floor)
        back_off = rows.gamma * self.sigma[:, None]
        # For the upper and the lower side.
        self.excess: Array = mean * [1, -1] + back_off - np.column_stack([rows.upper, -rows.lower])
        self.relative_excess: Array = (self.excess / (1 + np.abs(mean) + back_off)).max(axis=1)

    def _entering(self, states: slice) -> Array:
        """What each step's state gains beside A X + B U, with shape (N + 1, states, L)."""
        form = self.form
        means = np.vstack([form.x0, form.offset])[:, states]
        gained = np.zeros((*means.shape, form.terms))
        gained[:, :, 0] = means
        for stage, block, end in zip(gained, form.spread, self.known, strict=True):
            stage[:, end - block.rotation.shape[1] : end] = block.factor[states] @ block.rotation
        return gained

    def _follow_hidden_states(self) -> None:
        """A solution does not show them, so they come from the dynamics."""
        form, hidden = self.form, slice(self.form.plant_states, self.form.nx)
        self.z[:, hidden] = self._entering(hidden)
        for k in range(form.N):
            self.z[k + 1, hidden] += np.hstack([form.A[k, hidden], form.B[k, hidden]]) @ self.z[k]

    @property
    def stage_cost(self) -> float:
        """All but that of the slacks."""
        price = self.form.price
        linear = 0 if price is None else np.sum(price * self.z[:, :, 0]) + self.form.origin_cost
        return float(np.sum(self.residual**2) + linear + self.form.constant)

    @property
    def cost(self) -> float:
        rows = self.form.rows
        soft = np.isfinite(rows.penalty)
        slacks = np.maximum(self.excess, 0)
        slacks[rows.costs, 0] = self.excess[rows.costs, 0]
        slacks = slacks[soft]
        rates = rows.penalty[soft, None] + rows.quadratic_penalty[soft, None] * slacks
        return self.stage_cost + float(np.sum(rates * slacks))

    @property
    def dynamics_error(self) -> float:
        form, z = self.form, self.z
        expected = self._entering(slice(None))
        expected[1:] += np.concatenate([form.A, form.B], axis=2) @ z[:-1]
        return float(np.abs(expected - z[:, : form.nx]).max() / max(np.abs(z).max(), 1e-2))

    @property
    def is_causal(self) -> bool:
        return not any(self.z[k, :, known:].any() for k, known in enumerate(self.known))

    @property
    def row_error(self) -> float:
        """Of the hard rows, and of the mean inputs that are to be held."""
        u, holds = self.z[:, self.form.nx :, 0], np.array(self.form.holds, np.intp)
        moved = np.abs(u[holds] - u[holds - 1]) / (1 + np.abs(u[holds]))
        hard = self.relative_excess[np.isinf(self.form.rows.penalty)]
        return float(np.append(hard, moved).max(initial=0))

    def has_active_row(self, tolerance: float) -> bool:
        return bool(np.any(self.relative_excess > -tolerance))
