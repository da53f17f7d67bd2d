"""The tables and sizes in C of a model's parameters, and of nonlinear or priced outputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyocp.codegen.tables import Macros, Table, stages
from polyocp.lowering.stagewise import Array, OutputMap, Stagewise


def macros(form: Stagewise) -> Macros:
    parameters, outputs = form.parameters, form.outputs
    values: Macros = {
        "UNKNOWN": (parameters.count, "entries of unknown parameters, and the first hidden states"),
        "KNOWN": (len(parameters.means) - parameters.count, "entries of known parameters"),
        "GIVEN": (form.E.shape[2] + len(parameters.means), "what f and h read after x and u"),
        "NONLINEAR_OUTPUTS": (form.has_nonlinear_outputs, "whether C and D follow from h"),
        "NONLINEAR_ROWS": (int(form.rows.nonlinear.sum()), "the rows on those"),
    }
    if outputs is not None:
        values["FEED_THROUGH"] = outputs.feeds_through, "whether D is not zero"
    return values


def tables(form: Stagewise) -> Iterator[Table]:
    parameters, outputs = form.parameters, form.outputs
    if parameters:
        yield Table("spec_parameters", parameters.means, "Unknown ones at their means")
    if parameters.count:
        yield Table("unknown_deviation", parameters.deviations, "The unit of each one's state")
        yield Table("unknown_range", parameters.ranges, "Of each one's law")
    if outputs is not None:
        yield from _output_tables(form, outputs)
    elif form.changing is not None and form.cost_changes:
        yield Table("spec_outputs", form.changing.outputs, "[C D] on z, not scaled")


def own_price(form: Stagewise) -> Array:
    """The form's price, less the part that the outputs' price has in it."""
    assert form.price is not None
    if form.outputs is None or form.outputs.price is None:
        return form.price
    of_outputs = np.einsum("ki,kij->kj", form.outputs.price, form.outputs.slopes)
    return form.price - of_outputs * (form.units.z / form.units.cost)


def _output_tables(form: Stagewise, outputs: OutputMap) -> Iterator[Table]:
    slopes, states = outputs.slopes[0], form.plant_states
    yield Table("spec_outputs", slopes, "[C D] on z, not scaled")
    if outputs.price is not None:
        yield stages("spec_qy", outputs.price, "Not scaled")
    if outputs.program is None:
        return
    at_origin = slopes @ form.units.origin + outputs.offsets[0]
    entries = np.r_[:states, form.nx : form.nx + form.nu, states : form.nx]
    sizes = (
        np.abs(slopes[:, entries[: states + form.nu]]) @ form.units.z[entries[: states + form.nu]]
    )
    yield Table("spec_output_origin", at_origin, "What those typical slopes give at the origin")
    yield Table("output_size", sizes * outputs.planned, "Typical; zero if only a sensor reads it")
    yield Table("output_slope_row", outputs.program.entries[0], "Of each entry of h's Jacobian")
    yield Table("output_slope_column", entries[outputs.program.entries[1]], "Of each, in z")
    yield Table("nonlinear_row", np.flatnonzero(form.rows.nonlinear), "The rows on the outputs")
