"""The pass for matrices that change at run time: it puts in their values, in a fixed basis."""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering import kalman
from polyocp.lowering.factors import weight_roots
from polyocp.lowering.stagewise import Array, Changing, Filter, Spread, Stagewise, Values
from polyocp.problem import Problem
from polyocp.runtime.values import covariances
from polyocp.runtime.values.table import LINEARISED, PLANT, WEIGHTS


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    fields = (*problem.runtime, *(LINEARISED if problem.dynamics else ()))
    if not fields:
        return form
    nx, own = problem.nx, {name: getattr(problem, name) for name in (*LINEARISED, "Q", "R", "QN")}
    if problem.QN_is_Q and "Q" in values:
        own["QN"] = values["Q"][-1]
    own |= {name: values[name] for name in own if name in values}
    ages = tuple(problem.augmented.acting_ages(nx) or ())
    changing = Changing(fields, own["c"], own["Q"], own["R"], own["QN"], problem.QN_is_Q, ages)
    form = dataclasses.replace(form, changing=changing)
    if "B" in values:
        whole = np.concatenate([form.A, form.B], axis=2)
        whole[:, :nx, form.columns_of_B] = own["B"]
        form = dataclasses.replace(form, A=whole[..., : form.nx], B=whole[..., form.nx :])
    for name in values.keys() & {"A", "c", "E"}:
        whole = getattr(form, name).copy()
        whole[tuple(map(slice, own[name].shape))] = own[name]
        form = dataclasses.replace(form, **{name: whole})
    if values.keys() & WEIGHTS:
        F = form.F.copy()
        F[:, :nx, :nx] = weight_roots(_symmetric(np.array([*own["Q"], own["QN"]])))
        F[:-1, form.nx :, form.nx :] = weight_roots(_symmetric(own["R"]))
        form = dataclasses.replace(form, F=F)

    if "E" in fields or "w_cov" in fields:
        roots, pivots, rotations = _roots_of_w(problem, values)
        changing = dataclasses.replace(changing, w_root=roots, w_pivots=pivots)
        parts = zip(form.E, roots, rotations, strict=True)
        blocks = (Spread(E @ root[:, : len(rotation)], rotation) for E, root, rotation in parts)
        form = dataclasses.replace(form, spread=(form.spread[0], *blocks))
    if problem.dynamics is not None:
        changing = dataclasses.replace(changing, program=problem.dynamics.program)
    return dataclasses.replace(form, changing=changing)


def back(form: Stagewise, z: Array) -> Array:
    return z


def _symmetric(stack: Array) -> Array:
    return (stack + stack.swapaxes(1, 2)) / 2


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


def follow(steady: Filter, form: Stagewise, values: Values, unit: Array) -> Filter:
    """The spec's filter on the changed plant. A nonlinear one keeps the spec's first error."""
    assert form.changing is not None
    count = steady.states
    if form.changing.w_root is not None:
        assumed_noise = np.broadcast_to(steady.assumed_noise, (form.N, *steady.assumed_noise.shape))
        noise = np.dstack([form.E[:, :count] @ form.changing.w_root, assumed_noise])
        steady = dataclasses.replace(steady, noise=noise)
    if form.changing.program is None and values.keys() & set(PLANT) - {"B", "c"}:
        A, C = form.A[0, :count, :count], steady.C[:, :count]
        settled = kalman.steady_state(A, steady.noise[0], C, steady.sensor_noise[0], unit[:count])
        steady = dataclasses.replace(steady, steady=settled.error, gain=settled.gain)
    return steady
