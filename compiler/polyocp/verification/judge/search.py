"""Looks for a small change of a policy that keeps the constraints and lowers the cost.

A cone program proposes the change, and its saving is then worked out anew. So a saving is real,
however badly that program is solved, and a solver that is right cannot be refused.
"""

from __future__ import annotations

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from polyocp.verification.judge.claims import Array, Plan, deviation
from polyocp.verification.judge.limits import SIGNS, Limit
from polyocp.verification.judge.moves import Moves
from polyocp.verification.judge.noise import Knowledge

_ROUNDING = 64 * np.finfo(float).eps


class Directions(NamedTuple):
    """Changes of Z that are orthonormal in the cost's curvature."""

    mean: Array  # (N + 1, entries, count)
    feedback: Array  # (count, N + 1, entries, terms)


class _Sides(NamedTuple):
    """The sides of one limit that a small change can bring into play, each with a row."""

    limit: Limit
    margin: Array
    shift: Array  # of the mean towards the bound, along each direction of the mean
    back_off: Array  # a matrix whose product with (1, the step in feedback) has that length
    reach: Array  # the most by which a step of length 1 changes the margin
    rounding: Array

    def margin_after(self, step: Array) -> Array:
        count = self.shift.shape[1]
        before, after = self.back_off[..., 0], self.back_off @ np.append(1, step[count:])
        growth = np.linalg.norm(after, axis=1) - np.linalg.norm(before, axis=1)
        return self.margin - self.shift @ step[:count] - growth


def feedback_directions(
    moves: Moves, knowledge: Knowledge, gradient: Array, limits: list[Limit], plan: Plan
) -> Array:
    """The steepest for the cost and for the priced back-offs. They span the Lagrangian's."""
    pressure = np.zeros(gradient.shape)
    for limit in limits:
        tighter = limit.margin.argmin(axis=-1)[..., None]
        gamma, spread = np.take_along_axis(limit.gamma, tighter, -1)[..., 0], deviation(limit.terms)
        price = limit.penalty if limit.is_cost else plan.prices[limit.label].reshape(spread.shape)
        force = np.nan_to_num(price) * gamma / np.where(spread > 0, spread, np.inf)
        pressure[limit.steps] += limit.rows.T @ (force[..., None] * limit.terms)
    found: list[Array] = []
    for signal in (gradient, pressure):
        way = knowledge.known_part(moves.slope(signal))
        least = 1e-6 * np.linalg.norm(way)
        for other in found:
            way -= np.vdot(other, way) * other
        if (length := np.linalg.norm(way)) > least:
            found.append(way / length)
    # What rounding leaves of a direction must not look ahead either.
    effects = [moves.effect(knowledge.known_part(way)) for way in found]
    return np.reshape(effects, (len(found), *gradient.shape))


def best_saving(
    directions: Directions, z: Array, gradient: Array, limits: list[Limit], radius: float
) -> float:
    """Among the changes whose length is at most `radius`."""
    of_mean = np.einsum("kin,ki->n", directions.mean, gradient[..., 0])
    slope = np.append(of_mean, np.tensordot(directions.feedback, gradient, 3))
    sides = [_near_sides(limit, directions, z, radius) for limit in limits]
    step, duals = _propose(slope, sides, radius)
    saving = -slope @ step - step @ step
    for own, dual in zip(sides, duals, strict=True):
        margin = own.margin_after(step) - own.rounding
        if own.limit.is_hard:  # the plan itself may lie a little outside, and so may this
            saving -= 2 * dual @ np.maximum(-margin, 0)
        saving -= np.sum(own.limit.charges(margin) - own.limit.charges(own.margin))
    return max(float(np.nan_to_num(saving)), 0.0)


