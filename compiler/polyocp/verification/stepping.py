"""Runs a few samples of `step` beside the same filter in numpy, with one reading missing."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.scaling import in_units
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime import internals
from polyocp.runtime.values.value import memory_depth
from polyocp.verification.nonlinear import linearisation_of
from polyocp.verification.rollout import Rollout
from polyocp.verification.twin_filter import TwinFilter

_STEPS, _MISSING_AT = 3, 1
# Under error control the two filters integrate differently. The solver's is held to this share of a
# typical value in a sample, and its tangents to a small part of this share of a deviation.
_OF_TYPICAL, _OF_DEVIATION = 1e-5, 1e-2


def step_errors(
    solver: Any, problem: Problem, form: Stagewise, least_cost: float
) -> Iterator[tuple[str, float]]:
    """Each possible fault, with its relative error. A scaled cost counts from `least_cost` on."""
    library, rng = internals.library_of(solver), np.random.default_rng(0)
    twin, unit, real = TwinFilter(problem, form), form.units.z, library.real
    count, nx = twin.own.states, problem.nx
    program = problem.dynamics.program if problem.dynamics else None
    is_controlled = program is not None and program.dt is not None and program.method != "fixed"
    past = np.tile(problem.u_prev, (memory_depth(library.description), 1))
    for step in range(_STEPS):
        y = twin.likely_readings(past[0], slice(int(step == _MISSING_AT), None), rng)
        y = y.astype(real).astype(float)
        state, error = twin.take(past[0], y)

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            u = solver.step(y)
        missed = np.abs(solver.estimate - state[:nx]) - 8 * np.finfo(real).eps * np.abs(state[:nx])
        size = np.maximum(unit[:nx], np.abs(state[:nx] - form.units.origin[:nx]))
        deviation = np.linalg.norm(error, axis=1)
        allowed = is_controlled * (_OF_TYPICAL * unit[:count] + _OF_DEVIATION * deviation)
        yield "has a wrong estimate", float(((missed - allowed[:nx]) / size).max())
        if problem.parameters.count:
            yield (
                "has learnt wrong parameters",
                _parameter_error(solver, problem, state, deviation, allowed),
            )
        if solver.status == "optimal":
            yield "returns another input than its plan's", float(any(u != solver.plan.u0))
        if solver.status == "optimal" and form.filter:
            values = {"x0": state[:nx], "hidden": state[nx:count], "error": error, "u_past": past}
            if is_controlled:  # the plan must follow the solver's own filter in full
                own = internals.values_in(solver.plan)
                values |= {"x0": solver.estimate, "hidden": own["hidden"], "error": own["error"]}
                missed = np.abs(np.linalg.norm(own["error"], axis=1) - deviation) - allowed
                yield "has a wrong error of its estimate", float((missed / unit[:count]).max())
            values |= linearisation_of(solver.plan)
            yield from _plan_errors(solver.plan, problem, form, values, least_cost)
        past = np.vstack([u, past[:-1]])


def _parameter_error(
    solver: Any, problem: Problem, state: Array, deviations: Array, allowed: Array
) -> float:
    """Beyond what is `allowed`, and beside the deviations of their laws."""
    parameters, own = problem.parameters, problem.nx + np.arange(problem.parameters.count)
    mean, deviation = np.hstack(
        [np.reshape(p, (2, -1)) for p in solver.parameter_estimates.values()]
    )
    rounding = 8 * np.finfo(internals.library_of(solver).real).eps * np.abs(mean)
    expected = parameters.means[: len(own)] + parameters.deviations * state[own]
    missed = np.abs(mean - expected) - rounding
    missed += np.abs(deviation - parameters.deviations * deviations[own])
    return float((missed / parameters.deviations - allowed[own]).max())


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
