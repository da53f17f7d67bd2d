"""Puts a solver's plans before the judge, as plain data, and refuses what it finds wrong."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime import internals
from polyocp.runtime.solutions import joint
from polyocp.verification.errors import CompileError
from polyocp.verification.judge import Errors, Judge, Plan, Source, Typical
from polyocp.verification.nonlinear import linearisation_of
from polyocp.verification.states import Case

# The judge measures an error by sizes of its own, which may be smaller than an engine's units.
_BESIDE_THE_ENGINE = 10
_SQUARINGS = 30


def judge_plans(
    problem: Problem,
    solved: Sequence[tuple[Case, Any]],
    solver: Any,
    form: Stagewise,
    tolerance: float,
    least_cost: float,
) -> dict[str, Any]:
    """What was judged. `solver` is fresh, and `tolerance` and `least_cost` are its engine's."""
    judge = Judge(problem, stated_sizes(form), _BESIDE_THE_ENGINE * tolerance, least_cost)
    largest = [0.0]

    def require(errors: Errors, place: str = "") -> None:
        for fault, error in errors:
            if not error <= judge.tolerance:
                raise CompileError(
                    f"Verification failed. {place}{'in' if place else 'In'} the spec's own terms, "
                    f"{fault}: a relative error of {error:.1e}, where {judge.tolerance:.0e} is "
                    "allowed. The solver does not solve the problem that the spec states."
                )
            largest.append(error)

    def step(readings: Array) -> tuple[Array, Plan | None]:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            solver.step(readings)
        return solver.estimate, plan_of(solver.plan) if solver.status == "optimal" else None

    require(judge.plant_errors())
    for case, solution in solved:
        require(judge.plan_errors(case.x, case.updates, plan_of(solution)), f"{case.place}, ")
    require(judge.step_errors(step))
    return {
        "plans": len(solved),
        "tolerance": judge.tolerance,
        "worst_error": max(largest),
        "unjudged": list(judge.unjudged),
    }


def stated_sizes(form: Stagewise) -> Typical:
    units = form.units
    return Typical(units.z[: form.plant_states], units.z[form.nx :], units.cost)


def plan_of(solution: Any) -> Plan:
    sources: dict[str, list[Source]] = {"w": [], "v": []}
    description = dict(internals.description_of(solution))
    blocks = joint.blocks(description, internals.values_in(solution))
    for block, terms in joint.placed(blocks):
        if block.role in sources and block.step >= 0:
            sources[block.role].append(Source(block.step, terms, block.spread))
    reports = solution.constraints
    parameters = joint.parameter_states(description, blocks, internals.values_in(solution))
    carried, lasting = _hidden_pushes(solution, description, blocks, len(parameters))
    return Plan(
        x=solution.x,
        u=solution.u,
        y=solution.y,
        cost=solution.cost,
        margins={label: report.margin for label, report in reports.items()},
        prices={label: report.price for label, report in reports.items()},
        w=sources["w"],
        v=sources["v"],
        carried=carried,
        lasting=lasting,
        parameters=parameters,
        linearisation=linearisation_of(solution),
    )


def _hidden_pushes(
    solution: Any, description: dict[str, Any], blocks: list[joint.Block], unknown: int
) -> tuple[Array | float, Array | float]:
    """A plan's `carried` and `lasting`, by the model in the solver's filter."""
    model, nx = description.get("filter"), description["nx"]
    if model is None or len(model["steady"]) == nx:
        return 0.0, 0.0
    A, G, count = np.array(model["A"]), np.array(model["G"]), len(model["steady"])
    hidden = np.zeros((len(solution.x), count - nx, solution.x.shape[2]))
    hidden[0] = joint.follow_filter(description | {"nx": count}, blocks)[1][0, nx:]
    hidden[0, :unknown] = 0  # the parameters come first, and the spec does state those
    entering = np.zeros((len(solution.u), count, solution.x.shape[2]))
    is_stated = np.zeros(solution.x.shape[2], bool)
    for block, terms in joint.placed(blocks):
        if block.step >= 0 and block.role == "w":
            entering[block.step, :, terms] = joint.at_step(G, block.step) @ block.spread
            is_stated[terms] = True
        elif block.step >= 0 and block.role == "assumed":
            entering[block.step, :, terms] = block.spread
    for k, gained in enumerate(entering):
        hidden[k + 1] = A[0, nx:, nx:] @ hidden[k] + gained[nx:]
    effect = A[np.minimum(np.arange(len(hidden)), len(A) - 1), :nx, nx:]
    # Only a pole at 1 is left in the powers of this mean.
    kept = np.linalg.matrix_power((np.eye(count - nx) + A[0, nx:, nx:]) / 2, 2**_SQUARINGS)
    return (effect[:-1] @ hidden[:-1] + entering[:, :nx]) * ~is_stated, effect @ kept @ hidden
