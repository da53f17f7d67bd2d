"""The true plant of a review, and the errors in gain and dead time that it can be given."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from polyocp.problem import Problem
from polyocp.problem.nonlinear.dynamics import Dynamics
from polyocp.problem.nonlinear.outputs import Outputs
from polyocp.runtime.studies import plants as simulated
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array


@dataclass(frozen=True, eq=False)
class Plant:
    """x(k+1) = A x + Σ B[age] u(k − age) + G (w − its mean) + c, and y likewise by C, D and d.

    A nonlinear plant has x(k+1) = f(x, Σ B[age] u(k − age) + c, w) instead. The user's nx states
    come first in x, and then those of delayed and coloured disturbances.
    """

    nx: int
    A: Array
    B: Array
    G: Array
    c: Array
    C: Array
    D: Array
    d: Array
    dynamics: Dynamics | None
    measured: tuple[int, ...]  # empty where the readings are the states
    start: Array
    x0: PCE
    w: PCE
    v: PCE | None
    h: Outputs | None  # in place of C, D and d
    angles: tuple[int, ...]  # the outputs whose readings wrap around
    parameters: Array  # of f and h, the unknown ones first
    unknown: PCE | None  # their law
    library: Any = None  # a solver's, whose C integrates this f much faster than `dynamics`

    @cached_property
    def dead_time(self) -> int:
        """The longest, in samples."""
        return len(self.B) - 1

    @property
    def is_noisy(self) -> bool:
        laws = (law for law in (self.x0, self.w, self.v, self.unknown) if law is not None)
        return any(law.coefficients[:, 1:].any() for law in laws)

    def advance(self, x: Array, inputs: Array, surprise: Array) -> Array:
        """`inputs` is u(k − dead_time) to u(k), flat."""
        if self.dynamics is None:
            return self._transition @ np.concatenate((x, inputs, surprise)) + self.c
        u, w = self._by_age[0] @ inputs + self.c, self._held.copy()
        w[: len(surprise)] += surprise
        if self.library is None:
            return np.array(self.dynamics.advance(x.tolist(), u.tolist(), w.tolist()))
        following = np.empty(len(x))
        self.library.host.polyocp_advance(*map(self.library.pointer, (x.copy(), u, w, following)))
        return following

    def read(self, x: Array, inputs: Array, errors: Array) -> Array:
        """The sensors, with their `errors`. No reading depends on u(k)."""
        if not self.measured:
            return x[: self.nx]
        of_state, of_inputs, offset, wraps = self._sensors
        if self.h is not None:
            y = self.h.observe(x.tolist(), self.c.tolist(), self._held.tolist())
            readings = errors + [y[i] for i in self.measured]
        else:
            readings = errors + of_state @ x
            if of_inputs is not None:
                readings += of_inputs @ inputs + offset
        if wraps:
            readings[wraps] = (readings[wraps] + np.pi) % (2 * np.pi) - np.pi
        return readings

    def outputs(self, x: Array, inputs: Array) -> Array:
        """A row for each row of both."""
        if self.h is None:
            return x @ self.C.T + inputs @ self._by_age[1].T + self.d
        u = inputs @ self._by_age[0].T + self.c
        return self.h.evaluate(np.hstack([x, u, np.tile(self._held, (len(x), 1))]))[0]

    def linearised(self, x: Array, u: Array) -> Plant:
        if self.dynamics is None:
            return self
        point = x, self.B.sum(axis=0) @ u + self.c, self._held
        slopes = self.dynamics.linearise(*(part[None] for part in point))
        A, B, E, c = (slopes[name][0] for name in "ABEc")
        c, G = c + B @ self.c + E @ self._held, E[:, : self.G.shape[1]]
        linear = dataclasses.replace(self, A=A, B=B @ self.B, G=G, c=c, dynamics=None, h=None)
        if self.h is None:
            return linear
        (y,), (jacobian,) = self.h.evaluate(np.concatenate(point)[None])
        C, D, _ = np.hsplit(jacobian, [len(x), len(x) + len(u)])
        return dataclasses.replace(linear, C=C, D=D @ self.B, d=y - C @ x + D @ (self.c - point[1]))

    def with_parameters(self, deviations: Array) -> Plant:
        """Of the unknown ones, from their means."""
        known = len(self.parameters) - len(deviations)
        parameters = self.parameters + np.pad(deviations, (0, known))
        return dataclasses.replace(self, parameters=parameters)

    def with_load(self, load: Array) -> Plant:
        """With a constant disturbance that adds to the inputs."""
        c, d = self.c + self.B.sum(axis=0) @ load, self.d + self.D.sum(axis=0) @ load
        return dataclasses.replace(self, c=c, d=d)

    def with_gains(self, gains: Array, centre: Array) -> Plant:
        """Each input acts `gains` times as strongly. At the input `centre` nothing changes."""
        plant = self.with_load((1 - gains) * centre)
        return dataclasses.replace(plant, B=self.B * gains, D=self.D * gains)

    def with_path_gain(self, i: int, j: int, gain: float, centre: Array) -> Plant:
        """The same for the path from input j to output i alone, by a second copy of the states."""
        own, extra = np.eye(len(centre))[j], (gain - 1) * np.eye(len(self.C))[:, [i]]
        B, D = self.B * own, extra * self.D * own
        return dataclasses.replace(
            self,
            A=linalg.block_diag(self.A, self.A),
            B=np.concatenate([self.B, B], axis=1),
            G=np.vstack([self.G, 0 * self.G]),
            c=np.concatenate([self.c, -B.sum(axis=0) @ centre]),
            C=np.hstack([self.C, extra * self.C]),
            D=self.D + D,
            d=self.d - D.sum(axis=0) @ centre,
        )

    def with_dead_times(self, factor: float = 1, added: float = 0) -> Plant:
        """Where a dead time ends within a sample, two successive inputs share its effect."""
        ages = np.arange(len(self.B))

        def moved(stack: Array, new_ages: Array) -> Array:
            slots = np.arange(math.ceil(max(ages[-1] * factor + added, min(ages[-1], 1))) + 1)
            shares = np.maximum(1 - np.abs(slots[:, None] - new_ages), 0)
            return np.tensordot(shares, stack, 1)

        # An output that the inputs reach only late must not come to depend on the present one.
        late = np.maximum(ages * factor + added, np.minimum(ages, 1))
        B, D = moved(self.B, ages * factor + added), moved(self.D, late)
        return dataclasses.replace(self, B=B, D=D)

    @cached_property
    def _by_age(self) -> tuple[Array, Array]:
        return np.hstack(list(self.B[::-1])), np.hstack(list(self.D[::-1]))

    @cached_property
    def _transition(self) -> Array:
        return np.hstack([self.A, self._by_age[0], self.G])

    @cached_property
    def _sensors(self) -> tuple[Array, Array | None, Array, list[int]]:
        rows = list(self.measured)
        of_inputs = self._by_age[1][rows]
        wraps = [place for place, output in enumerate(rows) if output in self.angles]
        return self.C[rows], of_inputs if of_inputs.any() else None, self.d[rows], wraps

    @cached_property
    def _held(self) -> Array:
        """The last argument of the traced f and h, without any surprise."""
        return np.append(self.w.mean, self.parameters)


def true_plant(problem: Problem, library: Any, given: Any) -> Plant:
    """`given` is as `simulate` takes it, which refuses one that does not fit."""
    if given is None:
        # In single precision, rounding could stall a slow plant short of its steady state.
        is_double = library.real == np.float64
        return dataclasses.replace(plant_of(problem), library=library if is_double else None)
    checked = simulated.true_plant(library, given, {})
    if not isinstance(given, Problem):
        return plant_of(_with_matrices(problem, checked))
    has_own_sensors = problem.v is not None and given.measured == problem.measured
    sensors = (given if has_own_sensors else problem).v
    return dataclasses.replace(
        plant_of(given), measured=problem.measured, v=None if sensors is None else sensors[0]
    )


def plant_of(problem: Problem) -> Plant:
    model, count = problem.augmented, problem.augmented.uncertain
    depth = 1 + max((age for _, age in model.memory), default=0)
    B, D = np.zeros((depth, count, problem.nu)), np.zeros((depth, problem.ny, problem.nu))
    B[0], D[0] = model.B[0, :count], model.D
    for state, (j, age) in enumerate(model.memory, start=count):
        B[age, :, j], D[age, :, j] = model.A[0, :count, state], model.C[:, state]
    c = np.pad(problem.c[0], (0, count - problem.nx)) + model.E[0, :count] @ problem.w[0].mean
    if problem.dynamics is not None:
        B, c = np.eye(problem.nu)[None], np.zeros(problem.nu)
    return Plant(
        *(problem.nx, model.A[0, :count, :count], B, model.G[0, :count], c),
        *(model.C[:, :count], D, np.zeros(problem.ny), problem.dynamics, problem.measured),
        *(model.start, problem.x0, problem.w[0], None if problem.v is None else problem.v[0]),
        *(problem.outputs, problem.angles, problem.parameters.means, problem.parameters.law),
    )


def _with_matrices(problem: Problem, plant: Mapping[str, Any]) -> Problem:
    """At its first step only. `plant` has the matrices on the augmented state."""
    A, B, E, c = (np.array(plant[name], float)[None] for name in "ABEc")
    model = problem.augmented
    G = model.G[:1] + E - model.E[:1]
    if problem.colour is not None:
        A[..., model.uncertain - problem.nw : model.uncertain] = G @ problem.colour
    model = dataclasses.replace(model, A=A, B=B, E=E, G=G, C=np.array(plant["C"]))
    return problem.replace(augmented=model, c=c[:, : problem.nx])
