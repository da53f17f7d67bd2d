"""The pass for dead times, coloured disturbances and offset_free: it adds their states."""

from __future__ import annotations

from polyocp.lowering.design import estimated_model
from polyocp.lowering.hidden import drop_states, on_augmented_states
from polyocp.lowering.stagewise import AUGMENTING, Array, Stagewise, Values
from polyocp.problem import Problem


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    return on_augmented_states(form, problem, estimated_model(problem)[0], values)


def back(form: Stagewise, z: Array) -> Array:
    return drop_states(form, z, AUGMENTING)
