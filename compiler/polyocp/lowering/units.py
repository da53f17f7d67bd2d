"""Chooses units in which states, inputs, rows and the cost are of order one.

Every estimate changes with the user's units as its quantity does, so the scaled problem does not
depend on them, but for the rounding to powers of two.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise, Units
from polyocp.lowering.unconstrained import free_sizes
from polyocp.problem.plant.subspaces import or_one, pulse_responses, unit_rows

# A bound this far beyond all other evidence stands for infinity, and says nothing of the scale.
_REMOTE = 1e3
# A state that so small a share of an input's natural size would outdo is at rest by chance.
_AT_REST = 1e-4
# A scaled optimum this small is zero but for rounding.
_NO_COST = 1e-16
# An offset this small beside the terms that it is left of is an equilibrium typed with few digits.
_BALANCED = 1e-4
_ROUNDING = 1e-9


class _Effects(NamedTuple):
    """The most that a pulse of 1 does within the horizon.

    What it does at once would mislead: that may be a rounding residue, or the first faint trace
    through a chain of lags.
    """

    A: Array  # of each state on each other one
    B: Array  # of each input on each state
    on_cost: Array  # of each input, on the root of one step's cost


def guess_units(form: Stagewise) -> Units:
    """From the data alone. `form` is in the user's units, about its origin."""
    nx = form.nx
    states = np.flatnonzero(form.alike < nx)  # those with a unit of their own
    effects = _effects(form)
    A, B = effects.A[np.ix_(states, states)], effects.B[states]
    weights = np.einsum("kij,kij->kj", form.F, form.F).max(axis=0)
    Q, R = weights[states], weights[nx:]
    limits = _own_limits(form)

    x = _spread_along(A, _evidence(form, effects)[states])
    near = (limits[states] < _REMOTE * x) | (x == 0)
    x = np.maximum(x, np.where(near & np.isfinite(limits[states]), limits[states] / 2, 0))
    costs = Q * x**2
    cost = costs.max() or 1.0

    # An input that moves some state by its own size, unless the input is limited to less.
    with np.errstate(divide="ignore", invalid="ignore"):
        costly = np.sqrt(cost) / effects.on_cost
        natural = np.minimum(costly if costs.any() else np.inf, limits[nx:])
        moves = x[:, None] / B
        is_moved = moves > np.where(np.isfinite(natural), _AT_REST * natural, 0)
        u = np.where(is_moved, moves, np.inf).min(axis=0, initial=np.inf)
        u = np.where(u < (_REMOTE * costly if costs.any() else np.inf), u, costly)
    u = np.clip(limits[nx:], np.where(np.isfinite(u), u, 0) / _REMOTE**2, u)
    u = np.where(np.isfinite(u), u, 1.0)
    x = _spread_along(A, np.maximum(x, (B * u).max(axis=1) / 8))
    with np.errstate(divide="ignore"):
        x = _without_gaps(A, x, np.minimum(np.sqrt(cost / Q), limits[states]))

    z = np.ones(nx + form.nu)
    z[states], z[nx:] = x, u
    z = _power_of_two(z[form.alike])
    cost = (Q * z[states] ** 2).max() or (R * z[nx:] ** 2).max()
    return _with_units(form, z, max(cost, _largest_charge(form, z)) or 1.0)


def refine_units(form: Stagewise) -> Units:
    """The guess misses what is at rest until the policy moves it.

    `form` is in the guessed units. The unconstrained optimum enlarges them, as far as rows allow.
    """
    if form.custom is not None or form.tie_break:  # the weights are then only a part of the cost
        return form.units
    with np.errstate(all="ignore"):
        sizes, cost = free_sizes(form)
    with np.errstate(divide="ignore"):
        sizes_of_rows = _bound_sizes(form)[:, None]
        allowed = np.where(sizes_of_rows > 0, sizes_of_rows, np.inf) / np.abs(form.rows.a)
    sizes = np.fmin(np.nan_to_num(sizes), allowed.min(axis=0, initial=_REMOTE))
    z = _power_of_two(np.maximum(sizes[form.alike], 1))
    cost = min(np.einsum("kij,kij->kj", form.F * z, form.F * z).max(), cost)
    cost = max(cost, _largest_charge(form, z))
    finer, units = _with_units(form, z, cost if cost > _NO_COST else 1), form.units
    return dataclasses.replace(
        units, z=units.z * z, rows=units.rows * finer.rows, cost=units.cost * finer.cost
    )


def _largest_charge(form: Stagewise, z: Array) -> float:
    """The highest price of one unit. Beside it, a small R says nothing of the cost's size."""
    rows, costs = form.rows, form.rows.costs
    tails = np.abs(rows.penalty[costs, None] * rows.a[costs] * z).max(initial=0)
    return max(float(tails), 0.0 if form.price is None else float(np.abs(form.price * z).max()))


