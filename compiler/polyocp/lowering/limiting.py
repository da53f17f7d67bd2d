"""The pass that keeps offset_free's steady-state target within the limits.

It moves each step's target, from which R is measured, and shifts a tracked reference that no steady
state meets. docs/tracking.md gives the reasons. The C does the same, in api/target/limits.h.
"""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from polyocp.lowering import design, estimation, tracking
from polyocp.lowering.stagewise import Array, Limits, Stagewise, SteadyState, Values
from polyocp.lowering.target import costs
from polyocp.lowering.target.hierarchy import Hierarchy, nearest
from polyocp.lowering.target.resting import at_target
from polyocp.lowering.target.steady_state import is_self_regulating
from polyocp.lowering.unconstrained import free_deviations
from polyocp.problem import Problem

INPUT, HARD, SOFT = range(3)  # the kinds of limit, in the order in which they are met
# From this share of the target's own distance from the reference on, the shift is whole.
_WHOLE_SHIFT = 0.9
# Below these shares of typical sizes, a reference is met, and the inputs do not move a row.
_MET, _UNMOVED = 1e-9, 1e-10


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    if form.targets is None or (limits := _limits(problem)) is None:
        return form
    assert form.targets.steady is not None
    given, targets = (
        costs.references(problem, values),
        dataclasses.replace(form.targets, limits=limits),
    )
    corrections = _corrections(
        at_target(form, problem, values)[0], form.targets.steady, limits, given
    )
    reference, missed = costs.follow(targets, given, corrections)
    constant = form.constant + missed - costs.follow(targets, given)[1]
    return dataclasses.replace(form, reference=reference, constant=constant, targets=targets)


def back(form: Stagewise, z: Array) -> Array:
    return z


@design.once
def _limits(problem: Problem) -> Limits | None:
    """None where neither a limit nor the plant can keep the target from the references."""
    if not problem.offset_free or problem.has_ties:
        return None
    targets = tracking.spec_targets(problem)
    form = design.form_on(problem, design.estimated_model(problem)[0])
    steady, may_change = targets.steady, bool(set(problem.runtime) - {"w_cov"} or problem.dynamics)
    assert steady is not None
    has_other = steady.other_root.any() or bool({"Q", "R", "QN"} & set(problem.runtime))
    has_other = (
        has_other or (form.F[-1].any() and targets.tracks_outputs) or problem.cost_to_go is not None
    )
    if not (has_other or steady.tracked_root.any() or "Qy" in problem.runtime):
        return None

    rows, scale = _faces(form, steady)
    tracked, free = (
        steady.tracked_root @ steady.outputs * steady.unit,
        steady.free / steady.unit[:, None],
    )
    spare = nearest(0 * steady.unit, free, tracked, np.zeros(len(tracked)))[1].shape[1]
    is_tall = np.linalg.matrix_rank(steady.tracked_root) > free.shape[1] - spare
    self_regulating = is_self_regulating(form, steady)
    may_miss = self_regulating and (is_tall or may_change)
    if not (rows.size or may_miss):
        return None
    on_state = (form.rows.a[rows[0]] @ form.steady_expansion)[:, : -form.nu].any(axis=1)
    kind = np.where(np.isfinite(form.rows.penalty[rows[0]]), SOFT, np.where(on_state, HARD, INPUT))
    deviation = np.zeros(rows.shape[1])
    if spare and has_other and rows.size:
        with contextlib.suppress(np.linalg.LinAlgError):  # custom terms may leave no best input
            plain = estimation.apply(costs.aim(form, targets, problem, {}), problem, {})
            deviation = free_deviations(plain)[rows].max(axis=0)
    return Limits(rows, kind, scale, deviation, self_regulating, bool(may_miss))


def _faces(form: Stagewise, steady: SteadyState) -> tuple[np.ndarray, Array]:
    """For each step, the nearest row of each face that bounds a steady state; and its scale."""
    steps, faces, scales = np.arange(form.N + 1), [], []
    for group in form.constraints:
        own = np.abs(steps[:, None] - form.rows.step[group.rows[:, 0]]).argmin(axis=1)
        for rows in group.rows[own].T:
            # A limit on a rate holds at rest, and so has no part here.
            if length := np.linalg.norm(form.rows.a[rows[0]] @ form.steady_expansion * steady.unit):
                faces.append(rows)
                scales.append(1 / length)
    return np.array(faces, np.intp).reshape(-1, form.N + 1).T, np.array(scales)


