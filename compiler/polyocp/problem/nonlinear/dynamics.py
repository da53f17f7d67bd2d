"""A nonlinear plant: one step of it, and its linearisation."""

from __future__ import annotations

import copy
import dataclasses
import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyocp.problem.fields import SpecError
from polyocp.problem.nonlinear import tracing
from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tracing import Instruction, PlantFunction
from polyocp.uncertainty.checks import Array

MOST_SUBSTEPS = 1024
# Of the integrator in one step, relative to how far the state and its derivatives move.
INTEGRATION_ERROR = 1e-7
# Across a kink of f the error falls slowly, so only this is asked there, and of the state alone.
ROUGH_ERROR = 1e-3
_SMOOTH = 32  # times the steps for the one that a smooth f needs for the other, at most
_ONE_AT_A_TIME = threading.Lock()  # `simulate` has threads, which CasADi need not bear


@dataclass(frozen=True)
class Program:
    """What the generated C needs. The code reads (x, u, w)."""

    values: tuple[Instruction, ...]  # writes f
    slopes: tuple[Instruction, ...]  # writes f, and then its Jacobian's entries
    entries: NDArray[np.intp]  # (2, count): the row and the column of each of those
    pattern: NDArray[np.bool_]  # where one step's Jacobian may not be zero
    dt: float | None  # None if f is the next state
    substeps: int
    inputs: Array  # (count, nu): to linearise at without a plan; the first in the domain serves


def runge_kutta(slope: Callable[[Any], Any], x: Any, h: float) -> Any:
    """One step of the classical method, on numbers or on symbols."""
    first = slope(x)
    second = slope(x + h / 2 * first)
    third = slope(x + h / 2 * second)
    return x + h / 6 * (first + 2 * second + 2 * third + slope(x + h * third))


