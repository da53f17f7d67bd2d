"""The tables and sizes in C of matrices that change, and of a nonlinear plant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyocp.codegen import nonlinear_data
from polyocp.codegen.tables import Macros, Table, stages, stages_and_final
from polyocp.lowering.factors import weight_roots
from polyocp.lowering.stagewise import Array, Changing, Stagewise
from polyocp.runtime.values.placement import quadrature
from polyocp.runtime.values.table import PLANT


def macros(form: Stagewise) -> Macros:
    own = form.changing
    values: Macros = {
        "PLANT_CHANGES": (form.changes(*PLANT), "whether A, B, c, C, E or w_cov may"),
        "NOISE_CHANGES": (form.changes("E", "w_cov"), "whether E or w_cov may"),
        "ACTS_LATE": (_acts_late(form), "whether a B or E that changes acts through hidden states"),
        "NONLINEAR": (form.is_nonlinear, "whether A, B, c and E follow from f"),
        "HAS_ORIGIN": (bool(form.units.origin.any()), "whether it is not zero"),
    }
    if own is not None:
        values["QN_IS_Q"] = own.QN_is_Q, "whether the spec leaves it out"
        values["FEED_THROUGH"] = bool(own.outputs[:, form.nx :].any()), "whether D is not zero"
    if own is not None and own.w_root is not None:
        values["W_RANK"] = own.w_root.shape[2], "the most whitened components that W has"
    if own is not None and _acts_late(form):
        values["FRACTIONS"] = len(_fractions(form, own)[0]), "of a sample, in which dead times end"
        values["COLOURS"] = _has_colour(form, own), "whether E acts through a coloured part"
    if own is not None and own.program is not None:
        values |= nonlinear_data.macros(form, own.program)
    return values


def tables(form: Stagewise) -> Iterator[Table]:
    if (own := form.changing) is None:
        return
    if form.changes(*PLANT):
        yield stages("spec_dynamics", np.concatenate([form.A, form.B], axis=2), "[A B], scaled")
        yield stages("spec_c", own.c, "Not scaled")
    if _acts_late(form):
        yield from _placement_tables(form, own)
    if own.w_root is not None and own.w_pivots is not None and own.hidden_G is not None:
        yield stages("spec_w_root", own.w_root, "Columns of Cholesky's factor of W's covariance")
        yield stages("w_pivots", own.w_pivots, "Which columns those are")
        unit = form.units.z[form.plant_states :][: len(own.hidden_G), None]
        yield Table("hidden_w_gain", own.hidden_G / unit, "How W's surprise moves hidden states")
    if form.cost_changes:
        yield from _cost_tables(form, own)
    if form.changes("C") or form.has_nonlinear_outputs:
        normals, index = form.rows.distinct
        outputs = np.zeros((len(normals), form.rows.outputs.shape[1]))
        outputs[index] = form.rows.outputs
        yield Table("normal_outputs", outputs, "Each normal's coefficients on the outputs")
        yield Table("measured", np.array(own.measured, np.intp), "The output of each reading")
    if own.program is not None:
        yield from nonlinear_data.tables(form, own.program)


def _cost_tables(form: Stagewise, own: Changing) -> Iterator[Table]:
    def factors(weights: Array) -> Array:
        return weight_roots(weights).swapaxes(1, 2).reshape(len(weights), -1)

    # "dare" leaves no QN of its own beside a target, and what is left may be indefinite.
    has_QN = form.targets is None or form.targets.terminal_root is None
    yield stages_and_final(
        "spec_Q_factor", factors(np.array([*own.Q, own.QN * has_QN])), "And QN's"
    )
    for name in ("R", "R_du", "Qy"):
        weights = getattr(own, name) if name != "Qy" or own.Qy is not None else np.zeros((1, 1, 1))
        yield stages(f"spec_{name}_factor", factors(weights), "Not scaled")
    last = np.arange(form.nx, form.nx + form.nu)
    for entry, state in enumerate(form.hidden, start=form.plant_states):
        if state.input is not None and state.age == 1:
            last[state.input] = entry
    yield Table("last_input", last, "The entry of z that holds U(k-1), or U(k) if none does")


def _acts_late(form: Stagewise) -> bool:
    return (
        form.changing is not None and form.changes("B", "E") and "newer" in form.changing.placement
    )


def _has_colour(form: Stagewise, own: Changing) -> bool:
    return form.changes("E") and own.placement["colour"] is not None


def _fractions(form: Stagewise, own: Changing) -> tuple[Array, np.ndarray]:
    """The distinct shares of a sample, and for each entry that changes 1 + its index, or 0."""
    settable = np.repeat([form.changes("B"), form.changes("E")], [form.nu, form.E.shape[2]])
    fraction = np.array(own.placement["fraction"]) * settable
    shares = np.unique(fraction[fraction > 0])
    return shares, np.searchsorted(shares, fraction, side="right")


def _placement_tables(form: Stagewise, own: Changing) -> Iterator[Table]:
    columns, placement = form.augmented_columns, own.placement
    for key, which in (("newer", "Where"), ("older", "Where the rest of")):
        yield Table(
            f"{key}_column",
            columns[np.array(placement[key])],
            f"{which} each entry of [B E] lies in [A B E]",
        )
    shares, index = _fractions(form, own)
    if len(shares):
        rules = [quadrature(share, placement["first_node"]) for share in shares]
        yield Table("entry_fraction", index, "1 + the index of its share, or 0")
        yield Table("fraction_share", shares, "The part of a sample that the newer input has")
        yield Table("fraction_nodes", rules[0][0], "Of the Stieltjes integral")
        yield Table("fraction_weights", np.array([rule[1] for rule in rules]), "For each share")
    if _has_colour(form, own):
        yield Table("colour_states", columns[placement["colour"]["states"]], "They hold W(k-1)")
        yield Table("colour_by_column", np.transpose(placement["colour"]["a"]), "Its matrix a")


def stack_numbers(form: Stagewise) -> int:
    """What the setters, the filter and the integrator add to the stack, at most."""
    if form.changing is None:
        return 0
    size, program = (
        form.nx + form.nu + form.E.shape[2] + len(form.changing.outputs) + 4,
        form.changing.program,
    )
    size += len(form.parameters.means)
    of_outputs = form.outputs.program if form.outputs else None
    integrating = nonlinear_data.stack_numbers(form, program) if program else 0
    return 8 * size**2 + integrating + (len(of_outputs.slopes) if of_outputs else 0)
