"""The pass for rate limits and rate costs: U(k−1) becomes a state, for the inputs that need it."""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering.factors import weight_roots
from polyocp.lowering.hidden import add_states, drop_states, earlier_inputs
from polyocp.lowering.stagewise import Array, HiddenState, Stagewise, Values
from polyocp.problem import Problem

_OWNER = "rates"


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    weighed = problem.R_du.any(axis=(0, 1)) | ("R_du" in problem.runtime)
    uses = [weighed, *(c.du.any(axis=0) for c in problem.resolved)]
    inputs = np.flatnonzero(np.any(uses, axis=0))
    if not len(inputs):
        return form
    held = [(state.input, state.age) for state in form.hidden]
    new = [(j, 1) for j in inputs.tolist() if (j, 1) not in held]  # a dead time keeps the others
    entries = np.eye(form.nx + len(new) + form.nu)
    present = entries[-form.nu :]
    before = [form.plant_states + [*held, *new].index((j, 1)) for j in inputs.tolist()]
    rate = present[inputs] - entries[before]
    if new:
        states = [HiddenState(_OWNER, input=j, age=1) for j, _ in new]
        dynamics = present[[j for j, _ in new]]
        form = add_states(form, states, dynamics, earlier_inputs(problem, values, new))

    F, a = form.F.copy(), form.rows.a.copy()
    unused = slice(form.nx - len(inputs), form.nx)
    F[:-1, unused] = (
        weight_roots(values.get("R_du", problem.R_du)[:, inputs[:, None], inputs]) @ rate
    )
    for constraint, group in zip(problem.resolved, form.groups, strict=True):
        a[group.rows] += constraint.du[:, inputs] @ rate
    return dataclasses.replace(form, F=F, rows=dataclasses.replace(form.rows, a=a))


def back(form: Stagewise, z: Array) -> Array:
    return drop_states(form, z, _OWNER)
