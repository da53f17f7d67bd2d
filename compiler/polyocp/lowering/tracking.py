"""The pass for Qy, and for costs that are measured from the steady-state target."""

from __future__ import annotations

from polyocp.lowering import design, targets
from polyocp.lowering.stagewise import Array, Stagewise, Targets, Values
from polyocp.problem import Problem
from polyocp.runtime.values.table import WEIGHTS


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    designed = _designed(problem)
    if designed is not None and values.keys() & WEIGHTS:
        designed = targets.design(form, problem, problem.augmented.C, None)
    return form if designed is None else targets.aim(form, designed, problem, values)


def back(form: Stagewise, z: Array) -> Array:
    return z


@design.once
def _designed(problem: Problem) -> Targets | None:
    """None where x_ref and u_ref are the form's reference as they stand."""
    plant = design.estimated_model(problem)[0]
    ends_on_inputs = problem.cost_to_go is not None and plant.memory
    if problem.Qy is None and not problem.offset_free and not ends_on_inputs:
        return None
    has_target = problem.offset_free or problem.cost_to_go is not None
    unit = design.typical_sizes(problem) if has_target else None
    return targets.design(design.form_on(problem, plant), problem, plant.C, unit)
