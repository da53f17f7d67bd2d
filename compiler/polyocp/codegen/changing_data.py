"""The tables and sizes in C of matrices that change, and of a nonlinear plant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyocp.codegen.tables import Table, stages
from polyocp.lowering.stagewise import Stagewise
from polyocp.runtime.values.table import PLANT, WEIGHTS


def macros(form: Stagewise) -> dict[str, tuple[int, str]]:
    own = form.changing
    values: dict[str, tuple[int, str]] = {
        "PLANT_CHANGES": (form.changes(*PLANT), "whether A, B, c, E or w_cov may"),
        "NOISE_CHANGES": (form.changes("E", "w_cov"), "whether E or w_cov may"),
        "B_ACTS_LATE": (_acts_late(form), "whether a B that changes multiplies earlier inputs"),
        "NONLINEAR": (form.is_nonlinear, "whether A, B, c and E follow from f"),
    }
    if own is not None:
        values["QN_IS_Q"] = own.QN_is_Q, "whether the spec leaves it out"
        values["HAS_ORIGIN"] = bool(form.units.origin.any()), "whether it is not zero"
    if own is not None and own.w_root is not None:
        values["W_RANK"] = own.w_root.shape[2], "the most whitened components that W has"
    return {name: (int(value), comment) for name, (value, comment) in values.items()}


def _acts_late(form: Stagewise) -> bool:
    return form.changing is not None and form.changes("B") and any(form.changing.ages)


def tables(form: Stagewise) -> Iterator[Table]:
    if (own := form.changing) is None:
        return
    states = form.plant_states
    if form.changes(*PLANT):
        yield stages("spec_dynamics", np.concatenate([form.A, form.B], axis=2), "[A B], scaled")
        yield stages("spec_c", own.c, "Not scaled")
    if _acts_late(form):
        yield Table("late_columns", np.array(form.columns_of_B), "Where B lies in [A B]")
    if own.w_root is not None and own.w_pivots is not None:
        yield stages("spec_w_root", own.w_root, "Columns of Cholesky's factor of W's covariance")
        yield stages("w_pivots", own.w_pivots, "Which columns those are")
    if form.changes(*WEIGHTS):
        yield stages("spec_Q", own.Q, "Not scaled")
        yield stages("spec_R", own.R, "Not scaled")
        yield Table("spec_QN", own.QN, "Not scaled")
        scale = form.units.z / np.sqrt(form.units.cost)
        F = form.F if form.targets is None else form.targets.plain_F * scale
        rates = F[:-1, states : form.nx, states:]
        yield stages("rate_root", rates, "Of R_du, on the hidden states and the inputs, scaled")
    if own.program is not None:
        yield Table("slope_row", own.program.entries[0], "Of each entry of f's Jacobian")
        yield Table("slope_column", own.program.entries[1], "Of each entry, in (x, u, w)")
        yield Table("cold_inputs", own.program.inputs, "To linearise at without a plan, not scaled")


def stack_numbers(form: Stagewise) -> int:
    """What the setters, the filter and the integrator add to the stack, at most."""
    if form.changing is None:
        return 0
    size, program = form.nx + form.nu + form.E.shape[2] + 4, form.changing.program
    return 8 * size**2 + (len(program.slopes) if program else 0)
