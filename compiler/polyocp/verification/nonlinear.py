"""Checks what a nonlinear plant adds: the generated model, and that solves end on a fixed point.

Each case then becomes its last linearisation, which is judged as a linear problem is.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from polyocp.lowering import linearising
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.scaling import in_units
from polyocp.lowering.stagewise import Array
from polyocp.problem import Problem
from polyocp.problem.nonlinear import tracing
from polyocp.problem.nonlinear.dynamics import Dynamics
from polyocp.problem.nonlinear.flow import flow
from polyocp.reference import iteration
from polyocp.runtime import internals
from polyocp.runtime.solutions.solution import SolveError
from polyocp.runtime.values import updates
from polyocp.verification.errors import CompileError
from polyocp.verification.states import Case

# In double and in single precision. Matrices are taken one last step of the iteration away.
_VALUES, _MATRICES = (1e-7, 1e-3), (1e-2, 2e-1)


def linearisation_of(solution: Any) -> dict[str, Array]:
    """Empty for a linear plant."""
    values = internals.values_in(solution) if solution.linearisations else {}
    return {name: values[name] for name in linearising.KEYS if name in values}


def linearised_cases(module: ModuleType, problem: Problem, cases: list[Case]) -> list[Case]:
    """Those on which the solver comes to a verdict. At the spec's own state it must."""
    description, kept = describe(problem, cases[0].form), []
    for case in cases:
        solver = module.Solver()
        solver.update(**case.updates)
        solution, values = solver.solve(case.x), updates.check(description, **case.updates)
        if solution.status not in ("optimal", "infeasible"):
            if case is cases[0]:
                raise CompileError(
                    f"Verification failed at the spec's x0. {SolveError(solution)}. A shorter "
                    "horizon, a larger R or soft constraints may help; --no-verify compiles anyway."
                )
            continue
        if solution.status == "optimal":
            plant, library = iteration.plant_of(problem, values), internals.library_of(solver)
            for fault, error, allowed in _errors(library, plant, solution):
                if not error <= allowed[library.real == np.float32]:
                    raise CompileError(
                        f"Verification failed. At x = {case.x.tolist()}, {fault}: a relative "
                        f"error of {error:.1e}."
                    )
        linearisation, units = linearisation_of(solution), case.form.units
        form = in_units(lower_unscaled(problem, values | linearisation), units)
        kept.append(Case(dataclasses.replace(form, x0=case.form.x0), case.updates, linearisation))
    return kept


def _errors(
    library: Any, plant: iteration.Plant, solution: Any
) -> Iterator[tuple[str, float, tuple[float, float]]]:
    dynamics, nx = plant.problem.dynamics, plant.problem.nx
    assert dynamics is not None
    plan = iteration.plan_of(*(part[..., 0] for part in internals.planned(solution)))
    scale, rng = plant.scale(plan), np.random.default_rng(0)
    rounding = 64 * np.finfo(library.real).eps * np.abs(plan[:, :nx]).max(axis=0)

    def relative(error: Array) -> float:
        return float(np.max((np.abs(error) - rounding) / scale[:nx]))

    for k in np.unique(np.linspace(0, len(plan) - 2, 4).astype(int)):
        spread = plant.problem.w[k].coefficients[:, 1:]
        w = plant.w_mean[k].copy()
        w[: len(spread)] += spread @ rng.uniform(-1, 1, spread.shape[1])
        x, u = np.split(plan[k], [nx])
        if np.isfinite(expected := _by_the_users_function(dynamics, x, u, w)).all():
            error = relative(_generated(library, x, u, w) - expected)
            yield "the generated model differs from f", error, _VALUES

    defect = plant.defect(plan)
    yield "the plan misses the model", relative(defect), _VALUES
    yield "the solver reports a wrong defect", relative(solution.defect - defect), _VALUES
    own, true = linearisation_of(solution), plant.linearise(plan)
    effect = np.abs(true["E"] / scale[:nx, None]).max(axis=(0, 1))
    units = {
        "A": scale[:nx],
        "B": scale[nx:],
        "E": 1 / np.where(effect, effect, 1),
        "A_p": np.ones(1),
    }
    for name, unit in ((name, unit) for name, unit in units.items() if name in true):
        found, expected = (stacks[name] * unit / scale[:nx, None] for stacks in (own, true))
        errors = np.abs(found - expected).max(axis=(1, 2)) / max(np.abs(expected).max(), 1e-6)
        # The median, as a plan may lie on a kink of f at some steps.
        yield f"the solver's {name} is not f's Jacobian", float(np.median(errors)), _MATRICES
    if "H" in true:
        yield from _output_errors(library, plant, plan, own["H"], true["H"])


def _output_errors(
    library: Any, plant: iteration.Plant, plan: Array, own: Array, true: Array
) -> Iterator[tuple[str, float, tuple[float, float]]]:
    """Two linearisations of the outputs: the solver's last, and that along its plan."""
    problem, rest = plant.problem, np.eye(own.shape[2] - plan.shape[1])[-1]
    points = np.hstack([plan, np.tile(rest, (len(plan), 1))])
    unit = np.append(plant.scale(plan), 1 - rest)
    sizes = np.abs(true).max(axis=0) @ unit + np.abs(problem.C) @ unit[: problem.nx] + 1e-300
    terms = np.einsum("kij,kj->ki", np.abs(true), np.abs(points))
    missed = np.abs(np.einsum("kij,kj->ki", own - true, points))
    missed = (missed - 64 * np.finfo(library.real).eps * terms) * problem.planned_outputs
    yield "the plan's outputs miss the function", float((missed / sizes).max()), _VALUES
    errors = (np.abs(own - true) @ unit / sizes).max(axis=1)
    yield "the solver's slopes are not the outputs' Jacobian", float(np.median(errors)), _MATRICES


def _by_the_users_function(dynamics: Dynamics, x: Array, u: Array, w: Array) -> Array:
    f, program = dynamics.f, dynamics.program
    if f is None:  # a pickle has the traced one alone
        return np.array(dynamics.advance(x.tolist(), u.tolist(), w.tolist()))
    if program.dt is None:
        return tracing.evaluate(f, x, u, w)

    def slopes(points: Array) -> tuple[Array, Array]:
        return tracing.evaluate(f, points[0, : len(x)], u, w)[None], dynamics.slopes(points)[1]

    return np.asarray(flow(slopes, np.concatenate([x, u, w])[None], program.dt)[0][0])


def _generated(library: Any, x: Array, u: Array, w: Array) -> Array:
    following = np.empty(len(x))
    library.host.polyocp_advance(*map(library.pointer, (x, u.astype(library.real), w, following)))
    return following
