"""The part of a spec that the stagewise form holds as it is, in the user's states and units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from polyocp.lowering.factors import reduce_spread, weight_roots
from polyocp.lowering.stagewise import Array, RowGroup, Rows, Spread, Stagewise, Units, Values
from polyocp.problem import Problem

# In scaled units. It is below the solvers' tolerance, and yet makes every input Hessian definite.
TIE_BREAK = 1e-9


def transcribe(problem: Problem, values: Values) -> Stagewise:
    """Each constraint gets its rows. The passes add the coefficients that are theirs."""
    custom, size = _custom_terms(problem), problem.nx + problem.nu
    rows, groups = _rows(problem, values.get("bounds", {}))
    return Stagewise(
        A=problem.A,
        B=problem.B,
        E=problem.E,
        c=problem.c,
        w_mean=values.get("w_mean", np.array([law.mean for law in problem.w])),
        F=_cost_roots(problem),
        reference=_over_z(values.get("x_ref", problem.x_ref), values.get("u_ref", problem.u_ref)),
        x0=values.get("x0", problem.x0.mean),
        spread=_spreads(problem, values, bool(custom and custom.reads_coefficients)),
        rows=rows,
        groups=groups,
        units=Units(np.ones(size), np.ones(len(rows)), 1.0, np.zeros(size)),
        price=_price(problem, values),
        custom=custom,
        has_x0=problem.has_x0,
        holds=problem.holds,
        tie_break=TIE_BREAK * problem.has_ties,
    )


def _custom_terms(problem: Problem) -> Any:
    if not problem.is_custom:
        return None
    from polyocp.custom.terms import inspect_terms  # late, as it imports cvxpy

    return inspect_terms(problem)


def _over_z(x: Array, u: Array) -> Array:
    return np.hstack([x, np.pad(u, [(0, 1), (0, 0)])])


def _price(problem: Problem, values: Values) -> Array | None:
    if problem.q is None:
        return None
    return _over_z(values.get("q", problem.q), values.get("r", problem.r))


def _cost_roots(problem: Problem) -> Array:
    nx, size = problem.nx, problem.nx + problem.nu
    F = np.zeros((problem.N + 1, size, size))
    F[:, :nx, :nx] = weight_roots([*problem.Q, problem.QN])
    F[:-1, nx:, nx:] = weight_roots(problem.R)
    return F


def _spreads(problem: Problem, values: Values, keep_terms: bool) -> tuple[Spread, ...]:
    factor = values.get("x0_cov")
    start = problem.x0.coefficients[:, 1:] if factor is None else factor
    blocks = [reduce_spread(start, keep_terms)]
    for k, (E, law) in enumerate(zip(problem.E, problem.w, strict=True)):
        if k > 0 and law is problem.w[k - 1] and np.array_equal(E, problem.E[k - 1]):
            blocks.append(blocks[-1])
        else:
            blocks.append(reduce_spread(E @ law.coefficients[:, 1:], keep_terms))
    return tuple(blocks)


def _rows(
    problem: Problem, bounds: Mapping[str, tuple[Array, Array]]
) -> tuple[Rows, tuple[RowGroup, ...]]:
    constraints = problem.resolved
    sizes = np.array([c.lower.size for c in constraints], np.intp)
    steps = [np.repeat(c.steps, len(c.x)) for c in constraints]
    order = np.argsort(np.concatenate([np.zeros(0), *steps]), kind="stable")

    def joined(parts: Iterable[Array], *shape: int) -> Array:
        flat = [part.reshape(-1, *shape) for part in parts]
        return np.concatenate([np.zeros((0, *shape)), *flat])[order]

    def repeated(values: list[float]) -> Array:
        return np.repeat(np.array(values, float), sizes)[order]

    normals = (np.tile(np.hstack([c.x, c.u]), (len(c.steps), 1)) for c in constraints)
    outputs = (
        np.broadcast_to(0.0 if c.y is None else c.y, (*c.lower.shape, problem.ny))
        for c in constraints
    )
    pairs = [bounds.get(c.label, (c.lower, c.upper)) for c in constraints]
    gamma = joined((c.factors for c in constraints), 2, 2)
    on_outputs = joined(outputs, problem.ny)
    offset = 0 if problem.outputs is None else on_outputs @ problem.outputs.offset
    slopes_change = "C" in problem.runtime or problem.outputs is not None
    rows = Rows(
        step=joined(steps).astype(np.intp),
        a=joined(normals, problem.nx + problem.nu),
        lower=joined(lower for lower, _ in pairs) - offset,
        upper=joined(upper for _, upper in pairs) - offset,
        gamma_one_sided=gamma[:, 0],
        gamma_two_sided=gamma[:, 1],
        penalty=repeated([c.penalty for c in constraints]),
        quadratic_penalty=repeated([c.quadratic_penalty for c in constraints]),
        outputs=on_outputs if slopes_change else on_outputs[:, :0],
        variance_floor=np.zeros(len(order)),
        costs=np.flatnonzero(repeated([c.is_cost for c in constraints])),
        are_nonlinear=problem.outputs is not None,
    )
    places = np.split(np.argsort(order), np.cumsum(sizes))
    groups = tuple(
        RowGroup(c.label, c.named, own.reshape(c.lower.shape))
        for c, own in zip(constraints, places, strict=False)
    )
    return rows, groups
