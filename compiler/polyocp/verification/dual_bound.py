"""A lower bound on the optimal cost, for problems too large for the reference solve.

With μ ≥ 0 and ‖v‖ ≤ Σ γ μ over its sides, a row's terms μ (±mean − bound) + v · (its other
coefficients, and its floor's root) are at most zero wherever it holds. So the least of the cost
plus these terms, over all causal policies and slacks, bounds the optimum. That is true of any such
μ and v: the engine only proposes them, and a wrong proposal makes the bound worse, never wrong.
"""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from polyocp.lowering.stagewise import Array, Indices
from polyocp.verification.rollout import Rollout


def dual_bound(rollout: Rollout, proposal: Array) -> float:
    """`proposal` has a line (μ_upper, μ_lower, λ) for each row, with v = 2 λ · coefficients."""
    form, rows = rollout.form, rollout.form.rows
    bounds = np.column_stack([rows.upper, -rows.lower])
    penalty, squared = rows.penalty[:, None], rows.quadratic_penalty[:, None]
    largest = np.where(squared > 0, np.inf, penalty)
    mu = np.where(np.isfinite(bounds), np.clip(proposal[:, :2], 0, largest), 0)
    # A soft row that no input can mend is paid in full, and the engine keeps no multiplier for it.
    unpaid = np.isfinite(penalty) & (rollout.excess > 0) & (mu == 0)
    mu = np.where(unpaid, penalty + 2 * squared * np.maximum(rollout.excess, 0), mu)
    # A tail cost's slack has either sign, which leaves its multiplier no choice.
    unpaid[rows.costs, 0] = proposal[rows.costs, 0] == 0
    mu[rows.costs, 0] = rows.penalty[rows.costs]
    most = np.sum(rows.gamma * mu, axis=1) / np.maximum(rollout.sigma, 1e-150)
    weight = np.where(unpaid.any(axis=1), most, np.clip(2 * proposal[:, 2], 0, most))

    forces = weight[:, None] * rollout.row_terms
    forces[:, 0] = mu[:, 0] - mu[:, 1]
    sides = rollout.row_terms[:, :1] * [1, -1] - np.where(mu > 0, bounds, 0)
    value = rollout.stage_cost + np.sum(mu * sides) + weight @ rollout.sigma**2
    # The least of (penalty − μ) s + squared s² over s ≥ 0.
    value -= np.sum(np.maximum(mu - penalty, 0) ** 2 / np.where(squared > 0, 4 * squared, 1))

    gradient = 2 * form.F.swapaxes(1, 2) @ rollout.residual
    if form.price is not None:
        gradient[:, :, 0] += form.price
    for a, step, force in zip(rows.a, rows.step, forces, strict=True):
        gradient[step] += np.outer(a, force)
    return float(value - _possible_descent(rollout, gradient))


def _possible_descent(rollout: Rollout, gradient: Array) -> float:
    """How far a quadratic with the cost's curvature and this gradient can fall."""
    form, nx, nu = rollout.form, rollout.form.nx, rollout.form.nu
    weights, motions = form.F.swapaxes(1, 2) @ form.F, np.concatenate([form.A, form.B], axis=2)
    if not form.holds:
        return _descent(motions, weights, gradient, rollout.known)

    def widened(array: Array, axis: int) -> Array:
        return np.insert(array, [nx] * nu, 0, axis=axis)

    # Only the mean is held, and for that its last input becomes a state.
    inputs = np.broadcast_to(np.eye(nx + 2 * nu)[-nu:], (form.N, nu, nx + 2 * nu))
    of_mean = _descent(
        np.concatenate([widened(motions, 2), inputs], axis=1),
        widened(widened(weights, 1), 2),
        widened(gradient[..., :1], 1),
        np.ones_like(rollout.known),
        set(form.holds),
    )
    return of_mean + _descent(motions, weights, gradient[..., 1:], rollout.known - 1)


def _descent(
    motions: Array, weights: Array, gradient: Array, known: Indices, holds: Container[int] = ()
) -> float:
    """By a Riccati recursion. At the steps in `holds`, the input is the last of the states."""
    nx, size = motions.shape[1:]
    cost_to_go, costate, descent = weights[-1, :nx, :nx], gradient[-1, :nx], 0.0
    for k, motion in reversed(list(enumerate(motions))):
        hessian = weights[k] + motion.T @ cost_to_go @ motion
        slope = gradient[k, :, : known[k]] + motion.T @ costate[:, : known[k]]
        if k in holds:
            gain = np.eye(nx)[nx - size :]
        else:
            descent += np.sum(slope[nx:] * np.linalg.solve(hessian[nx:, nx:], slope[nx:])) / 4
            gain = -np.linalg.solve(hessian[nx:, nx:], hessian[nx:, :nx])
        closing = np.vstack([np.eye(nx), gain])
        cost_to_go, costate = closing.T @ hessian @ closing, closing.T @ slope
    return descent