def _near_sides(limit: Limit, directions: Directions, z: Array, radius: float) -> _Sides:
    shifts = limit.rows @ directions.mean[limit.steps]
    spreads = np.stack(
        [limit.terms, *(limit.rows @ way[limit.steps] for way in directions.feedback)], -1
    )
    spreads[:, :, 0] = 0
    gained = np.linalg.norm(spreads[..., 1:], axis=(2, 3))[..., None] * limit.gamma
    reach, margin = np.hypot(np.linalg.norm(shifts, axis=2, keepdims=True), gained), limit.margin
    near = np.isfinite(margin) & (reach > 0) & (limit.is_cost | (margin < 2 * radius * reach))
    *rows, side = np.nonzero(near)
    place, count = tuple(rows), spreads.shape[3]
    padded = np.pad(spreads[place], [(0, 0), (0, count), (0, 0)])
    back_off = limit.gamma[near][:, None, None] * np.linalg.qr(padded, mode="r")
    rounding = _ROUNDING * (np.abs(z[limit.steps, :, 0]) @ np.abs(limit.rows).T)[place]
    return _Sides(
        limit, margin[near], SIGNS[side, None] * shifts[place], back_off, reach[near], rounding
    )


def _propose(slope: Array, sides: list[_Sides], radius: float) -> tuple[Array, list[Array]]:
    """A step, and the multipliers of each limit's sides.

    The variables are the step, in units of the radius, and then the change of each soft side's
    slack, in units of its reach at that radius. Each side is a second-order cone.
    """
    count = len(slope)
    slacks = sum(len(own.margin) for own in sides if not own.limit.is_hard)
    linear, squared, floors = [slope / radius], [np.ones(count)], []
    matrices, offsets = [np.eye(count + 1, count, -1)], [np.eye(1, count + 1)[0]]
    cones, slack_rows, first = [clarabel.SecondOrderConeT(count + 1)], [], count + 1
    heads = []
    for own in sides:
        limit, unit, (number, height, _) = own.limit, own.reach * radius, own.back_off.shape
        matrix = np.zeros((number, 1 + height, count))
        matrix[:, 0, : own.shift.shape[1]] = own.shift
        matrix[:, 1:, own.shift.shape[1] :] = -own.back_off[..., 1:]
        room = 0 if limit.is_cost else np.maximum(own.margin, 0)
        offset = np.column_stack([room + np.abs(own.back_off[:, 0, 0]), own.back_off[..., 0]])
        matrices.append((matrix / own.reach[:, None, None]).reshape(-1, count))
        offsets.append((offset / unit[:, None]).ravel())
        cones += [clarabel.SecondOrderConeT(1 + height)] * number
        heads.append(first + (1 + height) * np.arange(number))
        first += (1 + height) * number
        if not limit.is_hard:
            slack = np.maximum(-own.margin, 0)
            linear.append((limit.penalty + 2 * limit.quadratic_penalty * slack) * unit / radius**2)
            squared.append(limit.quadratic_penalty * own.reach**2)
            floors.append(np.where(limit.is_cost, 2, np.minimum(slack / unit, 2)))
            slack_rows.append(heads[-1])
    rows = np.concatenate([np.zeros(0, int), *slack_rows, first + np.arange(slacks)])
    easing = sparse.coo_matrix(
        (-np.ones(2 * slacks), (rows, np.tile(np.arange(slacks), 2))), (first + slacks, slacks)
    )
    A = sparse.hstack(
        [sparse.coo_matrix(np.vstack([*matrices, np.zeros((slacks, count))])), easing]
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, 40
    answer = clarabel.DefaultSolver(
        sparse.diags(2 * np.concatenate(squared), format="csc"),
        np.concatenate(linear),
        sparse.csc_matrix(A),
        np.concatenate([*offsets, *floors]),
        [*cones, clarabel.NonnegativeConeT(slacks)],
        settings,
    ).solve()
    step, duals = np.array(answer.x[:count]), np.abs(answer.z)
    step *= radius / max(float(np.linalg.norm(step)), 1)
    return step, [duals[head] * radius / own.reach for head, own in zip(heads, sides, strict=True)]
