"""Other values for all that a solver can be told at run time, near those of the spec."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime._matrices import whiten


class Nudge:
    """Moves values at random, by about `amount` of their units."""

    def __init__(self, problem: Problem, form: Stagewise, amount: float) -> None:
        self.problem, self.form, self.amount = problem, form, amount
        self.rng = np.random.default_rng(0)
        self.x_unit, self.u_unit = form.units.z[: problem.nx], form.units.z[form.nx :]

    def near(self, values: Array, unit: Array | float) -> Array:
        shape = np.shape(values)
        steps = self.rng.choice([-1, 1], shape) * self.rng.uniform(0.5, 1, shape)
        return values + self.amount * unit * steps

    def w_mean(self) -> Array:
        effects = np.abs(self.form.E).max(axis=(0, 1))
        # It adds up over the horizon.
        return self.near(self.form.w_mean, 0.1 / np.where(effects > 0, effects, 1))

    def price(self, spec: Array | None, unit: Array) -> Array | None:
        if spec is None:
            return None
        return self.near(spec, np.abs(spec).max(axis=0) + 0.1 * self.form.units.cost / unit)

    def y_ref(self) -> Array | None:
        if self.problem.y_ref is None:
            return None
        unit = np.abs(self.problem.C) @ self.x_unit + np.abs(self.problem.D) @ self.u_unit
        return self.near(self.problem.y_ref, unit)

    @property
    def past(self) -> int:
        """How many earlier inputs the problem remembers; at least one."""
        return max([1, *(state.age for state in self.form.hidden)])

    def u_past(self) -> Array:
        return self.near(np.tile(self.problem.u_prev, (self.past, 1)), self.u_unit)

    def matrix(self, name: str) -> Array | None:
        """Dense, and another at each step."""
        if name not in self.problem.runtime:
            return None
        x, effects = self.x_unit, np.abs(self.form.E).max(axis=(0, 1))
        columns = {
            "A": x * self.problem.N,
            "B": self.u_unit,
            "E": 1 / np.where(effects, effects, 1),
        }
        unit = 0.1 * x if name == "c" else x[:, None] / columns[name] / np.sqrt(len(x))
        if name == "B":
            unit = unit * (np.abs(self.problem.B * self.u_unit / x[:, None]).max() or 1)
        return self.near(getattr(self.problem, name), unit)

    def weight(self, name: str, unit: Array) -> Array | None:
        if name not in self.problem.runtime:
            return None
        own = getattr(self.problem, name)
        size = np.abs(own * unit * unit[:, None]).max() or self.form.units.cost
        more = self.near(np.zeros(own.shape), np.sqrt(size / len(unit)) / unit[:, None])
        return own * (1 + self.amount) + more @ more.swapaxes(-1, -2)

    def w_cov(self) -> Array | None:
        if "w_cov" not in self.problem.runtime:
            return None
        covariances = []
        for law in self.problem.w:
            root = whiten(law.coefficients[:, 1:])[0]
            root = root @ np.tril(self.near(np.eye(len(root)), 1 / np.sqrt(len(root))))
            covariances.append(root @ root.T)
        return np.array(covariances)

    def x0_cov(self) -> Array:
        nx, own = self.problem.nx, self.problem.x0.coefficients[:, 1:]
        more = self.near(np.zeros((nx, nx)), 0.1 * self.x_unit[:, None] / np.sqrt(nx))
        return own @ own.T + more @ more.T

    def bounds(self) -> dict[str, tuple[Array, Array]]:
        """Wider ones, which cannot cross."""
        widened = {}
        for constraint, group in zip(self.problem.resolved, self.form.groups, strict=True):
            if group.named:
                room = np.abs(
                    self.near(np.zeros(group.rows.shape), self.form.units.rows[group.rows] / 2)
                )
                widened[group.label] = constraint.lower - room, constraint.upper + room
        return widened

    def parameters(self) -> dict[str, Array]:
        from polyocp.backends.cvxpygen.custom import lay_out  # imports cvxpy

        return {
            p.name: p.nudged(self.amount, self.rng) for p in lay_out(self.form.custom.parameters)
        }


# Each keyword of `update` that changes the problem: its other value, or None if the spec lacks it.
CHANGES: dict[str, Callable[[Nudge], Any]] = {
    "x_ref": lambda n: n.near(n.problem.x_ref, n.x_unit),
    "u_ref": lambda n: n.near(n.problem.u_ref, n.u_unit),
    "y_ref": Nudge.y_ref,
    "u_prev": lambda n: n.u_past()[0] if n.past == 1 else None,
    "u_past": lambda n: n.u_past() if n.past > 1 else None,
    "q": lambda n: n.price(n.problem.q, n.x_unit),
    "r": lambda n: n.price(n.problem.r, n.u_unit),
    "w_mean": Nudge.w_mean,
    "A": lambda n: n.matrix("A"),
    "B": lambda n: n.matrix("B"),
    "c": lambda n: n.matrix("c"),
    "E": lambda n: n.matrix("E"),
    "w_cov": Nudge.w_cov,
    "Q": lambda n: n.weight("Q", n.x_unit),
    "R": lambda n: n.weight("R", n.u_unit),
    "QN": lambda n: n.weight("QN", n.x_unit),
    "bounds": lambda n: n.bounds() or None,
    "x0_cov": lambda n: None if n.form.custom and n.form.custom.reads_coefficients else n.x0_cov(),
    "parameters": lambda n: n.parameters() if n.form.custom and n.form.custom.parameters else None,
}


def changed_values(problem: Problem, form: Stagewise, amount: float) -> dict[str, Any]:
    """Keywords for `update`."""
    nudge = Nudge(problem, form, amount)
    return {name: value for name, change in CHANGES.items() if (value := change(nudge)) is not None}


def one_by_one(values: dict[str, Any]) -> list[dict[str, Any]]:
    """The same changes, with each named bound and Parameter by itself."""
    return [
        {keyword: part}
        for keyword, value in values.items()
        for part in (
            [dict([item]) for item in value.items()] if isinstance(value, dict) else [value]
        )
    ]
