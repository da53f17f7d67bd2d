"""What a run records at each sample, and how the spec's references and constraints read it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polyocp.lowering.stagewise import Units
from polyocp.problem import Problem
from polyocp.problem.constraints.resolving import Resolved
from polyocp.problem.fields import weight_root
from polyocp.uncertainty.checks import Array


@dataclass(frozen=True, eq=False)
class Limit:
    """A constraint. Where its bounds differ among the steps, these are the tightest."""

    given: Resolved
    title: str  # its label, and if that is no name, what it bounds
    rows: Array  # (faces, signals)
    lower: Array
    upper: Array
    unit: Array  # the typical size of each face
    on_inputs: bool  # whether it reads nothing but the inputs and their rates

    def is_reached(self, signals: Array) -> NDArray[np.bool_]:
        """For each row of signals, and each face."""
        return self._margins(signals) < 1e-4

    def is_crossed(self, signals: Array) -> NDArray[np.bool_]:
        return self._margins(signals) < -1e-3

    def _margins(self, signals: Array) -> Array:
        values = signals @ self.rows.T
        return np.minimum(values - self.lower, self.upper - values) / self.unit


class Signals:
    """The vector (x, y, u, du). A plant with other states than the model's leaves x at zero."""

    def __init__(self, problem: Problem, units: Units, has_states: bool) -> None:
        nx, ny, nu = problem.nx, problem.ny, problem.nu
        ends = np.cumsum([0, nx, ny, nu, nu]).tolist()
        self.x, self.y, self.u, self.du = map(slice, ends, ends[1:])
        self.size, self.has_states = ends[-1], has_states
        rates = (f"change of {name}" for name in problem.input_names)
        self.names = (*problem.state_names, *problem.output_names, *problem.input_names, *rates)

        x, u = units.z[:nx], units.z[-nu:]
        y = np.abs(problem.C) @ x + np.abs(problem.D) @ u
        self.unit = np.concatenate([x, np.where(y > 0, y, 1), u, u])
        y_ref = np.zeros(ny) if problem.y_ref is None else problem.y_ref[0]
        self.reference = np.concatenate([problem.x_ref[0], y_ref, problem.u_ref[0], np.zeros(nu)])

        # As in the steady-state target, the outputs are tracked if they have a weight.
        has_outputs = problem.Qy is not None and problem.Qy.any()
        self.keyword, self.referenced = ("y_ref", self.y) if has_outputs else ("x_ref", self.x)
        weights = problem.Qy if problem.Qy is not None and has_outputs else problem.Q
        rows = _weighted_rows(weights.mean(axis=0))
        self.tracked = np.zeros((len(rows), self.size))
        self.tracked[:, self.referenced] = rows
        self.tracked = self.tracked[[self._is_shown(row) for row in self.tracked]]

        limits = (self._limit(given, problem) for given in problem.resolved if not given.is_cost)
        self.limits = [limit for limit in limits if self._is_shown(limit.rows)]
        read = np.vstack([self.tracked, *(limit.rows for limit in self.limits)])
        self.valued = np.asarray(read.any(axis=0))  # what the spec cares about, beside the inputs
        self.valued[self.u] = True
        if problem.has_cvxpy_terms or problem.q is not None:
            self.valued[self.x] = True
        if problem.qy is not None:
            self.valued[self.y] |= problem.qy.any(axis=0)

    def name_of(self, row: Array) -> str:
        terms = [(row[i], self.names[i]) for i in np.flatnonzero(row)]
        text = " + ".join(name if factor == 1 else f"{factor:.3g} {name}" for factor, name in terms)
        return text.replace("+ -", "- ") if len(terms) < 4 else f"a sum of {len(terms)} signals"

    def unit_of(self, rows: Array) -> Array:
        return np.abs(rows * self.unit).max(axis=-1)

    def saturated(self, signals: Array) -> Array:
        """For each row of signals and each input, whether a limit holds the input or its rate."""
        held = np.zeros((len(signals), self.u.stop - self.u.start), bool)
        for limit in self.limits:
            if limit.on_inputs:
                inputs = (limit.rows[:, self.u] != 0) | (limit.rows[:, self.du] != 0)
                held |= limit.is_reached(signals) @ inputs
        return held

    def _is_shown(self, rows: Array) -> bool:
        return self.has_states or not rows[..., self.x].any()

    def _limit(self, given: Resolved, problem: Problem) -> Limit:
        y = np.zeros((len(given.x), problem.ny)) if given.y is None else given.y
        x, u = given.x - y @ problem.C, given.u - y @ problem.augmented.D
        x[np.abs(x) < 1e-12 * np.abs(given.x).max()] = 0
        rows = np.hstack([x, y, u, given.du])
        lower, upper = given.lower.max(axis=0), given.upper.min(axis=0)
        is_plain = given.named or len(rows) > 1
        title = given.label if is_plain else f"{given.label} (on {self.name_of(rows[0])})"
        return Limit(given, title, rows, lower, upper, self.unit_of(rows), not (x.any() or y.any()))


def _weighted_rows(weight: Array) -> Array:
    """Single components, unless the weight sees only some combinations of them."""
    root, weighted = weight_root(weight), weight.any(axis=0)
    root = root[root.any(axis=1)]
    if len(root) == weighted.sum():
        return np.eye(len(weight))[weighted]
    return root / np.take_along_axis(root, np.abs(root).argmax(axis=1)[:, None], axis=1)
