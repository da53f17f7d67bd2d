"""The pass for Qy, and for costs that are measured from the steady-state target."""

from __future__ import annotations

from polyocp.lowering import design
from polyocp.lowering.stagewise import Array, Stagewise, Targets, Values
from polyocp.lowering.target import costs
from polyocp.lowering.target.resting import at_target
from polyocp.problem import Problem


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    if not problem.folds_references:
        return form
    is_changed = form.cost_changes and values.keys() & {*problem.runtime, "H", "target"}
    targets = _designed(form, problem, values) if is_changed else spec_targets(problem)
    return costs.aim(form, targets, problem, values)


def back(form: Stagewise, z: Array) -> Array:
    return z


@design.once
def spec_targets(problem: Problem) -> Targets:
    return _designed(design.form_on(problem, design.estimated_model(problem)[0]), problem, {})


def _designed(form: Stagewise, problem: Problem, values: Values) -> Targets:
    unit = design.typical_sizes(problem) if problem.has_target else None
    form, resting = at_target(form, problem, values)
    return costs.design(form, problem, design.estimated_model(problem)[0], unit, values, resting)
