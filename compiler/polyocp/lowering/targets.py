"""Folds the weights on the outputs, and the steady-state target, into one least-squares cost.

Each part of the cost is ‖G z − H ρ‖², where ρ = (x_ref, u_ref, y_ref, w_mean, 1) at that step.
Their sum is ‖F (z − reference)‖² and a constant, and both follow from ρ by a matrix.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise, Targets, Values
from polyocp.lowering.unconstrained import triangle
from polyocp.problem import Problem
from polyocp.problem.fields import weight_root
from polyocp.runtime.values.table import WEIGHTS

_SINGULAR, _ROUNDING = 1e-10, 1e-12


class _Part(NamedTuple):
    G: Array
    H: Array


def wanted(problem: Problem, values: Values) -> Array:
    """ρ without its 1, for each of the N + 1 steps. Step N has the last u_ref and w_mean."""
    w_mean = values.get("w_mean", np.array([law.mean for law in problem.w]))
    y_ref = np.zeros((problem.N + 1, 0)) if problem.y_ref is None else problem.y_ref
    parts = [values.get("x_ref", problem.x_ref), values.get("u_ref", problem.u_ref)]
    parts += [values.get("y_ref", y_ref), w_mean]
    return np.hstack([np.vstack([part, part[-1:]])[: problem.N + 1] for part in parts])


def aim(form: Stagewise, targets: Targets, problem: Problem, values: Values) -> Stagewise:
    changes = np.column_stack([wanted(problem, values) - targets.spec[0], np.ones(form.N + 1)])
    reference, missed = (np.einsum("kij,kj->ki", m, changes) for m in targets.maps)
    constant = form.constant + float(np.sum(missed**2))
    return dataclasses.replace(
        form, F=targets.F, reference=reference, constant=constant, targets=targets
    )


def design(form: Stagewise, problem: Problem, C: Array, unit: Array | None) -> Targets:
    """`form` has the spec's values. A steady-state target is sought only with z's `unit`."""
    cost, spec = _Cost(form, problem, C, unit), wanted(problem, {})
    u = np.where(problem.u_ref[0] != 0, problem.u_ref[0], problem.u_prev)
    centre = np.concatenate([form.x0, u])[form.alike]
    stages: list[tuple[Array, Array, Array]] = []
    for k in range(form.N + 1):
        same = 0 < k < form.N and all(np.array_equal(m[k], m[k - 1]) for m in cost.stacks)
        stages.append(stages[-1] if same else _completed(*cost.at(k), spec[0], centre))
    F, references, misses = zip(*stages, strict=True)
    height = max(map(len, misses))
    missed = np.array([np.pad(miss, [(0, height - len(miss)), (0, 0)]) for miss in misses])
    outputs = None
    if problem.Qy is not None and set(problem.runtime) & set(WEIGHTS):
        roots = np.array([weight_root(cost.output_weight(k)) for k in range(form.N + 1)])
        H = roots @ cost.y_ref
        H[..., -1] += H[..., :-1] @ spec[0]
        outputs = roots @ cost.outputs, H
    maps = np.array(references), missed
    return Targets(np.array(F), maps, spec, problem.offset_free, form.F, outputs)


def _completed(G: Array, H: Array, first: Array, centre: Array) -> tuple[Array, Array, Array]:
    """F, and the maps of ρ − first. Where no weight sees it, the reference stays at `centre`."""
    size, used = G.shape[1], G.any(axis=1)
    G, H = G[used], H[used]
    H[:, -1] += H[:, :-1] @ first - G @ centre
    lengths = np.linalg.norm(G, axis=0)
    seen = lengths > 0
    left, values, right = np.linalg.svd(G[:, seen] / lengths[seen])
    rank = int(np.sum(values > _SINGULAR))
    reference = np.zeros((size, H.shape[1]))
    reference[seen] = (right[:rank].T / values[:rank] / lengths[seen, None]) @ left[:, :rank].T @ H
    reference[np.abs(reference) * lengths[:, None] < _ROUNDING * np.linalg.norm(H, axis=0)] = 0
    reference[:, -1] += centre
    F = triangle(G) if len(G) > size else np.pad(G, [(0, size - len(G)), (0, 0)])
    return F, reference, left[:, rank:].T @ H


class _Cost:
    """The parts of each step's cost."""

    def __init__(self, form: Stagewise, problem: Problem, C: Array, unit: Array | None):
        self.form, self.problem, self.unit = form, problem, unit
        nx, nu, self.Qy = problem.nx, problem.nu, problem.Qy
        ny = 0 if self.Qy is None else problem.ny
        self.x_ref, self.u_ref, self.y_ref, self.w_mean, self.one = np.split(
            np.eye(nx + nu + ny + problem.nw + 1), np.cumsum([nx, nu, ny, problem.nw])
        )
        hidden = np.zeros((len(form.hidden), self.one.shape[1]))
        self.plain = np.vstack([self.x_ref, hidden, self.u_ref])[form.alike]
        self.outputs = np.hstack(
            [np.pad(C, [(0, 0), (0, form.nx - C.shape[1])]), problem.augmented.D]
        )
        self.stacks = [form.F, *(() if self.Qy is None else (self.Qy,))]
        if unit is not None:
            self.stacks += [form.A, form.B, form.E, form.c]

    def _tracked_and_other(self, F: Array, Qy: Array | None) -> tuple[_Part, _Part]:
        """The outputs are tracked if they have a weight, and else the states."""
        nx, plain = self.problem.nx, _Part(F, F @ self.plain)
        if Qy is not None and self.Qy is not None and self.Qy.any():
            root = weight_root(Qy)
            return _Part(root @ self.outputs, root @ self.y_ref), plain
        return _Part(*(m[:nx] for m in plain)), _Part(*(m[nx:] for m in plain))

    def output_weight(self, k: int) -> Array:
        """With feed-through there is no Y(N)."""
        assert self.Qy is not None
        N = self.form.N
        return self.Qy[min(k, N - 1)] * (k < N or not self.problem.augmented.D.any())

    def at(self, k: int) -> tuple[Array, Array]:
        form, problem, last = self.form, self.problem, min(k, self.form.N - 1)
        Qy = None if self.Qy is None else self.output_weight(k)
        tracked, other = self._tracked_and_other(form.F[k], Qy)
        if self.unit is not None and k == form.N and problem.cost_to_go is not None:
            return self._about_rest(self._root_to_go(problem.cost_to_go), last, self.unit)
        if self.unit is not None and problem.offset_free:
            other = self._about_rest(other.G, last, self.unit)
        return np.vstack([tracked.G, other.G]), np.vstack([tracked.H, other.H])

    def _root_to_go(self, to_go: Array) -> Array:
        form, model = self.form, self.problem.augmented
        added = sum(state.size > 0 for state in form.hidden)
        root = np.insert(weight_root(to_go), [model.uncertain] * added, 0, axis=1)
        return np.pad(root, [(0, 0), (0, form.nx + form.nu - root.shape[1])])

    def _about_rest(self, G: Array, k: int, unit: Array) -> _Part:
        """‖G (z − rest)‖². At rest the tracked cost is least, and then, where that leaves a
        choice, the other. What no input can change, such as a disturbance state, stays as it is."""
        form, size = self.form, len(unit)
        x = unit[: form.nx, None]
        balance = np.hstack([form.A[k] - np.eye(form.nx), form.B[k]]) * unit / x
        left, values, right = np.linalg.svd(balance)
        rank = int(np.sum(values > _SINGULAR * max(values[0], 1)))
        conserved = np.pad(left[:, rank:].T, [(0, 0), (0, form.nu)])
        # `rest` has a column for each entry of z, and then for each of ρ.
        offset = (form.E[k] @ self.w_mean + np.outer(form.c[k], self.one)) / x
        moved = np.pad(-left[:, :rank].T @ offset / values[:rank, None], [(0, 0), (size, 0)])
        kept = np.pad(conserved / unit, [(0, 0), (0, offset.shape[1])])
        rest, free = right[:rank].T @ moved, right[rank:].T

        F = np.zeros((size, size))
        for own in (slice(self.problem.nx), slice(form.nx, None)):
            rows = form.F[:-1, own, own]
            F[own, own] = weight_root(np.mean(rows.swapaxes(1, 2) @ rows, axis=0))
        parts = self._tracked_and_other(F, None if self.Qy is None else self.Qy.mean(axis=0))
        aims = [(part.G * unit, np.pad(part.H, [(0, 0), (size, 0)])) for part in parts]
        for rows, aimed in [(conserved, kept), *aims]:
            rest, free = _nearest(rest, free, rows, aimed)
        of_z, of_wanted = np.split(unit[:, None] * rest, [size], axis=1)
        about = G - G @ of_z
        terms = np.linalg.norm(G * unit, axis=1, keepdims=True)
        return _Part(np.where(np.abs(about * unit) > _ROUNDING * terms, about, 0), G @ of_wanted)


def _nearest(point: Array, free: Array, rows: Array, aimed: Array) -> tuple[Array, Array]:
    """Moves along the columns of `free` to the least ‖rows · point − aimed‖, and keeps the rest."""
    left, values, right = np.linalg.svd(rows @ free)
    rank = int(np.sum(values > _SINGULAR * np.linalg.norm(rows)))
    move = right[:rank].T / values[:rank] @ left[:, :rank].T @ (aimed - rows @ point)
    return point + free @ move, free @ right[rank:].T
