"""A problem as plain data: all that a `Solution` and a generated module need to know of it.

Generated packages and pickled solutions store it, so a change must keep every format readable.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from polyocp.lowering.design import estimated_model
from polyocp.lowering.stagewise import Array, Filter, RowGroup, Stagewise
from polyocp.problem import Problem
from polyocp.problem.constraints.resolving import Resolved

FORMAT = 1


def describe(problem: Problem, form: Stagewise) -> dict[str, Any]:
    """In the user's units. A stack with one entry holds at every step."""
    pairs = list(zip(problem.resolved, form.groups, strict=True))
    blocks = (problem.x0, *problem.w)
    unknown = () if problem.parameters.law is None else (problem.parameters.law,)
    laws = {id(law): law for law in (*blocks, *(problem.v or ()), *unknown)}
    numbers = {key: number for number, key in enumerate(laws)}
    parameters = form.custom.parameters if form.custom else {}
    description: dict[str, Any] = {
        "format": FORMAT,
        **{size: getattr(problem, size) for size in ("N", "nx", "nu", "nw")},
        "state_names": list(problem.state_names),
        "input_names": list(problem.input_names),
        "E": _stack(problem.E),
        "u_prev": problem.u_prev.tolist(),
        "laws": [
            {"basis": law.basis.to_dict(), "coefficients": law.coefficients.tolist()}
            for law in laws.values()
        ],
        "blocks": [numbers[id(law)] for law in blocks],  # X(0)'s law, then each W(k)'s
        "constraints": [_constraint(c, group) for c, group in pairs if not c.is_cost],
        "parameters": {name: list(parameter.shape) for name, parameter in parameters.items()},
        "reads_coefficients": bool(form.custom and form.custom.reads_coefficients),
    }
    if form.price is not None:  # other problems keep their key, and with it their germs
        description["priced"] = True
    if form.filter is not None:
        description["filter"] = _filter(problem, form.filter, numbers)
    if tails := [_constraint(c, group) for c, group in pairs if c.is_cost]:
        description["tail_costs"] = tails
    key = hashlib.sha256(json.dumps(description).encode()).hexdigest()
    for entry, (given, _) in zip(description["constraints"] + tails, pairs, strict=True):
        entry |= {"method": given.method, "reason": given.reason, "joint": given.joint}
        entry["penalties"] = [given.penalty if entry["soft"] else 0, given.quadratic_penalty]
    if problem.parameters:
        description |= _parameters(problem, numbers)
    if problem.dt is not None:
        description["dt"] = problem.dt
    if problem.disturbance_names:
        description["disturbance_names"] = list(problem.disturbance_names)
    if form.changing is not None:
        description |= {"runtime": list(problem.runtime), "nonlinear": form.is_nonlinear}
        if form.has_nonlinear_target:
            description["nonlinear_target"] = True
        description["placement"] = dict(form.changing.placement)
    return description | {"key": key, "outputs": _outputs(problem), **_memory(form)}


def _outputs(problem: Problem) -> dict[str, Any]:
    """C is None for the identity. D has a matrix for U(k), and one for each earlier input."""
    model, nx = problem.augmented, problem.nx
    D = np.zeros((1 + max((age for _, age in model.memory), default=0), *model.D.shape))
    D[0] = model.D
    for state, (j, age) in enumerate(model.memory, start=model.uncertain):
        D[age, :, j] = model.C[:, state]
    return {
        "names": list(problem.output_names),
        "C": None if np.array_equal(problem.C, np.eye(nx)) else problem.C.tolist(),
        "D": D.tolist() if D.any() else [],
        "tracked": problem.Qy is not None,
        "measured": list(problem.measured),
        **({} if problem.outputs is None else {"nonlinear": True}),
        **({} if problem.qy is None else {"priced": True}),
        **({"angles": list(problem.angles)} if problem.angles else {}),
    }


def _parameters(problem: Problem, numbers: dict[int, int]) -> dict[str, Any]:
    own = problem.parameters
    data: dict[str, Any] = {"known": {name: value.tolist() for name, value in own.known.items()}}
    if own.law is not None:
        shapes = {name: list(shape) for name, shape in own.unknown.items()}
        data["unknown"] = {"shapes": shapes, "law": numbers[id(own.law)]}
        data["unknown"]["ranges"] = own.ranges.tolist()
    return data


def _memory(form: Stagewise) -> dict[str, Any]:
    """For each state that holds an input: its index, that input, and the age."""
    held = enumerate(form.hidden, start=form.plant_states)
    return {"memory": [[i, state.input, state.age] for i, state in held if state.age]}


def _filter(problem: Problem, steady: Filter, numbers: dict[int, int]) -> dict[str, Any]:
    model, count = estimated_model(problem)[0], steady.states
    data = {
        "A": _stack(model.A[:, :count, :count]),
        "G": _stack(model.G[:, :count]),
        "C": steady.C[:, :count].tolist(),
        "v": [numbers[id(law)] for law in problem.v or ()],
        "drift": steady.assumed_noise.tolist(),
        **{name: getattr(steady, name).tolist() for name in ("steady", "hidden_error")},
        "past": steady.past,
    }
    if problem.colour is not None:
        last = problem.augmented.uncertain - problem.nx  # among the hidden states
        states = list(range(last - problem.nw, last))
        data["colour"] = {"a": problem.colour.tolist(), "states": states}
    return data


def _stack(values: Array) -> list[Any]:
    return (values[:1] if np.all(values == values[:1]) else values).tolist()


def _constraint(constraint: Resolved, group: RowGroup) -> dict[str, Any]:
    return {
        **{field: getattr(constraint, field) for field in ("label", "named", "polytope", "risk")},
        **{field: getattr(constraint, field).tolist() for field in ("x", "u", "du")},
        **{field: _stack(getattr(constraint, field)) for field in ("lower", "upper")},
        "steps": list(constraint.steps),
        "gamma": list(constraint.gamma),
        "soft": bool(np.isfinite(constraint.penalty)),
        "rows": group.rows.tolist(),
        **({} if constraint.table is None else {"gammas": constraint.factors.tolist()}),
        **({} if constraint.y is None else {"y": constraint.y.tolist()}),
    }
