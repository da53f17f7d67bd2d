"""A nonlinear plant's linearisation at its steady-state target, from which that target follows."""

from __future__ import annotations

import numpy as np

from polyocp.lowering import changing, linearising, outputs
from polyocp.lowering.stagewise import Stagewise, Values
from polyocp.problem import Problem


def at_target(form: Stagewise, problem: Problem, values: Values) -> tuple[Stagewise, Values]:
    """The form and the values with the linearisation at the point "target", which is (x, u).

    Without one, they are as they were. The dynamics are those of step 0 throughout.
    """
    if "target" not in values:
        return form, values
    plan, first = np.tile(values["target"], (form.N + 1, 1)), {"w_mean": form.w_mean[0]}
    found = linearising.linearisation(problem, plan, {**values, **first})
    for name in found.keys() - {"H"}:
        found[name] = np.broadcast_to(found[name][0], found[name].shape)
    resting = {**values, **found}
    if problem.outputs is not None:
        form = outputs.with_rows(form, problem, values, resting)
    return changing.with_dynamics(form, problem, resting), resting
