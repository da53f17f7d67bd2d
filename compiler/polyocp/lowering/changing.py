"""The pass for matrices that change at run time: it puts in their values, in a fixed basis."""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering import design, kalman
from polyocp.lowering.factors import weight_roots
from polyocp.lowering.hidden import outputs_on_z
from polyocp.lowering.stagewise import Array, Changing, Filter, Spread, Stagewise, Values
from polyocp.problem import Problem
from polyocp.problem.placement import placement, rows_of
from polyocp.runtime.values import covariances
from polyocp.runtime.values.placement import placed
from polyocp.runtime.values.table import LINEARISED

_placement = design.once(placement)


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    fields = (*problem.runtime, *(LINEARISED if problem.dynamics else ()))
    if not fields:
        return form
    own = {name: getattr(problem, name) for name in ("c", "Q", "R", "QN", "R_du", "Qy")}
    if problem.QN_is_Q and "Q" in values:
        own["QN"] = values["Q"][-1]
    own |= {name: values[name] for name in own if name in values}
    changing = Changing(
        fields,
        **own,
        outputs=outputs_on_z(form, design.estimated_model(problem)[0], values),
        measured=problem.measured,
        moves_cost=problem.cost_changes,
        QN_is_Q=problem.QN_is_Q,
        placement=_placement(problem),
        program=problem.dynamics.program if problem.dynamics else None,
        parameters=problem.parameters,
    )
    form = dataclasses.replace(form, changing=changing)
    if values.keys() & set(LINEARISED):
        form = with_dynamics(form, problem, values)
    if values.keys() & {"Q", "R", "QN"}:
        F, nx = form.F.copy(), problem.nx
        F[:, :nx, :nx] = weight_roots(np.array([*own["Q"], own["QN"]]))
        F[:-1, form.nx :, form.nx :] = weight_roots(own["R"])
        form = dataclasses.replace(form, F=F)
    if "C" in values:
        a = form.rows.a.copy()
        a[:, : problem.nx] += form.rows.outputs @ (values["C"] - problem.C)
        form = dataclasses.replace(form, rows=dataclasses.replace(form.rows, a=a))

    if "E" in fields or "w_cov" in fields:
        roots, pivots, rotations = _roots_of_w(problem, values)
        surprises = design.estimated_model(problem)[0].G[0, problem.nx :]
        changing = dataclasses.replace(changing, w_root=roots, w_pivots=pivots, hidden_G=surprises)
        parts = zip(form.E, roots, rotations, strict=True)
        blocks = (Spread(E @ root[:, : len(rotation)], rotation) for E, root, rotation in parts)
        form = dataclasses.replace(form, spread=(form.spread[0], *blocks), changing=changing)
    return form


def back(form: Stagewise, z: Array) -> Array:
    return z


def with_dynamics(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    assert form.changing is not None
    nx, whole, c = problem.nx, np.concatenate([form.A, form.B, form.E], axis=2), form.c.copy()
    whole[:, :nx, form.augmented_columns] = placed(
        form.changing.placement, rows_of(problem), values
    )
    if "A_p" in values:
        whole[:, :nx, nx : nx + problem.parameters.count] = values["A_p"]
    c[:, :nx] = values.get("c", problem.c)
    A, B, E = np.split(whole, [form.nx, form.nx + form.nu], axis=2)
    return dataclasses.replace(form, A=A, B=B, E=E, c=c)


def _roots_of_w(problem: Problem, values: Values) -> tuple[Array, Array, list[Array]]:
    """A column for each whitened component of W, whatever E and w_cov make of them."""
    whitened = {id(law): law for law in problem.w}
    parts = {key: covariances.whiten(law.coefficients[:, 1:]) for key, law in whitened.items()}
    steps = [parts[id(law)] for law in problem.w]
    given = covariances.cholesky(values["w_cov"]) if "w_cov" in values else [s[0] for s in steps]
    rank = max(int(used.sum()) for _, _, used in steps)
    roots, pivots = np.zeros((problem.N, problem.nw, rank)), np.full((problem.N, rank), problem.nw)
    for k, (root, (_, _, used)) in enumerate(zip(given, steps, strict=True)):
        roots[k, :, : used.sum()], pivots[k, : used.sum()] = root[:, used], np.flatnonzero(used)
    return roots, pivots, [rows[used] for _, rows, used in steps]


def filter_noise(form: Stagewise, steady: Filter) -> Array:
    """For each step, a factor of all that enters the filter's states, under the form's E."""
    changing = form.changing
    if changing is None or changing.w_root is None or changing.hidden_G is None:
        return steady.noise
    G, nx = form.E[:, : steady.states].copy(), form.plant_states
    G[:, nx:] = changing.hidden_G[: steady.states - nx]
    assumed = np.broadcast_to(steady.assumed_noise, (form.N, *steady.assumed_noise.shape))
    return np.dstack([G @ changing.w_root, assumed])


def follow(steady: Filter, form: Stagewise, problem: Problem, values: Values) -> Filter:
    """The spec's filter on the changed plant. A nonlinear one keeps the spec's first error."""
    assert form.changing is not None
    count, nx = steady.states, problem.nx
    steady = dataclasses.replace(steady, noise=filter_noise(form, steady))
    if "C" in values and not steady.reads_state:
        C = steady.C.copy()
        C[:, :nx] = values["C"][list(problem.measured)]
        steady = dataclasses.replace(steady, C=C)
    if form.changing.program is None and values.keys() & {"A", "E", "w_cov", "C"}:
        A, C, unit = form.A[0, :count, :count], steady.C[:, :count], design.typical_sizes(problem)
        settled = kalman.steady_state(A, steady.noise[0], C, steady.sensor_noise[0], unit[:count])
        steady = dataclasses.replace(steady, steady=settled.error, gain=settled.gain)
    return steady
