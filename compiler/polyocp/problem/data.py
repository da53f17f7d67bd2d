"""A checked problem, as plain and immutable data. `reading.read` makes one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from polyocp.problem.blocking import held_steps
from polyocp.problem.constraints.kinds import ChanceConstraint
from polyocp.problem.constraints.resolving import Resolved
from polyocp.problem.cost.tail import TailCost
from polyocp.problem.nonlinear.dynamics import Dynamics
from polyocp.problem.nonlinear.outputs import Outputs
from polyocp.problem.nonlinear.parameters import NO_PARAMETERS, Parameters
from polyocp.problem.plant.augmented import AugmentedPlant
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array

Term = Callable[[Any], Any]  # a cost or a constraint that is written in cvxpy


@dataclass(frozen=True)
class Spec:
    """A problem as the user wrote it, before any check, realisation or trace."""

    kind: Literal["matrices", "system", "dynamics"]
    plant: Any  # the system, or f
    arguments: Mapping[str, Any]  # the keywords

    def changed(self, **arguments: Any) -> Spec:
        return dataclasses.replace(self, arguments={**self.arguments, **arguments})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plant:
    """The plant, its noise and its sensors. Matrices but for C and D are stacks of N."""

    N: int
    nx: int
    nu: int
    nw: int
    ny: int
    dt: float | None = None  # the sample time, if the spec states it
    A: Array
    B: Array
    E: Array
    c: Array
    C: Array
    D: Array
    x0: PCE
    w: tuple[PCE, ...]
    v: tuple[PCE, ...] | None = None  # of the readings at the steps 1 to N
    measured: tuple[int, ...] = ()
    u_prev: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    disturbance_names: tuple[str, ...] = ()  # of the first components of W
    colour: Array | None = None  # Autoregressive's a
    offset_rate: float = 0.0  # at which offset_free's estimate settles, in each sample
    augmented: AugmentedPlant
    dynamics: Dynamics | None = None  # of a nonlinear plant, whose matrices are those at x0
    parameters: Parameters = NO_PARAMETERS
    outputs: Outputs | None = None  # if they are nonlinear; C and D are then typical slopes
    angles: tuple[int, ...] = ()  # the outputs whose readings wrap around

    @property
    def offset_free(self) -> bool:
        return self.offset_rate > 0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Constraints:
    """All that becomes a row: the constraints and the tail costs."""

    constraints: tuple[ChanceConstraint | Term, ...]
    cost: Term | TailCost | tuple[Term | TailCost, ...] | None
    gauss: bool
    method: str | None = None
    ambiguity: float = 0.0
    resolved: tuple[Resolved, ...]

    @property
    def cost_terms(self) -> list[Term]:
        """The costs that are written in cvxpy."""
        listed = self.cost if isinstance(self.cost, tuple) else [self.cost]
        return [term for term in listed if callable(term)]

    @property
    def has_cvxpy_terms(self) -> bool:
        return bool(self.cost_terms) or any(map(callable, self.constraints))

    @property
    def needs_calibration(self) -> bool:
        return any(given.pending for given in self.resolved)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cost:
    """The weights, the prices and the references."""

    Q: Array
    R: Array
    R_du: Array
    QN: Array
    q: Array | None = None  # both None unless the spec gives a price
    r: Array | None = None
    qy: Array | None = None
    Qy: Array | None = None
    y_ref: Array | None = None
    x_ref: Array
    u_ref: Array
    QN_is_Q: bool = False  # whether the spec leaves QN out
    cost_to_go: Array | None = None  # for QN="dare": the whole weight at step N, augmented
    is_custom: bool  # with cvxpy terms or without any weight, only a cone program can hold it
    has_ties: bool = False  # whether tail costs stand where the weights single out no best input


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem(Plant, Constraints, Cost):
    """Every field is checked, and at its full size."""

    control_horizon: int | tuple[int, ...] | None = None
    runtime: tuple[str, ...] = ()
    has_x0: bool = True  # whether the user gave one
    spec: Spec | None = None  # a pickle has none, as it may hold functions and foreign objects

    @property
    def holds(self) -> tuple[int, ...]:
        """The steps at which the mean input stays as it was."""
        return held_steps(self.control_horizon, self.N)

    @property
    def tracks_outputs(self) -> bool:
        """Whether a steady-state target is to meet y_ref. If not, it is to meet x_ref."""
        return self.Qy is not None and (bool(self.Qy.any()) or "Qy" in self.runtime)

    @property
    def folds_references(self) -> bool:
        """Whether the cost is more than one on x − x_ref and u − u_ref."""
        ends_on_inputs = self.cost_to_go is not None and bool(self.augmented.memory)
        return self.Qy is not None or self.offset_free or ends_on_inputs

    @property
    def has_target(self) -> bool:
        """Whether a part of the cost may be measured from the steady-state target."""
        return self.offset_free or (self.cost_to_go is not None and self.folds_references)

    @property
    def cost_changes(self) -> bool:
        """Whether a matrix in `runtime`, or one that follows from f or h, has a part in it."""
        if self.outputs is not None and self.Qy is not None:
            return True
        of_target = {"A", "B", "c", "E"} if self.has_target and not self.has_ties else set()
        if of_target and self.dynamics is not None:
            return True
        return not {"Q", "R", "QN", "Qy", "R_du", "C", *of_target}.isdisjoint(self.runtime)

    @property
    def planned_outputs(self) -> NDArray[np.bool_]:
        """The outputs that a constraint or a cost reads, or may come to. Others are only sensed."""
        weights = [self.Qy, self.qy, *(c.y for c in self.resolved)]
        read = [part.reshape(-1, self.ny).any(axis=0) for part in weights if part is not None]
        may_change = self.qy is not None or "Qy" in self.runtime
        return np.any([*read, may_change & ~np.isin(np.arange(self.ny), self.angles)], axis=0)

    def replace(self, **changes: Any) -> Problem:
        return Problem(**(fields_of(self, Problem) | changes))

    def with_resolved(self, resolved: Iterable[Resolved]) -> Problem:
        return self.replace(resolved=tuple(resolved))


def fields_of(data: Any, kind: Any = None) -> dict[str, Any]:
    """By name. With `kind`, only those of that class."""
    return {field.name: getattr(data, field.name) for field in dataclasses.fields(kind or data)}
