"""Chooses an origin and units in which states, inputs, rows and the cost are of order one.

Every estimate changes with the user's units as its quantity does, so the scaled problem does not
depend on them, but for the rounding to powers of two.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.transcription.stagewise import Array, Stagewise, Units
from polyocp.transcription.unconstrained import free_sizes

# A bound this far beyond all other evidence stands for infinity, and says nothing of the scale.
_REMOTE = 1e3
# A state this small beside the others, as the cost weighs them, is at rest by chance.
_AT_REST = 1e-4
# An operating point this many units from zero becomes the origin.
_FAR = 16
# A drift this small beside the terms that it is left of is an equilibrium typed with few digits.
_BALANCED = 1e-4


def normalise(form: Stagewise) -> Stagewise:
    """`form`, which is in the user's units, in scaled ones.

    Tolerances are relative. Without an origin, a pressure of 100,000 ± 0.01 would be held to its
    size rather than to its changes.
    """
    point = _operating_point(form)
    far = np.abs(point) > _FAR * _choose_units(_shift(form, point)).z
    shifted = _shift(form, np.where(far, point, 0))
    return _rescale(shifted, _refine_units(_rescale(shifted, _choose_units(shifted))))


def _operating_point(form: Stagewise) -> Array:
    """X(0)'s mean, and the input's reference or else the last input."""
    states, remembered = form.plant_states, list(form.remembered)
    u, u_ref = np.zeros(form.nu), form.reference[0, form.nx :]
    u[remembered] = form.x0[states:]
    u = np.where(u_ref != 0, u_ref, u)
    return np.concatenate([form.x0[:states], u[remembered], u])


def _shift(form: Stagewise, origin: Array) -> Stagewise:
    x, u, rows = origin[: form.nx], origin[form.nx :], form.rows
    row_origin = rows.a @ origin
    return dataclasses.replace(
        form,
        c=form.c + (form.A @ x - x + form.B @ u),
        reference=form.reference - origin,
        x0=form.x0 - x,
        rows=dataclasses.replace(
            rows, lower=rows.lower - row_origin, upper=rows.upper - row_origin
        ),
        units=dataclasses.replace(form.units, origin=origin, row_origin=row_origin),
    )


def _choose_units(form: Stagewise) -> Units:
    nx, states = form.nx, form.plant_states
    A, B = (np.abs(stack).max(axis=0)[:states] for stack in (form.A[:, :, :states], form.B))
    A, B = _first_effects(A, A, form.N), _first_effects(A, B, form.N)
    weights = np.einsum("kij,kij->kj", form.F, form.F).max(axis=0)
    Q, R = weights[:states], weights[nx:]
    limits = _own_limits(form)

    x = _spread_along(A, _evidence(form))
    near = (limits[:states] < _REMOTE * x) | (x == 0)
    x = np.maximum(x, np.where(near & np.isfinite(limits[:states]), limits[:states] / 2, 0))
    costs = Q * x**2
    moving = (x > 0) & ((Q == 0) | (costs >= _AT_REST**2 * costs.max()))
    cost = costs.max() or 1.0

    # An input that moves some state by its own size, unless the input is limited to less.
    with np.errstate(divide="ignore"):
        u = (x[moving, None] / B[moving]).min(axis=0, initial=np.inf)
        u = np.where(np.isfinite(u), u, np.sqrt(cost / R))
    u = np.clip(limits[nx:], np.where(np.isfinite(u), u, 0) / _REMOTE**2, u)
    u = np.where(np.isfinite(u), u, 1.0)
    x = _spread_along(A, np.maximum(x, (B * u).max(axis=1) / 8))
    x = np.where(x > 0, x, np.sqrt(cost / np.where(Q > 0, Q, cost)))

    z = _power_of_two(np.concatenate([x, u[list(form.remembered)], u]))
    cost = (Q * z[:states] ** 2).max() or (R * z[nx:] ** 2).max() or 1.0
    return _with_units(form, z, cost)


def _refine_units(form: Stagewise) -> Units:
    """The first guess reads the data alone, and misses what is at rest until the policy moves it.

    `form` is in its units. The unconstrained optimum enlarges them, as far as every row allows.
    """
    if form.custom is not None:  # the weights are then only a part of the cost
        return form.units
    with np.errstate(all="ignore"):
        sizes, cost = free_sizes(form)
    with np.errstate(divide="ignore"):
        sizes_of_rows = _bound_sizes(form)[:, None]
        allowed = np.where(sizes_of_rows > 0, sizes_of_rows, np.inf) / np.abs(form.rows.a)
    sizes = np.fmin(np.nan_to_num(sizes), allowed.min(axis=0, initial=_REMOTE))
    sizes[form.plant_states : form.nx] = sizes[form.nx :][list(form.remembered)]
    z = _power_of_two(np.maximum(sizes, 1))
    cost = min(np.einsum("kij,kij->kj", form.F * z, form.F * z).max(), cost)
    finer, units = _with_units(form, z, cost if cost > _AT_REST**4 else 1), form.units
    return dataclasses.replace(
        units, z=units.z * z, rows=units.rows * finer.rows, cost=units.cost * finer.cost
    )


def _with_units(form: Stagewise, z: Array, cost: float) -> Units:
    rows = _power_of_two(np.abs(form.rows.a * z).max(axis=1, initial=0))
    cost = float(_power_of_two(np.sqrt(cost))) ** 2
    return dataclasses.replace(form.units, z=z, rows=rows, cost=cost)


def _power_of_two(values: Array) -> Array:
    return np.ldexp(1.0, np.clip(np.round(np.log2(values)), -400, 400).astype(int))


def _evidence(form: Stagewise) -> Array:
    """The largest value that the spec gives each state."""
    spreads = {id(block): block.factor for block in form.spread}.values()
    terms = np.abs(np.concatenate([form.A, form.B], axis=2)) @ np.abs(form.units.origin)
    drift = np.where(np.abs(form.offset) > _BALANCED * terms, form.offset, 0)
    values = np.hstack([form.x0[:, None], drift.T, *spreads])[: form.plant_states]
    return np.abs(np.hstack([values, _felt_reference(form).T])).max(axis=1)


def _felt_reference(form: Stagewise) -> Array:
    """The states' reference, less the part that no weight sees."""
    states = form.plant_states
    roots = form.F[:, :states, :states].reshape(-1, states)
    lengths = np.linalg.norm(roots, axis=0)
    weighted = np.flatnonzero(lengths)
    roots = roots[:, weighted] / lengths[weighted]
    weight, felt = roots.T @ roots, np.zeros((form.N + 1, states))
    projection = np.linalg.pinv(weight, 1e-12, hermitian=True) @ weight
    reference = form.reference[:, weighted] * lengths[weighted]
    projected = reference @ projection
    # Rounding in the projection must not pass for evidence.
    projected[np.abs(projected) < 1e-9 * np.abs(reference).max(initial=0)] = 0
    felt[:, weighted] = projected / lengths[weighted]
    return felt