def _with_units(form: Stagewise, z: Array, cost: float) -> Units:
    rows = _power_of_two(np.abs(form.rows.a * z).max(axis=1, initial=0))
    cost = float(_power_of_two(np.sqrt(cost))) ** 2
    return dataclasses.replace(form.units, z=z, rows=rows, cost=cost)


def _power_of_two(values: Array) -> Array:
    return np.ldexp(1.0, np.clip(np.round(np.log2(values)), -400, 400).astype(int))


def _effects(form: Stagewise) -> _Effects:
    """Where the matrices change along the horizon, each entry counts at its largest."""
    nx, weights = form.nx, np.einsum("kij,kij->kj", form.F, form.F)
    A, B = (
        np.take_along_axis(stack, np.abs(stack).argmax(axis=0)[None], 0)[0]
        for stack in (form.A, form.B)
    )
    F = form.F[np.unique(weights.argmax(axis=0)), :, :nx].reshape(-1, nx)
    peak, on_cost = np.zeros((nx, nx + form.nu)), np.sqrt(weights[:, nx:].max(axis=0))
    for response in pulse_responses(A, np.hstack([A, B]), form.N):
        peak = np.maximum(peak, np.abs(response))
        on_cost = np.maximum(on_cost, np.linalg.norm(F @ response[:, nx:], axis=0))
    np.maximum.at(peak.T, form.alike, peak.T.copy())  # an input's earlier value counts as it
    return _Effects(peak[:, :nx], peak[:, nx:], on_cost)


def _evidence(form: Stagewise, effects: _Effects) -> Array:
    """The largest value that the spec gives each state."""
    spreads = {id(block): block.factor for block in form.spread}.values()
    terms = np.abs(np.concatenate([form.A, form.B], axis=2)) @ np.abs(form.units.origin)
    offset = np.where(np.abs(form.offset) > _BALANCED * terms, form.offset, 0)
    values = np.hstack([form.x0[:, None], offset.T, *spreads])
    stated = np.pad([state.size for state in form.hidden] + [0], (form.plant_states, 0))[:-1]
    return np.abs(np.column_stack([values, _felt_reference(form, effects).T, stated])).max(axis=1)


def _felt_reference(form: Stagewise, effects: _Effects) -> Array:
    """Of all the states' references that the weights cannot tell apart, the easiest to reach."""
    states, felt = form.plant_states, np.zeros((form.N + 1, form.nx))
    roots = form.F[:, : states if form.targets is None else None, :states].reshape(-1, states)
    lengths = np.linalg.norm(roots, axis=0)
    roots = np.unique(roots[(np.abs(roots) > _ROUNDING * lengths).any(axis=1)], axis=0)
    reach = (effects.B[:states] / or_one(effects.on_cost)).max(axis=1)
    reach = np.where(reach > 0, reach, _AT_REST / or_one(lengths))
    roots = unit_rows(roots * reach)
    aimed = roots @ (form.reference[:, :states] / reach).T
    least = np.linalg.pinv(roots, _AT_REST**2)
    # Rounding in the projection must not pass for evidence.
    is_felt = np.abs(least @ aimed) > _ROUNDING * (np.abs(least) @ np.abs(aimed))
    felt[:, :states] = (least @ aimed * is_felt).T * reach
    return felt


def _spread_along(A: Array, sizes: Array) -> Array:
    """No state is much smaller than what another adds to it."""
    return np.maximum(sizes, ((A - np.diag(np.diag(A))) * sizes).max(axis=1) / 8)


def _without_gaps(A: Array, sizes: Array, felt: Array) -> Array:
    """A state that nothing moves gets the size at which it is `felt`, or matters to another.

    One that only a rounding residue moves looks like one that matters only through a residue. It
    is taken for that which leaves it nearer to 1, as residues are tiny in the user's own units.
    """
    sizes, A = sizes.copy(), A - np.diag(np.diag(A))
    for _ in range(len(A)):
        with np.errstate(divide="ignore", over="ignore"):
            matters = np.where(sizes > 0, sizes, np.inf)[:, None] / A
        matters = np.minimum(matters.min(axis=0), felt)
        finite = np.where(np.isfinite(matters), matters, 0)
        if not (is_gap := (sizes < _ROUNDING * finite) & (sizes * finite < 1)).any():
            break
        sizes[is_gap] = matters[is_gap]
    return or_one(_spread_along(A, sizes))


def _bound_sizes(form: Stagewise) -> Array:
    """For each row, its larger finite bound."""
    bounds = np.abs([form.rows.lower, form.rows.upper])
    return np.where(np.isfinite(bounds), bounds, 0).max(axis=0)


def _own_limits(form: Stagewise) -> Array:
    """For each entry of z, the size of the tightest bounds on it alone; infinite without any."""
    rows, limits = form.rows, np.full(form.nx + form.nu, np.inf)
    sizes = _bound_sizes(form)
    alone = (np.count_nonzero(rows.a, axis=1) == 1) & (sizes > 0)
    a = np.abs(rows.a[alone])
    np.minimum.at(limits, a.argmax(axis=1), sizes[alone] / a.max(axis=1))
    return limits
