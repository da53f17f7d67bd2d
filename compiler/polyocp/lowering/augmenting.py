"""The pass for dead times, coloured disturbances and offsets: it adds the states that hold them."""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering.hidden import add_states, drop_states, earlier_inputs
from polyocp.lowering.stagewise import Array, HiddenState, Stagewise, Values, map_stack
from polyocp.problem import Problem
from polyocp.problem.plant.augmented import AugmentedPlant

_OWNER = "model"


def with_loads(model: AugmentedPlant, loads: Array) -> AugmentedPlant:
    """With a constant state for each column of `loads`, which it adds to the user's states."""
    count = loads.shape[1]
    at = [model.uncertain] * count

    def widened(A: Array) -> Array:
        A = np.insert(np.insert(A, at, 0, axis=1), at, 0, axis=2)
        own = slice(model.uncertain, model.uncertain + count)
        A[:, : len(loads), own], A[:, own, own] = loads, np.eye(count)
        return A

    B, E, G = (map_stack(m, lambda m: np.insert(m, at, 0, 1)) for m in (model.B, model.E, model.G))
    C, start = np.insert(model.C, at, 0, axis=1), np.pad(model.start, (0, count))
    return AugmentedPlant(map_stack(model.A, widened), B, E, G, C, model.D, start, model.memory)


def install(form: Stagewise, problem: Problem, model: AugmentedPlant, values: Values) -> Stagewise:
    """The form on the model's states. Their spread is the filter's business."""
    nx, own = problem.nx, problem.augmented.uncertain
    states = [HiddenState(_OWNER)] * (own - nx)
    states += [HiddenState(_OWNER, size=1)] * (model.uncertain - own)
    states += [HiddenState(_OWNER, input=j, age=age) for j, age in model.memory]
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


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    # Late, as the design tries this pass out.
    from polyocp.lowering.design import estimated_model

    return install(form, problem, estimated_model(problem)[0], values)


def back(form: Stagewise, z: Array) -> Array:
    return drop_states(form, z, _OWNER)