def first_target(form: Stagewise, problem: Problem, values: Values) -> Array:
    """The (x, u) of step 0's target within the limits. `form` has been through all features."""
    assert form.targets is not None and form.targets.steady is not None
    steady, limits = form.targets.steady, form.targets.limits
    form, given = at_target(form, problem, values)[0], costs.references(problem, values)
    target = _unlimited(form, steady, given)[0][0]
    if limits is not None:
        target = target + _corrections(form, steady, limits, given)[0, : len(target)]
    return np.append(target[: problem.nx], target[-problem.nu :])


def _unlimited(form: Stagewise, steady: SteadyState, given: Array) -> tuple[Array, Array, Array]:
    """For each step: the target without limits, x_ref and u_ref, and the tracked reference."""
    assert form.targets is not None
    nx, nu, count = form.plant_states, form.nu, len(steady.unit) - form.nu
    plain = np.hstack([np.pad(given[:, :nx], [(0, 0), (0, count - nx)]), given[:, nx : nx + nu]])
    aimed = given[:, nx + nu if form.targets.tracks_outputs else 0 :][:, : len(steady.outputs)]
    aimed = aimed - steady.output_offset
    offset = np.vstack([form.offset, form.offset[-1:]])[:, :count]
    rests = (
        np.hstack([np.tile(form.x0[:count], (form.N + 1, 1)), offset, plain, aimed]) @ steady.rest.T
    )
    return rests, plain, aimed


def _corrections(form: Stagewise, steady: SteadyState, limits: Limits, given: Array) -> Array:
    """For each step, the target's move and then the tracked reference's shift."""
    (rests, plain, aimed), count = _unlimited(form, steady, given), len(steady.unit) - form.nu
    bounds = np.stack([form.rows.upper[limits.rows], -form.rows.lower[limits.rows]], axis=-1)
    back_offs = form.rows.gamma[limits.rows] * limits.deviation[:, None]
    normals = form.rows.a[limits.rows[0]] @ form.steady_expansion

    def distance(point: Array, k: int) -> float:
        return float(np.linalg.norm(steady.tracked_root @ (steady.outputs @ point - aimed[k])))

    typical = np.linalg.norm(steady.tracked_root @ steady.outputs * steady.unit)
    corrections: list[Array] = []
    stacks = (rests, plain, aimed, bounds, back_offs)
    for k, rest in enumerate(rests):
        if k and all(np.array_equal(stack[k], stack[k - 1]) for stack in stacks):
            corrections.append(corrections[-1])
            continue
        room = bounds[k] - np.outer(normals @ rest, [1, -1])
        errors = aimed[k] - steady.outputs @ rest, plain[k] - rest
        reachable = rest + _move(steady, limits, normals, room, None, errors)
        shift, then = np.zeros(len(steady.outputs)), distance(reachable, k)
        if then > _MET * typical:
            start = aimed[k] if limits.is_self_regulating else steady.outputs @ rest
            now = distance(np.concatenate([form.x0[:count], reachable[count:]]), 0)
            shift = (steady.outputs @ reachable - start) * steady.tracked_root.any(axis=0)
            shift *= min(now / (_WHOLE_SHIFT * then), 1) ** 2
        move = _move(steady, limits, normals, room, back_offs[k], errors)
        corrections.append(np.concatenate([move, shift]))
    return np.array(corrections)


def _move(
    steady: SteadyState,
    limits: Limits,
    normals: Array,
    room: Array,
    back_offs: Array | None,
    errors: tuple[Array, Array],
) -> Array:
    """From the target without limits to that within them, where `room` is what each side has left.

    Without `back_offs` it heeds the hard limits alone, and only its outputs are of use.
    """
    is_heeded = (limits.kind != SOFT) | (back_offs is not None)
    if not (room - (0 if back_offs is None else back_offs) < 0)[is_heeded].any():
        return np.zeros(len(steady.unit))
    free, scale = steady.free, limits.scale[:, None]

    def along_free(rows: Array) -> Array:
        moved, sizes = rows @ free, np.abs(rows) @ steady.unit
        return np.where(np.abs(moved) > _UNMOVED * sizes[:, None], moved, 0)

    sides = along_free(scale * normals)[:, None] * [[1], [-1]]
    levels = Hierarchy(np.zeros(free.shape[1]), np.eye(free.shape[1]))
    for kind in (INPUT, HARD, SOFT):
        own = is_heeded & (limits.kind == kind)
        levels.bound(sides[own].reshape(-1, free.shape[1]), (scale * room)[own].ravel())
    levels.fit(along_free(steady.tracked_root @ steady.outputs), steady.tracked_root @ errors[0])
    if back_offs is not None:
        own = back_offs > 0
        levels.bound(sides[own], (scale * (room - back_offs))[own])
        levels.fit(along_free(steady.other_root), steady.other_root @ errors[1])
        levels.fit(along_free(np.diag(1 / steady.unit)), errors[1] / steady.unit)
    return free @ levels.point
