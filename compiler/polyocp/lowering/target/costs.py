"""Folds the weights on the outputs, and the steady-state target, into one least-squares cost.

Each part of the cost is ‖G z − H ρ‖². At each step, ρ holds the references (x_ref, u_ref, y_ref,
w_mean), then the corrections of `limiting.py`, and last a 1. The parts' sum is
‖F (z − reference)‖² and a constant, and both follow from ρ by a matrix.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from polyocp.lowering.hidden import outputs_along
from polyocp.lowering.stagewise import Array, Stagewise, SteadyState, Targets, Values
from polyocp.lowering.target.steady_state import steady_state
from polyocp.lowering.unconstrained import triangle
from polyocp.problem import Problem
from polyocp.problem.fields import weight_root
from polyocp.problem.plant.augmented import AugmentedPlant
from polyocp.problem.plant.subspaces import balanced_units

_SINGULAR, _ROUNDING = 1e-10, 1e-12


class _Part(NamedTuple):
    G: Array
    H: Array


def references(problem: Problem, values: Values) -> Array:
    """For each of the N + 1 steps. Step N has the last u_ref and w_mean."""
    w_mean = values.get("w_mean", np.array([law.mean for law in problem.w]))
    y_ref = np.zeros((problem.N + 1, 0)) if problem.y_ref is None else problem.y_ref
    parts = [values.get("x_ref", problem.x_ref), values.get("u_ref", problem.u_ref)]
    parts += [values.get("y_ref", y_ref), w_mean]
    return np.hstack([np.vstack([part, part[-1:]])[: problem.N + 1] for part in parts])


def follow(targets: Targets, given: Array, corrections: Array | float = 0) -> tuple[Array, float]:
    """The form's reference for these references, and the cost that no z avoids."""
    rho = np.ones((len(given), targets.maps[0].shape[2]))
    rho[:, : given.shape[1]], rho[:, given.shape[1] : -1] = given - targets.spec[0], corrections
    reference, missed = (np.einsum("kij,kj->ki", m, rho) for m in targets.maps)
    return reference, float(np.sum(missed**2))


def aim(form: Stagewise, targets: Targets, problem: Problem, values: Values) -> Stagewise:
    reference, missed = follow(targets, references(problem, values))
    return dataclasses.replace(
        form, F=targets.F, reference=reference, constant=form.constant + missed, targets=targets
    )


def design(
    form: Stagewise,
    problem: Problem,
    model: AugmentedPlant,
    unit: Array | None,
    values: Values | None = None,
    resting: Values | None = None,
) -> Targets:
    """A steady-state target is sought only with z's typical `unit`, and on the outputs of the
    values `resting`."""
    cost = _Cost(form, problem, model, unit, values or {}, resting or {})
    spec = references(problem, {})
    u = np.where(problem.u_ref[0] != 0, problem.u_ref[0], problem.u_prev)
    centre = np.concatenate([form.x0, u])[form.alike]
    sizes = unit
    if sizes is None:
        sizes = balanced_units(form.A[0], form.B[0], cost.outputs[:, : form.nx], form.N)
    stages: list[tuple[Array, Array, Array]] = []
    for k in range(form.N + 1):
        same = 0 < k < form.N and all(np.array_equal(m[k], m[k - 1]) for m in cost.stacks)
        stages.append(stages[-1] if same else _completed(*cost.at(k), spec[0], centre, sizes))
    F, maps, misses = zip(*stages, strict=True)
    height = max(map(len, misses))
    missed = np.array([np.pad(miss, [(0, height - len(miss)), (0, 0)]) for miss in misses])
    return Targets(
        F=np.array(F),
        maps=(np.array(maps), missed),
        spec=spec,
        offset_free=problem.offset_free,
        tracks_outputs=cost.tracks_outputs,
        terminal_root=cost.terminal_root,
        steady=None if unit is None else cost.steady_at(0),
    )


