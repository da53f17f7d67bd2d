"""The steady filter's part of each step, with which the C follows only an error's excess."""

from __future__ import annotations

import numpy as np

from polyocp.codegen.tables import Table, stages_and_final
from polyocp.lowering import kalman
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.runtime.values.table import PLANT

# The most that one step may change a steady covariance by, beside its states' deviations.
_FIXED_POINT = 1e-11


def excess_tables(form: Stagewise, named: dict[str, Array]) -> list[Table]:
    """From the filter's tables, by name. None unless the steady error holds at every step."""
    stacks = [named[name] for name in ("filter_dynamics", "filter_noise", "sensor_noise")]
    varies = form.changes(*PLANT) or any(len(stack) > 1 for stack in stacks)
    if form.filter is None or form.custom or varies:  # a custom term reads the whole error
        return []
    (A,), (noise,), (sensor_noise,) = stacks
    steady, size, count = named["steady_error"], named["steady_size"], len(A)
    step = kalman.advance(steady, A, noise, named["sensors"][:, :count], sensor_noise)
    change = (step.error @ step.error.T - steady @ steady.T) / np.outer(size, size)
    has_room = len(step.root) <= noise.shape[1] + sensor_noise.shape[1]  # in a Correction
    if not (np.diag(step.root).all() and has_room and np.abs(change).max() <= _FIXED_POINT):
        return []
    moves = np.vstack([step.root, step.moves]).T
    tables = [Table("steady_moves", moves, "Of the readings and the states, by each innovation")]
    if form.has_floors:
        floors = np.sum((form.rows.a[:, :count] @ steady) ** 2, axis=1)
        tables.append(Table("steady_floor", floors, "Each row's variance by the steady error"))
    costs = np.sum((form.F[:, :, :count] @ steady) ** 2, axis=(1, 2))
    return [*tables, stages_and_final("steady_cost", costs, "Of that error, by the spec's weights")]
