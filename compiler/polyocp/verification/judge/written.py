"""Reads numbers from the spec's own keywords, and from the run-time values that replace them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from polyocp.verification.judge.claims import Array

if TYPE_CHECKING:
    from polyocp.problem import Problem


def numbers(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)


def as_matrices(value: Any, steps: int, rows: int, columns: int) -> Array:
    given = numbers(value)
    given = given * np.eye(rows, columns) if given.ndim == 0 else given.reshape(-1, rows, columns)
    return np.broadcast_to(given, (steps, rows, columns))


def as_vectors(value: Any, steps: int, size: int) -> Array:
    """Where one step is missing, the last is repeated."""
    given = numbers(value)
    rows = np.full((1, size), given) if given.ndim == 0 else given.reshape(-1, size)
    return rows[np.minimum(np.arange(steps), len(rows) - 1)]


class Written:
    """The checked problem gives the sizes, the laws and the defaults, and all of a pickle."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.updates: Mapping[str, Any] = {}
        arguments = {} if problem.spec is None else problem.spec.arguments
        self.arguments = {name: value for name, value in arguments.items() if value is not None}
        if isinstance(self.arguments.get("QN"), str):  # "dare" is no number
            del self.arguments["QN"]

    def changed(self, updates: Mapping[str, Any]) -> Written:
        other = copy.copy(self)
        other.updates = updates
        return other

    def value(self, name: str) -> Any:
        return self.updates.get(name, self.arguments.get(name, getattr(self.problem, name)))

    def vectors(self, name: str, size: int) -> Array:
        """One for each of the N + 1 steps."""
        value = self.value(name)
        return as_vectors(0 if value is None else value, self.problem.N + 1, size)

    def weights(self, name: str, size: int) -> Array:
        """One for each of the N steps."""
        value = self.value(name)
        given = numbers(0 if value is None else value)
        given = as_matrices(
            np.diag(given) if given.ndim == 1 else given, self.problem.N, *[size] * 2
        )
        return (given + given.swapaxes(1, 2)) / 2

    @property
    def w_mean(self) -> Array:
        means = self.updates.get("w_mean", [law.mean for law in self.problem.w])
        return as_vectors(means, self.problem.N, self.problem.nw)

    def earlier_inputs(self, count: int) -> Array:
        """U(−1), U(−2), and so on."""
        return as_vectors(self.updates.get("u_past", self.value("u_prev")), count, self.problem.nu)

    @property
    def holds(self) -> list[int]:
        """The steps at which control_horizon keeps the mean input as it was."""
        given = self.value("control_horizon")
        if given is None:
            return []
        lengths = np.ones(int(given)) if np.ndim(given) == 0 else numbers(given)
        starts = np.cumsum(lengths) - lengths
        return [k for k in range(self.problem.N) if k not in starts]