def _completed(
    G: Array, H: Array, first: Array, centre: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """F, and the maps of ρ with the references less `first`.

    The reference leaves `centre` in as few entries as will do: those that, in z's typical `unit`,
    move the cost most. A poor `unit` gives a poor choice, but never another cost.
    """
    size, used = G.shape[1], G.any(axis=1) | H.any(axis=1)
    G, H = G[used], H[used]
    H[:, -1] += H[:, : len(first)] @ first - G @ centre
    lengths = np.linalg.norm(G, axis=0)
    columns = G / np.where(lengths > 0, lengths, 1)
    moved = _independent(columns, lengths * unit)
    left, upper = np.linalg.qr(columns[:, moved], mode="complete")
    rank, reference = len(moved), np.zeros((size, H.shape[1]))
    shares = np.linalg.solve(upper[:rank], left[:, :rank].T @ H)
    shares[np.abs(shares) < _ROUNDING * np.linalg.norm(H, axis=0)] = 0
    reference[moved] = shares / lengths[moved, None]
    reference[:, -1] += centre
    F = triangle(G) if len(G) > size else np.pad(G, [(0, size - len(G)), (0, 0)])
    return F, reference, left[:, rank:].T @ H


def _independent(columns: Array, sizes: Array) -> list[int]:
    """Of columns of length 1, some that span them all. Those of the largest `sizes` come first."""
    chosen: list[int] = []
    while (lengths := np.linalg.norm(columns, axis=0)).max() > _SINGULAR:
        chosen.append(int(np.argmax(np.where(lengths > _SINGULAR, lengths * sizes, -1))))
        direction = columns[:, chosen[-1]] / lengths[chosen[-1]]
        for _ in range(2):  # twice, to stay orthogonal
            columns = columns - np.outer(direction, direction @ columns)
    return chosen


class _Cost:
    """The parts of each step's cost. Members such as `x_ref` pick those entries out of ρ."""

    def __init__(
        self,
        form: Stagewise,
        problem: Problem,
        model: AugmentedPlant,
        unit: Array | None,
        values: Values,
        resting: Values,
    ) -> None:
        self.form, self.problem, self.unit = form, problem, unit
        nx, nu, self.Qy = problem.nx, problem.nu, values.get("Qy", problem.Qy)
        self.tracks_outputs = problem.tracks_outputs
        self.slopes, self.offsets = outputs_along(form, problem, model, values)
        self.outputs, offset = (part[0] for part in outputs_along(form, problem, model, resting))
        self.output_offset = offset if self.tracks_outputs else np.zeros(nx)

        ny = 0 if self.Qy is None else problem.ny
        corrections = [len(form.steady_entries), ny if self.tracks_outputs else nx]
        sizes = [nx, nu, ny, problem.nw, *(n * problem.offset_free for n in corrections), 1]
        self.x_ref, self.u_ref, self.y_ref, self.w_mean, self.move, self.shift, self.one = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes[:-1])
        )
        hidden = np.zeros((len(form.hidden), self.one.shape[1]))
        self.plain = np.vstack([self.x_ref, hidden, self.u_ref])[form.alike]
        self.tracked_ref = self.y_ref if self.tracks_outputs else self.x_ref

        self.stacks = [form.F, *(() if self.Qy is None else (self.Qy, self.slopes, self.offsets))]
        if unit is not None:
            self.stacks += [form.A, form.B, form.E, form.c]
        self.terminal_root = None
        if unit is not None and problem.cost_to_go is not None:
            self.terminal_root = self._on_z(weight_root(problem.cost_to_go))
        self._steady: dict[bytes, SteadyState] = {}

    def at(self, k: int) -> tuple[Array, Array]:
        form, problem, last = self.form, self.problem, min(k, self.form.N - 1)
        if self.terminal_root is not None and k == form.N:
            return self._about_target(self.terminal_root, last)
        shifted = self.tracked_ref + (self.shift if problem.offset_free else 0)
        if self.tracks_outputs:
            # With feed-through there is no Y(N).
            root = weight_root(self.Qy[last] * (k < form.N or not problem.augmented.D.any()))
            shifted = shifted - np.outer(self.offsets[k], self.one)
            tracked, other = _Part(root @ self.slopes[k], root @ shifted), form.F[k]
        else:
            rows, other = np.split(form.F[k], [problem.nx])
            tracked = _Part(rows, rows[:, : problem.nx] @ shifted)
        about = _Part(other, other @ self.plain)
        if self.unit is not None and problem.offset_free:
            about = self._about_target(other, last)
        return np.vstack([tracked.G, about.G]), np.vstack([tracked.H, about.H])

    def steady_at(self, k: int) -> SteadyState:
        """Under the weights' means over the horizon. Matrices that change count as at step 0."""
        assert self.unit is not None
        form, nx = self.form, self.problem.nx
        k = 0 if self.problem.cost_changes else k
        if (key := form.A[k].tobytes() + form.B[k].tobytes()) not in self._steady:
            other = np.zeros(form.F.shape[1:])
            for own in (slice(nx), slice(form.nx, None)):
                rows = form.F[:-1, own, own]
                other[own, own] = weight_root(np.mean(rows.swapaxes(1, 2) @ rows, axis=0))
            if self.tracks_outputs:
                outputs, root = self.outputs, weight_root(self.Qy.mean(axis=0))
            else:
                outputs, root = np.eye(nx, len(other)), other[:nx, :nx].copy()
                other[:nx] = 0
            found = steady_state(form, k, outputs, root, other, self.unit)
            self._steady[key] = dataclasses.replace(found, output_offset=self.output_offset)
        return self._steady[key]

    def _on_z(self, root: Array) -> Array:
        """From the augmented plant's state, which lacks the disturbance states of offset_free."""
        form, added = self.form, sum(state.size > 0 for state in self.form.hidden)
        root = np.insert(root, [self.problem.augmented.uncertain] * added, 0, axis=1)
        return np.pad(root, [(0, 0), (0, form.nx + form.nu - root.shape[1])])

    def _about_target(self, G: Array, k: int) -> _Part:
        """‖G (z − target)‖², where the target follows the disturbance states in z."""
        assert self.unit is not None
        form, own = self.form, self.form.steady_entries
        count, on_steady = len(own) - form.nu, G @ form.steady_expansion
        of_states, of_rest = np.split(self.steady_at(k).rest, [count], axis=1)
        offset = (form.E[k] @ self.w_mean + np.outer(form.c[k], self.one))[:count]
        aimed = self.tracked_ref - np.outer(self.output_offset, self.one)
        target = of_rest @ np.vstack([offset, self.plain[own], aimed])
        target += self.move if self.problem.offset_free else 0
        about = G - np.pad(on_steady @ of_states, [(0, 0), (0, G.shape[1] - count)])
        terms = np.linalg.norm(G * self.unit, axis=1, keepdims=True)
        is_real = np.abs(about * self.unit) > _ROUNDING * terms
        return _Part(np.where(is_real, about, 0), on_steady @ target)
