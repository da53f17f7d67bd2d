"""The last pass: rewrites the stagewise form about its operating point, and in scaled units."""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise, Units, Values, map_spreads, map_stack
from polyocp.lowering.unconstrained import triangle
from polyocp.lowering.units import guess_units, refine_units
from polyocp.problem import Problem

# An operating point this many units from zero becomes the origin.
_FAR = 16


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    return _break_ties(normalise(form))


def back(form: Stagewise, z: Array) -> Array:
    z = z * form.units.z[:, None]
    z[:, :, 0] += form.units.origin
    return z


def normalise(form: Stagewise) -> Stagewise:
    """`form`, which is in the user's units, in scaled ones.

    Tolerances are relative. Without an origin, a pressure of 100,000 ± 0.01 would be held to its
    size rather than to its changes.
    """
    point = _operating_point(form)
    far = np.abs(point) > _FAR * guess_units(_shift(form, point)).z
    shifted = _shift(form, np.where(far, point, 0))
    return _rescale(shifted, refine_units(_rescale(shifted, guess_units(shifted))))


def in_units(form: Stagewise, units: Units) -> Stagewise:
    """`form`, which is in the user's units, in those that were chosen for another."""
    return _rescale(_shift(form, units.origin), units)


def _break_ties(form: Stagewise) -> Stagewise:
    if not form.tie_break:
        return form
    inputs = np.sqrt(form.tie_break) * np.eye(form.nx + form.nu)[form.nx :]
    F = [triangle(np.vstack([root, inputs])) for root in form.F[:-1]]
    return dataclasses.replace(form, F=np.array([*F, form.F[-1]]), tied_F=form.F)


def _operating_point(form: Stagewise) -> Array:
    """X(0)'s mean, and the input's reference or else the last input."""
    u, u_ref = np.zeros(form.nu), form.reference[0, form.nx :]
    for state, value in zip(form.hidden, form.x0[form.plant_states :], strict=True):
        if state.age == 1:
            u[state.input] = value
    return np.concatenate([form.x0, np.where(u_ref != 0, u_ref, u)])[form.alike]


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
        units=dataclasses.replace(form.units, origin=origin),
    )


def _rescale(form: Stagewise, units: Units) -> Stagewise:
    z, x, rows = units.z, units.z[: form.nx], form.rows
    return dataclasses.replace(
        form,
        A=map_stack(form.A, lambda A: A * (x / x[:, None])),
        B=map_stack(form.B, lambda B: B * (z[form.nx :] / x[:, None])),
        E=map_stack(form.E, lambda E: E / x[:, None]),
        c=form.c / x,
        F=form.F * (z / np.sqrt(units.cost)),
        reference=form.reference / z,
        price=None if form.price is None else form.price * (z / units.cost),
        constant=form.constant / units.cost,
        x0=form.x0 / x,
        spread=map_spreads(form.spread, lambda factor: factor / x[:, None]),
        rows=dataclasses.replace(
            rows,
            a=rows.a * (z / units.rows[:, None]),
            outputs=rows.outputs / units.rows[:, None],
            lower=rows.lower / units.rows,
            upper=rows.upper / units.rows,
            penalty=rows.penalty * (units.rows / units.cost),
            quadratic_penalty=rows.quadratic_penalty * (units.rows**2 / units.cost),
            variance_floor=rows.variance_floor / units.rows**2,
        ),
        units=units,
    )
