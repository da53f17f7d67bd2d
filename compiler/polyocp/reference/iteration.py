"""The reference solve of a nonlinear plant: the iteration of linearising.h, on the cone program."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.lowering import linearising
from polyocp.lowering.pipeline import lower
from polyocp.lowering.stagewise import Array, Values
from polyocp.problem import Problem
from polyocp.runtime.solutions.solution import Solution

# All as in linearising.h.
TOLERANCE, MOST_LINEARISATIONS, MOST_FAILURES, MOST_HALVINGS = 1e-8, 200, 10, 16
FUNNEL, NEAR, SHORTEST, LONGEST = 0.25, 0.01, 1 / 64, 4.0

# Solves a linearisation. Without an optimum, it may still propose a plan (x, u) to move towards.
Solve = Callable[[Values], tuple[Solution, Array | None]]


@dataclasses.dataclass(frozen=True)
class Plant:
    """A plan has a row (x, u) for each of the N + 1 steps; the last input is never read."""

    problem: Problem
    w_mean: Array  # followed by the parameters
    unit: Array
    values: Values

    def linearise(self, plan: Array) -> dict[str, Array]:
        return linearising.linearisation(self.problem, plan, self.values)

    def defect(self, plan: Array) -> Array:
        """For each state, the most by which a step misses the model. NaN outside its domain."""
        assert self.problem.dynamics is not None
        following, jacobian = self.problem.dynamics.step(np.hstack([plan[:-1], self.w_mean]))
        missed = np.abs(following - plan[1:, : self.problem.nx]).max(axis=0)
        is_inside = linearising.is_in_the_outputs_domain(self.problem, plan, self.values)
        return missed if is_inside and np.isfinite(jacobian).all() else missed * np.nan

    def scale(self, plan: Array) -> Array:
        """Each entry's typical value, or its range over the plan."""
        return np.maximum(self.unit, np.ptp(plan, axis=0))

    def miss(self, plan: Array) -> float:
        return float((self.defect(plan) / self.scale(plan)[: self.problem.nx]).max())


def plant_of(problem: Problem, values: Values) -> Plant:
    form = lower(problem)
    unit = np.delete(form.units.z, slice(problem.nx, form.nx))
    return Plant(problem, linearising.arguments(problem, values)[:-1], unit, values)


def plan_of(x: Array, u: Array) -> Array:
    return np.hstack([x, np.vstack([u, u[-1:]])])


def iterate(problem: Problem, x0: Array, values: Values, solve: Solve) -> dict[str, Any]:
    """The last linearisation's `solution`, if any, with the iteration's status and its measures."""
    assert problem.dynamics is not None
    plant, most = plant_of(problem, values), values.get("max_linearisations") or MOST_LINEARISATIONS
    held = (np.tile([*x0, *u], (problem.N + 1, 1)) for u in problem.dynamics.program.inputs)
    point = next((plan for plan in held if np.isfinite(plant.miss(plan))), None)
    if point is None:
        return {"solution": None, "status": "invalid_input", "linearisations": 0}
    length, last, last_step, last_size, failures = 1.0, "", 0 * point, np.inf, 0
    for count in range(1, most + 1):
        solution, plan = solve(plant.linearise(point))
        ended = {"solution": solution, "status": solution.status, "linearisations": count}
        if solution.status == "infeasible" and plant.miss(point) > FUNNEL:
            ended["status"] = "not_converged"
        failures += solution.status != "optimal"
        if plan is None or failures > MOST_FAILURES:
            return ended
        step = (plan - point) / plant.scale(plan)
        size = float(np.abs(step).max())
        if solution.status == "optimal":
            ended["defect"] = plant.defect(plan)
            is_near = size**2 <= TOLERANCE and plant.miss(plan) <= TOLERANCE
            if is_near and (size <= 10 * TOLERANCE or size >= last_size or count == most):
                return ended
            ended["status"] = "not_converged"
        elif size < NEAR:
            return ended
        length = _next_length(length, last_step, step, size) if solution.status == last else 1.0
        last, last_step, last_size = solution.status, step, size
        allowed = max(plant.miss(point), FUNNEL)
        for _ in range(MOST_HALVINGS):
            if plant.miss(trial := point + length * (plan - point)) <= allowed:
                break
            length /= 2
        else:
            return ended | {"status": "not_converged"}
        point = trial
    return ended


def _next_length(length: float, last: Array, step: Array, size: float) -> float:
    """Aitken's: that which would end the iteration if the last two steps told all."""
    change = step - last
    slope = -float(np.vdot(last, change))
    if slope <= 0:
        return min(2 * length, 1.0)
    best = length * slope / float(np.vdot(change, change))
    return min(max(best, SHORTEST), LONGEST if size < NEAR else 1.0)