def _first_effects(A: Array, direct: Array, steps: int) -> Array:
    """What reaches a state only through others, as along a delay, counts when it first arrives."""
    effects = arriving = direct
    for _ in range(steps - 1):
        arriving = np.where(effects == 0, A @ arriving, 0)
        if not arriving.any():
            break
        effects = effects + arriving
    return effects


def _spread_along(A: Array, sizes: Array) -> Array:
    """No state is much smaller than what another adds to it in one step."""
    coupling = (A - np.diag(np.diag(A))) / 8
    for _ in range(len(A) - 1):
        sizes = np.maximum(sizes, (coupling * sizes).max(axis=1))
    return sizes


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


def _rescale(form: Stagewise, units: Units) -> Stagewise:
    z, x, rows = units.z, units.z[: form.nx], form.rows
    blocks = {id(b): dataclasses.replace(b, factor=b.factor / x[:, None]) for b in form.spread}
    return dataclasses.replace(
        form,
        A=_scaled(form.A, x / x[:, None]),
        B=_scaled(form.B, z[form.nx :] / x[:, None]),
        E=_scaled(form.E, 1 / x[:, None]),
        c=form.c / x,
        F=form.F * (z / np.sqrt(units.cost)),
        reference=form.reference / z,
        x0=form.x0 / x,
        spread=tuple(blocks[id(block)] for block in form.spread),
        rows=dataclasses.replace(
            rows,
            a=rows.a * (z / units.rows[:, None]),
            lower=rows.lower / units.rows,
            upper=rows.upper / units.rows,
            penalty=rows.penalty * (units.rows / units.cost),
        ),
        units=units,
    )


def _scaled(stack: Array, factors: Array) -> Array:
    """A stack that repeats one matrix stays a view."""
    return np.broadcast_to((stack[:1] if stack.strides[0] == 0 else stack) * factors, stack.shape)
