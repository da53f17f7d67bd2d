"""The pass for Qy, and for costs that are measured from the plant's point of rest."""

from __future__ import annotations

from polyocp.lowering import design, targets
from polyocp.lowering.stagewise import Array, Stagewise, Values
from polyocp.problem import Problem
from polyocp.runtime._matrices import WEIGHTS


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    designed = design.tracking(problem)
    if designed is not None and values.keys() & WEIGHTS:
        designed = targets.design(form, problem, problem.augmented.C, None)
    return form if designed is None else targets.aim(form, designed, problem, values)


def back(form: Stagewise, z: Array) -> Array:
    return z
