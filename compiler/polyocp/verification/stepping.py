"""Runs a few samples of `step` beside the same filter in numpy, with one reading missing."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyocp.lowering import kalman
from polyocp.lowering.changing import filter_noise
from polyocp.lowering.estimation import exact_filter
from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.scaling import in_units
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime import internals
from polyocp.runtime.values.value import memory_depth
from polyocp.verification.nonlinear import linearisation_of
from polyocp.verification.rollout import Rollout

_STEPS, _MISSING_AT = 3, 1


def step_errors(
    solver: Any, problem: Problem, form: Stagewise, least_cost: float
) -> Iterator[tuple[str, float]]:
    """Each possible fault, with its relative error. A scaled cost counts from `least_cost` on."""
    library = internals.library_of(solver)
    plain, rng = lower_unscaled(problem, {}), np.random.default_rng(0)
    own, unit, real = form.filter or exact_filter(form), form.units.z, library.real
    count, nx = own.states, problem.nx
    C, A = np.pad(own.C, [(0, 0), (0, form.nx - own.C.shape[1])]), plain.A[0, :count, :count]
    past = np.tile(problem.u_prev, (memory_depth(library.description), 1))
    entering = own.noise[0]
    if now := _linearised(problem, plain.x0, problem.u_prev):
        A, entering = now.A[0, :count, :count], filter_noise(now, own)[0]
    state, error = plain.x0.copy(), own.steady if own.first is None else own.first
    for step in range(_STEPS):
        seen = slice(int(step == _MISSING_AT), None)
        given = step == 0 and own.first is not None  # then there is nothing to predict
        carried, noise = (np.eye(count), own.noise[0, :, :0]) if given else (A, entering)
        correction = kalman.advance(
            error, carried, noise, C[seen, :count], own.sensor_noise[0, seen]
        )
        expected, y = C @ state + own.bias, np.full(len(C), np.nan)
        surprise = correction.root @ rng.standard_normal(len(correction.root))
        y[seen] = (expected[seen] + surprise).astype(real)
        state[:count] += correction.gain @ (y - expected)[seen]
        error = correction.error
        if own.reads_state:
            state[:nx][seen] = y[seen]

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            u = solver.step(y)
        missed = np.abs(solver.estimate - state[:nx]) - 8 * np.finfo(real).eps * np.abs(state[:nx])
        size = np.maximum(unit[:nx], np.abs(state[:nx] - form.units.origin[:nx]))
        yield "has a wrong estimate", float((missed / size).max())
        if solver.status == "optimal":
            yield "returns another input than its plan's", float(any(u != solver.plan.u0))
        if solver.status == "optimal" and form.filter:
            values = {"x0": state[:nx], "hidden": state[nx:count], "error": error, "u_past": past}
            values |= linearisation_of(solver.plan)
            yield from _plan_errors(solver.plan, problem, form, values, least_cost)
        now = _linearised(problem, state, u) or plain
        state, A = now.A[0] @ state + now.B[0] @ u + now.offset[0], now.A[0, :count, :count]
        entering = filter_noise(now, own)[0]
        past = np.vstack([u, past[:-1]])


def _linearised(problem: Problem, state: Array, u: Array) -> Stagewise | None:
    """None for a linear plant, and outside a nonlinear one's domain."""
    if problem.dynamics is None:
        return None
    point = state[None, : problem.nx], u[None], problem.w[0].mean[None]
    stacks = problem.dynamics.linearise(*point)
    if not all(np.isfinite(stack).all() for stack in stacks.values()):
        return None
    return lower_unscaled(problem, {n: np.repeat(m, problem.N, axis=0) for n, m in stacks.items()})


def _plan_errors(
    plan: Any, problem: Problem, form: Stagewise, values: dict[str, Array], least_cost: float
) -> Iterator[tuple[str, float]]:
    now = in_units(lower_unscaled(problem, values), form.units)
    rollout = Rollout(now, plan)
    yield "has a plan that does not follow the filter", rollout.dynamics_error
    yield "has a plan that breaks a constraint", rollout.row_error
    if form.custom is None:
        size = max(abs(rollout.cost), float(np.sum(rollout.residual**2)), least_cost)
        yield "reports a wrong cost", abs(plan.cost / form.units.cost - rollout.cost) / size
