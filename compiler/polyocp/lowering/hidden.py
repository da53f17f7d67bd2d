"""Adds states that the user never sees, and takes them away again, for any pass."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from polyocp.lowering.stagewise import (
    AUGMENTING,
    Array,
    HiddenState,
    Stagewise,
    Values,
    map_spreads,
    map_stack,
)
from polyocp.problem import Problem
from polyocp.problem.plant.augmented import AugmentedPlant


def add_states(
    form: Stagewise, states: Sequence[HiddenState], dynamics: Array, start: Array
) -> Stagewise:
    """They come after the form's states, and have the mean `start` at step 0.

    `dynamics` holds their rows of [A B], over the new z. Nothing else moves them or sees them yet.
    F gains a row of zeros for each, at the state's own index.
    """
    nx, count = form.nx, len(states)

    def widened(array: Array, axis: int = -1, fill: float = 0) -> Array:
        return np.insert(array, [nx] * count, fill, axis=axis)

    def stacked(stack: Array, below: Array) -> Array:
        return np.concatenate([stack, np.broadcast_to(below, (len(stack), *below.shape))], axis=1)

    units = form.units
    form = dataclasses.replace(
        form,
        A=map_stack(form.A, lambda A: stacked(widened(A), dynamics[:, : nx + count])),
        B=map_stack(form.B, lambda B: stacked(B, dynamics[:, nx + count :])),
        E=map_stack(form.E, lambda E: widened(E, 1)),
        c=widened(form.c),
        F=widened(widened(form.F), 1),
        reference=widened(form.reference),
        price=None if form.price is None else widened(form.price),
        x0=np.concatenate([form.x0, start]),
        spread=map_spreads(form.spread, lambda factor: widened(factor, 0)),
        rows=dataclasses.replace(form.rows, a=widened(form.rows.a)),
        units=dataclasses.replace(units, z=widened(units.z, fill=1), origin=widened(units.origin)),
        hidden=(*form.hidden, *states),
    )
    return dataclasses.replace(form, reference=form.reference[:, form.alike])


def on_augmented_states(
    form: Stagewise, problem: Problem, model: AugmentedPlant, values: Values
) -> Stagewise:
    """The form on `model`'s states. The estimation pass gives the new ones their spread."""
    nx, own = problem.nx, problem.augmented.uncertain
    states = [HiddenState(AUGMENTING)] * (own - nx)
    states += [HiddenState(AUGMENTING, size=1)] * (model.uncertain - own)
    states += [HiddenState(AUGMENTING, input=j, age=age) for j, age in model.memory]
    if not states:
        return form
    start = values.get("hidden", model.start[nx:]), earlier_inputs(problem, values, model.memory)
    size = model.A.shape[1]
    form = add_states(form, states, np.zeros((len(states), size + form.nu)), np.concatenate(start))
    a = form.rows.a.copy()
    for constraint, group in zip(problem.resolved, form.groups, strict=True):
        if constraint.y is not None:
            a[group.rows, nx:size] = constraint.y @ model.C[:, nx:]
    rows = dataclasses.replace(form.rows, a=a)
    return dataclasses.replace(form, A=model.A, B=model.B, E=model.E, rows=rows)


def outputs_on_z(form: Stagewise, model: AugmentedPlant, values: Values) -> Array:
    """[C D], with the C of `values` if that has one."""
    outputs = np.hstack([np.pad(model.C, [(0, 0), (0, form.nx - model.C.shape[1])]), model.D])
    own = slice(form.plant_states)
    outputs[:, own] = values.get("C", outputs[:, own])
    return outputs


def outputs_along(
    form: Stagewise, problem: Problem, model: AugmentedPlant, values: Values
) -> tuple[Array, Array]:
    """For each of the N + 1 steps, the outputs' slopes by z and their offset."""
    typical = outputs_on_z(form, model, values)
    slopes = np.broadcast_to(typical, (form.N + 1, *typical.shape))
    if "H" not in values:
        offset = 0.0 if problem.outputs is None else problem.outputs.offset
        return slopes, np.broadcast_to(offset, slopes.shape[:2])
    nx, slopes = problem.nx, np.zeros(slopes.shape)
    columns = np.r_[:nx, form.nx : form.nx + form.nu, nx : nx + problem.parameters.count]
    slopes[:, :, columns] = values["H"][..., :-1]
    return slopes, values["H"][..., -1]


def earlier_inputs(problem: Problem, values: Values, memory: Iterable[tuple[int, int]]) -> Array:
    """U(−age) for each input and age. Without u_past, u_prev has always been applied."""
    past = values.get("u_past", [values.get("u_prev", problem.u_prev)])
    return np.array([past[min(age, len(past)) - 1][j] for j, age in memory], float)


def drop_states(form: Stagewise, z: Array, owner: str) -> Array:
    """The coefficients without one pass's states. Those of later passes are gone already."""
    own = [form.plant_states + i for i, state in enumerate(form.hidden) if state.owner == owner]
    return np.delete(z, own, axis=1) if own else z
