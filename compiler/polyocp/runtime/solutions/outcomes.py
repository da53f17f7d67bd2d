"""Finds the values of a solution's basis that give a sequence of disturbances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import joint

if TYPE_CHECKING:
    from .solution import Solution


def _sequence(field: str, value: Any, N: int, size: int) -> np.ndarray:
    rows = np.asarray(value, float)
    rows = rows[..., None] if size == 1 and rows.shape[-2:] != (N, 1) else rows
    if rows.shape[-2:] != (N, size) or not np.isfinite(rows).all():
        raise ValueError(f"{field} must be finite, of shape ({N}, {size}) or (runs, {N}, {size})")
    return rows


def terms_of(solution: Solution, w: Any, x0: Any, v: Any) -> np.ndarray:
    """Shape (L,) or (runs, L). Terms that the outcomes say nothing of are zero."""
    description, blocks = solution._description, solution._blocks
    N, nx, nw = (description[size] for size in ("N", "nx", "nw"))
    w, mean = _sequence("w", w, N, nw), solution.x[0, :, 0]
    runs, x0 = w.shape[:-2], mean if x0 is None else np.asarray(x0, float)
    if x0.shape not in ((nx,), (*runs, nx)) or not np.isfinite(x0).all():
        raise ValueError(f"x0 must be finite, of shape ({nx},) or one such for each run")
    model = description.get("filter", {})
    if v is not None and not model.get("v"):
        raise ValueError("v cannot be given, as the spec has no sensor noise")
    if v is not None:
        v = _sequence("v", v, N, np.shape(model["C"])[-2])

    def means(numbers: list[int]) -> np.ndarray:
        return np.array([np.array(description["laws"][n]["coefficients"])[:, 0] for n in numbers])

    w_mean = solution._values.get("w_mean", means(description["blocks"][1:]))
    expected = _expected(solution, w, np.broadcast_to(w_mean, (N, nw)))
    terms, sizes = np.zeros((*runs, solution.x.shape[-1])), np.abs(solution.x).max(axis=(0, 2))
    terms[..., 0] = 1
    for block, own in joint.placed(blocks):
        k, response = block.step, solution.u[..., own]
        if block.role == "x0":
            terms[..., own] = _fit(solution, "x0", block.spread, x0, mean, sizes, response)
        elif block.role == "w" and k >= 0:
            if k == 0 and model.get("v"):
                start = slice(1, own.start)
                error = solution._followed[1][0, :, start]
                terms[..., start] = _fit(solution, "x0", error, x0, mean, sizes, response[..., :0])
            G = joint.at_step(model.get("G", description["E"]), k)
            size = np.pad(sizes, (0, len(G) - nx), constant_values=np.abs(w).max())
            outcomes = G @ block.spread, w[..., k, :] @ G.T, expected[..., k, :] @ G.T
            terms[..., own] = _fit(solution, f"w[{k}]", *outcomes, size, response)
        elif block.role == "v" and k >= 0 and v is not None:
            outcomes = block.spread, v[..., k, :], means(model["v"][k : k + 1])[0]
            terms[..., own] = _fit(solution, f"v[{k}]", *outcomes, np.abs(v).max(), response)
    return terms


def _expected(solution: Solution, w: np.ndarray, w_mean: np.ndarray) -> np.ndarray:
    """Each W(k)'s mean, given those before it."""
    colour = solution._description.get("filter", {}).get("colour")
    if colour is None:
        return w_mean
    before = np.roll(w - w_mean, 1, axis=-2)
    hidden = solution._values.get("hidden")
    before[..., 0, :] = 0 if hidden is None else hidden[colour["states"]]
    return w_mean + before @ np.transpose(colour["a"])


def _fit(
    solution: Solution,
    field: str,
    spread: np.ndarray,
    outcome: np.ndarray,
    centre: np.ndarray,
    size: Any,
    response: np.ndarray,
) -> np.ndarray:
    """Values of one block of the basis that give this outcome."""
    lengths = np.linalg.norm(spread, axis=1)
    divisors = np.where(lengths > 0, lengths, 1)
    inverse = np.linalg.pinv(spread / divisors[:, None], rcond=1e-12) / divisors
    terms = (outcome - centre) @ inverse.T
    if (np.abs(centre + terms @ spread.T - outcome) > 1e-6 * (size + np.abs(outcome))).any():
        raise ValueError(f"{field} departs from its mean in a way that its law rules out")
    if response.size:
        unseen = np.abs(response - response @ inverse @ spread).max(axis=(0, 2))
        if (unseen > 1e-4 * np.abs(solution.u).max(axis=(0, 2))).any():
            raise ValueError(f"The policy reads terms of the basis that {field} does not determine")
    return terms
