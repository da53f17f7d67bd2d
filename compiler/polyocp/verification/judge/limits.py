"""The constraints and the tail costs, and how a plan fares under them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyocp.verification.judge.claims import Array, deviation
from polyocp.verification.judge.signals import Signals
from polyocp.verification.judge.written import Written, as_vectors, numbers

SIGNS = np.array([1.0, -1.0])  # of the upper and the lower side


@dataclass(frozen=True)
class Limit:
    """Arrays have axes for the steps and the faces, and then for the terms or the two sides."""

    label: str
    steps: list[int]
    rows: Array  # on Z, one for each face
    terms: Array
    gamma: Array
    distance: Array  # from the mean to the bound
    penalty: float  # infinite for a hard constraint
    quadratic_penalty: float
    is_cost: bool  # a tail cost is a soft upper bound of zero whose slack may be negative

    @property
    def margin(self) -> Array:
        return self.distance - self.gamma * deviation(self.terms)[..., None]

    @property
    def is_hard(self) -> bool:
        return self.penalty == np.inf

    def charges(self, margin: Array) -> Array:
        """What these margins add to the cost."""
        if self.is_hard:
            return np.zeros(margin.shape)
        slack = np.where(np.isinf(margin), 0, -margin if self.is_cost else np.maximum(-margin, 0))
        return self.penalty * slack + self.quadratic_penalty * slack**2


def limits_along(written: Written, signals: Signals, z: Array) -> list[Limit]:
    """The checked problem gives each one's steps, bounds and penalties, and γ for its risk."""
    problem, limits = written.problem, []
    costs = problem.cost if isinstance(problem.cost, tuple) else (problem.cost,)
    objects: dict[str, Any] = {f"cost[{i}]": item for i, item in enumerate(costs)}
    for i, item in enumerate(problem.constraints):
        objects[getattr(item, "name", None) or f"constraints[{i}]"] = item
    inputs = problem.input_names
    names = {"x": problem.state_names, "u": inputs, "du": inputs, "y": problem.output_names}
    for checked in problem.resolved:
        given = objects.get(checked.label, checked)  # lbx and the like have no object
        rows = sum(
            _coefficients(getattr(given, part), names[part]) @ getattr(signals, part)
            for part in names
            if getattr(given, part) is not None
        )
        pair = written.updates.get("bounds", {}).get(checked.label, (checked.lower, checked.upper))
        lower, upper = (as_vectors(bound, *checked.lower.shape) for bound in pair)
        two_sided = (np.isfinite(lower) & np.isfinite(upper))[..., None]
        terms = rows @ z[list(checked.steps)]
        limits.append(
            Limit(
                label=checked.label,
                steps=list(checked.steps),
                rows=np.asarray(rows),
                terms=terms,
                gamma=np.where(two_sided, checked.factors[:, :, 1], checked.factors[:, :, 0]),
                distance=np.stack([upper - terms[..., 0], terms[..., 0] - lower], axis=-1),
                penalty=checked.penalty,
                quadratic_penalty=checked.quadratic_penalty,
                is_cost=checked.is_cost,
            )
        )
    return limits


def _coefficients(given: Any, names: tuple[str, ...]) -> Array:
    given = names.index(given) if isinstance(given, str) else given
    if isinstance(given, int | np.integer):
        return np.eye(len(names))[[int(given)]]
    return numbers(given).reshape(-1, len(names))
