"""The tables and sizes in C of the references, and of the steady-state target."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyocp.codegen.tables import Macros, Table, stages, stages_and_final
from polyocp.lowering.limiting import SOFT
from polyocp.lowering.stagewise import Limits, Stagewise, SteadyState, Targets


def macros(form: Stagewise) -> Macros:
    targets = form.targets
    limits, steady = targets and targets.limits, _steady_in_c(form)
    terminal = targets.terminal_root if targets and form.cost_changes else None
    values: Macros = {
        "HAS_TARGETS": (targets is not None, "see target/references.h"),
        "TRACKS_OUTPUTS": (bool(targets and targets.tracks_outputs), "if not, the states"),
        "OFFSET_FREE": (bool(targets and targets.offset_free), "whether all steps have a target"),
        "HAS_STEADY_STATE": (steady is not None, "whether the solver works out the target"),
        "NONLINEAR_TARGET": (form.has_nonlinear_target, "see nonlinear/target.h"),
        "LIMITS_TARGET": (limits is not None, "see target/limits.h"),
        "FACES": (limits.rows.shape[1] if limits else 0, "of the constraints on a steady state"),
        "TERMINAL_ROWS": (0 if terminal is None else len(terminal), "of terminal_root"),
    }
    if steady:
        values["FREE"] = steady.free.shape[1], "the directions in which the plant stays at rest"
    if limits:
        values["SOFT_FACES"] = bool((limits.kind == SOFT).any()), "whether there are any"
        values["SELF_REGULATING"] = limits.is_self_regulating, "the plant has no integrator"
        values["MAY_MISS"] = limits.may_miss, "a reference, also without limits"
    return values


def tables(form: Stagewise) -> Iterator[Table]:
    if (targets := form.targets) is None:
        return
    yield Table("first_references", targets.spec[0], "The spec's at step 0: the maps' origin")
    y_ref = targets.spec[:, form.plant_states + form.nu : -form.E.shape[2]]
    if y_ref.size:
        yield stages("spec_y_ref", y_ref, "Not scaled")
    if not form.cost_changes:
        yield from _maps(form, targets)
    elif targets.terminal_root is not None:
        root = targets.terminal_root * form.units.z / np.sqrt(form.units.cost)
        yield Table("terminal_root", root, "Of QN='dare', scaled")
    if steady := _steady_in_c(form):
        scale = form.units.z[form.steady_entries] / steady.unit
        yield Table("steady_scale", scale, "To the units in which a steady state's parts compare")
        if not form.changing_entries.any():
            moved = np.dstack([form.A, form.B])[:, : len(scale) - form.nu] @ (
                form.units.origin / form.units.z
            )
            yield stages("origin_offset", moved[0] - moved, "From each step's offset to step 0's")
        yield from () if form.cost_changes else _steady_tables(form, steady)
    if targets.limits and targets.limits.rows.size:
        yield from _face_tables(form, targets.limits)


def stack_numbers(form: Stagewise) -> int:
    """What finding the target, or an estimate at rest, adds to the stack, at most."""
    size, targets = len(form.steady_entries), form.targets
    numbers = 5 * (size + len(form.filter.C)) ** 2 + 3 * form.nx if form.filter else 0
    if targets and (steady := _steady_in_c(form)):
        faces = targets.limits.rows.shape[1] if targets.limits else 0
        wide, free = size + len(steady.outputs), steady.free.shape[1]
        numbers += (free + 2) * (4 * faces + 3 * (2 * faces + wide) + 6 * free) + 16 * wide
        numbers += 10 * wide**2 * form.cost_changes
    return numbers


def _steady_in_c(form: Stagewise) -> SteadyState | None:
    """Else the compiler's maps hold all of it."""
    targets = form.targets
    return targets.steady if targets and (targets.limits or form.cost_changes) else None


def _maps(form: Stagewise, targets: Targets) -> Iterator[Table]:
    reference, missed = (stack.copy() for stack in targets.maps)
    reference[:, :, -1] -= form.units.origin
    reference /= form.units.z[:, None]
    missed /= np.sqrt(form.units.cost)
    first, move_unit = targets.spec.shape[1], form.units.z[form.steady_entries]
    for name, stack, comment in (
        ("to_reference", reference, "Scaled"),
        ("to_missed", missed, "To the root of the cost that no z avoids"),
    ):
        if targets.limits:
            stack[:, :, first : first + len(move_unit)] *= move_unit
        yield stages_and_final(
            name, stack if targets.limits else np.delete(stack, slice(first, -1), 2), comment
        )


def _steady_tables(form: Stagewise, steady: SteadyState) -> Iterator[Table]:
    unit, origin = (part[form.steady_entries] for part in (form.units.z, form.units.origin))
    states = unit[: -form.nu]
    causes = np.concatenate([states, states, unit, np.ones(len(steady.outputs))])
    root = steady.tracked_root / np.sqrt(form.units.cost)
    yield Table(
        "steady_rest", (steady.rest * causes).T / unit, "The target, for a unit of each cause"
    )
    yield Table("steady_outputs", steady.outputs * unit, "What is tracked, not scaled")
    yield Table("steady_output_origin", steady.outputs @ origin, "Its value at the origin")
    yield Table("steady_tracked_root", root, "Of the weight on it")
    size = np.linalg.norm(root @ steady.outputs * steady.unit)
    yield Table("steady_typical", np.array([size]), "Its typical weighted size")
    if form.targets and form.targets.limits and form.targets.limits.rows.size:
        other = steady.other_root * unit / np.sqrt(form.units.cost)
        yield Table("steady_other_root", other, "Of the other weights")
        yield Table("steady_free", steady.free.T / unit, "The directions of rest")


def _face_tables(form: Stagewise, limits: Limits) -> Iterator[Table]:
    # A face's rows have one normal, and so one unit.
    unit = form.units.rows[limits.rows[0]]
    yield Table("face_rows", limits.rows, "The row whose bounds hold for each step's target")
    yield Table("face_kind", limits.kind, "See target/limits.h")
    yield Table("face_scale", limits.scale * unit, "Makes the faces' violations comparable")
    yield Table("face_deviation", limits.deviation / unit, "For the back-off, scaled")
