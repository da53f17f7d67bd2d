"""Other values for all that a solver can be told at run time, near those of the spec."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.lowering.description import describe
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime.values.covariances import whiten
from polyocp.runtime.values.table import VALUES
from polyocp.runtime.values.value import Axis, Role, Value, memory_depth

_ACCUMULATING = 0.1  # of a unit, for a term that adds up over the horizon
_OF_PARAMETER = 0.05


class Nudge:
    """Moves values at random, by about `amount` of their units."""

    def __init__(self, problem: Problem, form: Stagewise, amount: float) -> None:
        self.problem, self.form, self.amount = problem, form, amount
        self.rng = np.random.default_rng(0)
        self.description = describe(problem, form)

    def near(self, values: Array, unit: Array | float) -> Array:
        shape = np.shape(values)
        steps = self.rng.choice([-1, 1], shape) * self.rng.uniform(0.5, 1, shape)
        return values + self.amount * unit * steps

    def unit(self, axis: Axis) -> Array:
        """The typical size of each component."""
        x, u = self.form.units.z[: self.problem.nx], self.form.units.z[self.form.nx :]
        if axis == "outputs":
            return np.abs(self.problem.C) @ x + np.abs(self.problem.D) @ u
        if axis == "disturbances":
            effects = np.abs(self.form.E).max(axis=(0, 1))
            unit, law = 1 / np.where(effects > 0, effects, 1), self.problem.w[0]
            # One that does little at x0 may do much elsewhere in a nonlinear plant.
            stated = (np.abs(law.mean) + 10 * law.std) * (self.problem.dynamics is not None)
            return np.where(stated > 0, np.minimum(unit, stated), unit)
        return x if axis == "states" else u

    def spec(self, value: Value) -> Array:
        return getattr(self.problem, value.keyword)

    def reference(self, value: Value) -> Array:
        return self.near(self.spec(value), self.unit(value.axes[0]))

    def earlier_inputs(self, value: Value) -> Array | None:
        """Of u_prev and u_past, which exclude each other, the one that sets them all."""
        if ("past" in value.axes) != (memory_depth(self.description) > 1):
            return None
        spec = np.broadcast_to(self.problem.u_prev, value.shape(self.description))
        return self.near(spec, self.unit("inputs"))

    def price(self, value: Value) -> Array:
        spec, typical = self.spec(value), self.form.units.cost / self.unit(value.axes[0])
        return self.near(spec, np.abs(spec).max(axis=0) + 0.1 * typical)

    def forecast(self, value: Value) -> Array:
        return self.near(self.form.w_mean, _ACCUMULATING * self.unit("disturbances"))

    def dynamics(self, value: Value) -> Array:
        """Dense, and another at each step."""
        spec, rows = self.spec(value), self.unit(value.axes[0])
        if len(value.axes) == 1:
            return self.near(spec, _ACCUMULATING * rows)
        unit = rows[:, None] / self.unit(value.axes[1]) / np.sqrt(len(rows))
        if value.axes == ("states", "states"):  # it acts N times over
            unit = unit / self.problem.N
            if self.description["placement"].get("follows_A"):
                # A fraction of a sample needs a continuous plant, so no fast pole may pass zero.
                return spec + spec @ self.near(np.zeros(spec.shape), unit)
        if value.axes[1] == "inputs":  # in proportion, as an input may move the states slowly
            unit = unit * (np.abs(spec * self.unit("inputs") / rows[:, None]).max() or 1)
        return self.near(spec, unit)

    def weight(self, value: Value) -> Array:
        own, unit = self.spec(value), self.unit(value.axes[0])
        size = np.abs(own * unit * unit[:, None]).max() or self.form.units.cost
        more = self.near(np.zeros(own.shape), np.sqrt(size / len(unit)) / unit[:, None])
        return own * (1 + self.amount) + more @ more.swapaxes(-1, -2)

    def noise(self, value: Value) -> Array:
        covariances = []
        for law in self.problem.w:
            root = whiten(law.coefficients[:, 1:])[0]
            root = root @ np.tril(self.near(np.eye(len(root)), 1 / np.sqrt(len(root))))
            covariances.append(root @ root.T)
        return np.array(covariances)

    def first_covariance(self, value: Value) -> Array:
        nx, own = self.problem.nx, self.problem.x0.coefficients[:, 1:]
        more = self.near(np.zeros((nx, nx)), 0.1 * self.unit("states")[:, None] / np.sqrt(nx))
        return own @ own.T + more @ more.T

    def bounds(self, value: Value) -> dict[str, tuple[Array, Array]] | None:
        """Wider ones, which cannot cross."""
        widened = {}
        for constraint, group in zip(self.problem.resolved, self.form.groups, strict=True):
            if group.named:
                room = np.abs(
                    self.near(np.zeros(group.rows.shape), self.form.units.rows[group.rows] / 2)
                )
                widened[group.label] = constraint.lower - room, constraint.upper + room
        return widened or None

    def parameters(self, value: Value) -> dict[str, Array] | None:
        if known := self.problem.parameters.known:
            # A parameter's size is all that is known of it, and a model may be sensitive to it.
            stacks = {
                n: np.broadcast_to(v, (self.problem.N + 1, *v.shape)) for n, v in known.items()
            }
            return {
                name: self.near(stack, _OF_PARAMETER * np.where(stack != 0, np.abs(stack), 1))
                for name, stack in stacks.items()
            }
        if not (self.form.custom and self.form.custom.parameters):
            return None
        from polyocp.backends.cvxpygen.custom import lay_out  # imports cvxpy

        return {
            p.name: p.nudged(self.amount, self.rng) for p in lay_out(self.form.custom.parameters)
        }


# For each role: another value, or None if there is nothing to try.
_TRIALS: dict[Role, Callable[[Nudge, Value], Any] | None] = {
    "reference": Nudge.reference,
    "earlier inputs": Nudge.earlier_inputs,
    "price": Nudge.price,
    "forecast": Nudge.forecast,
    "dynamics": Nudge.dynamics,
    "outputs": Nudge.dynamics,
    "noise": Nudge.noise,
    "weight": Nudge.weight,
    "bounds": Nudge.bounds,
    "first covariance": Nudge.first_covariance,
    "parameters": Nudge.parameters,
    "option": None,
    "estimate": None,  # stepping.py checks the filter
}
# Each keyword of `update` that changes the problem, with its trial.
CHANGES = {name: trial for name, value in VALUES.items() if (trial := _TRIALS[value.role])}


def changed_values(problem: Problem, form: Stagewise, amount: float) -> dict[str, Any]:
    """Keywords for `update`."""
    nudge = Nudge(problem, form, amount)
    tried = (
        (name, trial(nudge, VALUES[name]))
        for name, trial in CHANGES.items()
        if VALUES[name].is_in(nudge.description)
    )
    return {name: value for name, value in tried if value is not None}


def one_by_one(values: dict[str, Any]) -> list[dict[str, Any]]:
    """The same changes, with each named bound and Parameter by itself."""
    return [
        {keyword: part}
        for keyword, value in values.items()
        for part in (
            [dict([item]) for item in value.items()] if isinstance(value, dict) else [value]
        )
    ]
