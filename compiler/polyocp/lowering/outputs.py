"""The pass for outputs that are nonlinear or have a price.

Each step has its own linearisation Y(k) = slopes z + offset, which the rows and the prices get
here. The passes for Qy and for the sensors read it later.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering import design
from polyocp.lowering.hidden import outputs_along
from polyocp.lowering.stagewise import Array, OutputMap, Stagewise, Values
from polyocp.problem import Problem


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    if problem.outputs is None and problem.qy is None:
        return form
    model = design.estimated_model(problem)[0]
    slopes, offsets = outputs_along(form, problem, model, values)
    if problem.outputs is not None:
        form = with_rows(form, problem, {}, values)
    qy = None
    if problem.qy is not None and form.price is not None:
        qy = np.array(values.get("qy", problem.qy))
        qy[-1] *= not model.D.any()  # with feed-through there is no Y(N)
        form = dataclasses.replace(
            form,
            price=form.price + np.einsum("ki,kij->kj", qy, slopes),
            constant=form.constant + float(np.sum(qy * offsets)),
        )
    program = None if problem.outputs is None else problem.outputs.program
    outputs = OutputMap(slopes, offsets, qy, program, problem.planned_outputs, bool(model.D.any()))
    return dataclasses.replace(form, outputs=outputs)


def back(form: Stagewise, z: Array) -> Array:
    return z


def with_rows(form: Stagewise, problem: Problem, before: Values, values: Values) -> Stagewise:
    """The rows have the linearisation of `before`, and get what that of `values` adds to it."""
    model, rows = design.estimated_model(problem)[0], form.rows
    own, former = (outputs_along(form, problem, model, given) for given in (values, before))
    slopes, offsets = ((new - old)[rows.step] for new, old in zip(own, former, strict=True))
    move = np.einsum("mi,mi->m", rows.outputs, offsets)
    a = rows.a + np.einsum("mi,mij->mj", rows.outputs, slopes)
    rows = dataclasses.replace(rows, a=a, lower=rows.lower - move, upper=rows.upper - move)
    return dataclasses.replace(form, rows=rows)
