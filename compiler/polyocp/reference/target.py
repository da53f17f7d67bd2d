"""The steady-state target of a nonlinear plant, by the Newton iteration of nonlinear/target.h."""

from __future__ import annotations

import numpy as np

from polyocp.lowering import design, limiting, linearising
from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.stagewise import Array, Values
from polyocp.problem import Problem

_ROUNDS, _HALVINGS, _SETTLED = 30, 12, 1e-5


def target_values(problem: Problem, x0: Array, values: Values) -> Values:
    """The point "target", for a problem that has one and a state inside the domain."""
    if problem.dynamics is None or not (problem.offset_free and problem.cost_changes):
        return {}

    def is_inside(point: Array) -> bool:
        found = linearising.linearisation(problem, np.tile(point, (problem.N + 1, 1)), values)
        return all(np.isfinite(stack).all() for stack in found.values())

    sizes = design.typical_sizes(problem)
    unit = np.append(sizes[: problem.nx], sizes[-problem.nu :])
    is_tracked = values.get("Q", problem.Q)[0].any(axis=0) & (not problem.tracks_outputs)
    states = np.where(is_tracked, values.get("x_ref", problem.x_ref)[0], x0), x0
    starts = (np.append(x, u) for x in states for u in problem.dynamics.program.inputs)
    point = next(filter(is_inside, starts), None)
    if point is None:
        return {}
    share, last = 1.0, np.inf
    for _ in range(_ROUNDS - 1):
        given = {**values, "x0": x0, "target": point}
        move = limiting.first_target(lower_unscaled(problem, given), problem, given) - point
        if not (size := np.abs(move / unit).max()) > _SETTLED:
            break
        share, last = share / 2 if size >= last else min(2 * share, 1), size
        trials = (point + share / 2**halvings * move for halvings in range(_HALVINGS))
        if (moved := next(filter(is_inside, trials), None)) is None:
            break
        point = moved
    return {"target": point}