class Dynamics:
    """Stacks have a row for each point. Outside the model's domain, results are not finite."""

    def __init__(
        self, f: PlantFunction, dt: float | None, nx: int, nu: int, landmarks: Array
    ) -> None:
        ca, u = casadi(), landmarks[0, nx : nx + nu]
        point, result = tracing.trace(f, nx, nu, landmarks)
        result = ca.cse(result)
        jacobian = ca.jacobian(result, point)
        self.f: PlantFunction | None = f
        self._function = ca.Function("f", [point], [result])
        both = ca.Function("both", [point], [ca.cse(ca.vertcat(result, *jacobian.nonzeros()))])
        entries = np.array(jacobian.sparsity().get_triplet(), np.intp).reshape(2, -1)
        pattern = np.zeros((nx, point.numel()), bool)
        pattern[tuple(entries)] = True
        if dt is not None:
            pattern |= np.eye(nx, point.numel()) > 0
            for _ in range(nx.bit_length()):
                pattern = pattern[:, :nx] @ pattern
        code = map(tracing.instructions, (self._function, both))
        self.program = Program(next(code), next(code), entries, pattern, dt, 1, u[None])

    def __getstate__(self) -> dict[str, Any]:
        """The traced function stands for the user's, which may not exist where this is opened."""
        return {"f": None, "_function": self._function, "program": self.program}

    def holds_around(self, landmarks: Array) -> bool:
        """Whether the trace is the user's function there too."""
        nx, nu = len(self.program.pattern), self.program.inputs.shape[1]
        return self.f is None or tracing.holds(self.f, self._function, nx, nu, landmarks)

    def changed(self, **changes: Any) -> Dynamics:
        """The same function, with other `substeps` or `inputs`."""
        other = copy.copy(self)
        other.f, other.program = self.f, dataclasses.replace(self.program, **changes)
        other._substep = self._substep
        return other

    @functools.cached_property
    def _substep(self) -> Any:
        """From a point and a length of time, to the next state and its Jacobian."""
        ca, (nx, size) = casadi(), self.program.pattern.shape
        point, h = ca.SX.sym("point", size), ca.SX.sym("h")
        following = self._function(point)
        if self.program.dt is not None:
            held = point[nx:]
            following = runge_kutta(lambda x: self._function(ca.vertcat(x, held)), point[:nx], h)
        both = ca.vertcat(following, ca.vec(ca.densify(ca.jacobian(following, point)).T))
        return ca.Function("substep", [point, h], [both])

    def step(self, points: Array, substeps: int | None = None) -> tuple[Array, Array]:
        """The next state from each (x, u, w), and its Jacobian."""
        (nx, size), count = self.program.pattern.shape, substeps or self.program.substeps
        points, whole = points.copy(), np.tile(np.eye(size), (len(points), 1, 1))
        for _ in range(count):
            with np.errstate(all="ignore"):
                points[:, :nx], jacobian = self._short_step(points, (self.program.dt or 0) / count)
                whole[:, :nx] = jacobian @ whole
        return points[:, :nx], whole[:, :nx]

    def _short_step(self, points: Array, h: float) -> tuple[Array, Array]:
        """Differences stand in where the chain rule gives 0 / 0, as in sqrt(fmax(x, 0))."""
        nx, size = self.program.pattern.shape
        following, flat = np.split(self._substep(points.T, h).full().T, [nx], axis=1)
        jacobian = flat.reshape(-1, nx, size)
        for i in np.flatnonzero(np.isnan(flat).any(axis=1) & np.isfinite(following).all(axis=1)):
            lengths = 1e-7 * np.where(points[i], np.abs(points[i]), 1)
            moved = (points[i, :, None] + sign * np.diag(lengths) for sign in (1, -1))
            above, below = (self._substep(columns, h).full()[:nx] for columns in moved)
            jacobian[i] = np.where(
                np.isnan(jacobian[i]), (above - below) / lengths / 2, jacobian[i]
            )
        return following, jacobian

    @functools.cached_property
    def _sample(self) -> Any:
        ca, (nx, size) = casadi(), self.program.pattern.shape
        point, count = ca.MX.sym("point", size), self.program.substeps
        x = point[:nx]
        for _ in range(count):
            x = self._substep(ca.vertcat(x, point[nx:]), (self.program.dt or 0) / count)[:nx]
        return ca.Function("sample", [point], [x]).expand()

    def advance(self, x: list[float], u: list[float], w: list[float]) -> list[float]:
        """One state's successor. A generated `simulate` asks for it, so it must go on answering."""
        with _ONE_AT_A_TIME:
            return list(self._sample(x + u + w).nonzeros())

    def linearise(self, x: Array, u: Array, w: Array) -> dict[str, Array]:
        """Stacks of A, B, E and c."""
        points = np.hstack([x, u, w])
        following, jacobian = self.step(points)
        A, B, E = np.split(jacobian, np.cumsum([x.shape[1], u.shape[1]]), axis=2)
        with np.errstate(all="ignore"):
            c = following - np.einsum("kij,kj->ki", jacobian, points)
        return {"A": A, "B": B, "E": E, "c": c}

    def choose_substeps(self, points: Array) -> int:
        """Enough at the first point, and at all others where f is smooth."""
        counts = sorted({1, MOST_SUBSTEPS, *(n * 2**k for k in range(9) for n in (2, 3))})
        reached = functools.cache(lambda count: self._changes(points, count))
        rough, fine = np.full((2, len(points)), np.inf)
        inside = np.isfinite(reached(64)).all(axis=(1, 2)) | (np.arange(len(points)) == 0)
        for count in counts:
            if not (inside & np.isinf(fine) & (count <= _SMOOTH * rough)).any():
                break
            errors = _errors(reached(count), reached(2 * count))
            rough[np.isinf(rough) & (errors[..., -1].max(axis=1) <= ROUGH_ERROR)] = count
            fine[np.isinf(fine) & (errors.max(axis=(1, 2)) <= INTEGRATION_ERROR)] = count
        if np.isinf(rough[0]):
            raise SpecError(
                f"f is too stiff or too rough for dt = {self.program.dt:g}: {MOST_SUBSTEPS} "
                "Runge-Kutta steps in a sample are not enough. Give `substeps` to accept their "
                "error, or write f as the next state and leave out dt."
            )
        return int(fine[np.isfinite(fine) & (fine <= _SMOOTH * rough)].max(initial=rough[0]))

    def _changes(self, points: Array, substeps: int) -> Array:
        """The Jacobian, and as a last column the state's move."""
        following, jacobian = self.step(points, substeps)
        return np.dstack([jacobian, following - points[:, : following.shape[1]]])


def _errors(coarse: Array, fine: Array) -> Array:
    """Each entry's, against a size that scales with the units as the entry does."""
    nx, sizes = fine.shape[1], np.abs(fine)
    with np.errstate(all="ignore"):
        largest = sizes.max(axis=(1, 2), keepdims=True)
        coupled = np.maximum(sizes[..., :nx], np.eye(nx)) @ sizes
        return np.abs(coarse - fine) / np.clip(coupled, 1e-6 * largest + 1e-300, largest + 1e-300)
