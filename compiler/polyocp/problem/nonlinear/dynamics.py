"""A nonlinear plant: one step of it, and its linearisation."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from polyocp.problem.nonlinear import flow, tracing
from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tracing import Instruction, PlantFunction
from polyocp.uncertainty.checks import Array

MOST_SUBSTEPS = 1024
# Samples this many time constants long take the explicit method longer than the implicit one.
_STIFF = 24
# Two results that agree to this share of the state's move need no error control beyond that.
_AGREEMENT = 1e-8
_MOST_DOUBLED = 2048  # substeps, beyond which scipy is the faster
_ROUGH = 1e-3  # of the state's move
_SMOOTH = 32  # times the substeps for that, a smooth f is over ten thousand times as accurate
_KINKED = ("fabs", "fmin", "fmax", "if_else_zero", "copysign", "sign", "floor", "ceil", "fmod")
_ONE_AT_A_TIME = threading.Lock()  # `simulate` has threads, which CasADi need not bear


@dataclass(frozen=True)
class Program:
    """What the generated C needs. The code reads (x, u, w)."""

    values: tuple[Instruction, ...]  # writes f
    slopes: tuple[Instruction, ...]  # writes f, and then its Jacobian's entries
    entries: NDArray[np.intp]  # (2, count): the row and the column of each of those
    pattern: NDArray[np.bool_]  # where one step's Jacobian may not be zero
    dt: float | None  # None if f is the next state
    substeps: int  # of the fixed method. For the others, a guess at what full accuracy takes.
    inputs: Array  # (count, nu): to linearise at without a plan; the first in the domain serves
    method: Literal["fixed", "explicit", "implicit"] = "fixed"  # the last two control their error
    fast_modes_decay: bool = False  # whether none of them oscillates or grows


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
        return other

    @functools.cached_property
    def _both(self) -> Any:
        """From a point to f and its Jacobian's entries."""
        ca, point = casadi(), casadi().SX.sym("point", self.program.pattern.shape[1])
        result = self._function(point)
        jacobian = ca.jacobian(result, point)
        entries = [jacobian[row, column] for row, column in self.program.entries.T.tolist()]
        return ca.Function("both", [point], [ca.cse(ca.vertcat(result, *entries))])

    def slopes(self, points: Array) -> tuple[Array, Array]:
        """f and its Jacobian. Differences stand in for 0 / 0, as in sqrt(fmax(x, 0))."""
        (nx, size), (rows, columns) = self.program.pattern.shape, self.program.entries
        values, entries = np.split(self._both(points.T).full().T, [nx], axis=1)
        jacobian = np.zeros((len(points), nx, size))
        jacobian[:, rows, columns] = entries
        for i in np.flatnonzero(np.isnan(entries).any(axis=1) & np.isfinite(values).all(axis=1)):
            lengths = 1e-7 * np.where(points[i], np.abs(points[i]), 1)
            moved = (points[i, :, None] + sign * np.diag(lengths) for sign in (1, -1))
            above, below = (self._function(around).full() for around in moved)
            jacobian[i] = np.where(
                np.isnan(jacobian[i]), (above - below) / lengths / 2, jacobian[i]
            )
        return values, jacobian

    def step(self, points: Array) -> tuple[Array, Array]:
        """The controller's next state from each (x, u, w), and its Jacobian."""
        (nx, size), dt = self.program.pattern.shape, self.program.dt
        if dt is None or self.program.method != "fixed":
            return self.true_step(points)

        def slope(both: Array) -> Array:
            values, jacobian = self.slopes(np.hstack([both[..., -1], points[:, nx:]]))
            change = jacobian[..., :nx] @ both[..., :-1]
            change[..., nx:] += jacobian[..., nx:]
            return np.dstack([change, values])

        both = np.dstack([np.tile(np.eye(nx, size), (len(points), 1, 1)), points[:, :nx]])
        with np.errstate(all="ignore"):
            for _ in range(self.program.substeps):
                both = runge_kutta(slope, both, dt / self.program.substeps)
        return both[..., -1], both[..., :-1]

    def true_step(self, points: Array) -> tuple[Array, Array]:
        """The same of the plant itself, whatever `substeps` the spec gives."""
        dt = self.program.dt
        return self.slopes(points) if dt is None else flow.flow(self.slopes, points, dt)

    def _doubled_substeps(self, count: int) -> Any:
        """From a point, to the next state by twice that many substeps and to what that changes."""
        known = self.__dict__.setdefault("_by_substeps", {})
        if count not in known:
            ca, (nx, size) = casadi(), self.program.pattern.shape
            point, h = ca.SX.sym("point", size), ca.SX.sym("h")
            x = runge_kutta(lambda x: self._function(ca.vertcat(x, point[nx:])), point[:nx], h)
            substep = ca.Function("substep", [point, h], [ca.vertcat(x, point[nx:])])
            start, dt = ca.MX.sym("start", size), self.program.dt or 0
            coarse, fine = (substep.fold(n)(start, dt / n)[:nx] for n in (count, 2 * count))
            known[count] = ca.Function("sample", [start], [ca.vertcat(fine, fine - coarse)])
        return known[count]

    def advance(self, x: list[float], u: list[float], w: list[float]) -> list[float]:
        """One state's successor. A generated `simulate` asks for it, so it must go on answering."""
        with _ONE_AT_A_TIME:
            if self.program.dt is None:
                return list(self._function(x + u + w).nonzeros())
            count = self.program.substeps
            while count <= _MOST_DOUBLED and math.isfinite(sum(x)):
                found = self._doubled_substeps(count)(x + u + w).nonzeros()
                ends, count = list(zip(x, found, found[len(x) :], strict=False)), 4 * count
                # Across a kink the error falls slowly, whatever the method.
                if _agree(ends, _AGREEMENT if count <= _MOST_DOUBLED else 100 * _AGREEMENT):
                    return [new + gap / 15 for _, new, gap in ends]
            return list(self.true_step(np.array([x + u + w]))[0][0].tolist())

    def linearise(self, x: Array, u: Array, w: Array) -> dict[str, Array]:
        """Stacks of A, B, E and c."""
        points = np.hstack([x, u, w])
        following, jacobian = self.step(points)
        A, B, E = np.split(jacobian, np.cumsum([x.shape[1], u.shape[1]]), axis=2)
        with np.errstate(all="ignore"):
            c = following - np.einsum("kij,kj->ki", jacobian, points)
        return {"A": A, "B": B, "E": E, "c": c}

    def with_substeps(self, count: int | None, points: Array) -> Dynamics:
        """Without a count, with error control by the method that suits f's modes at the points."""
        if count is not None:
            return self.changed(substeps=count)
        if count := self._substeps_across_a_kink(points[0]):
            return self.changed(substeps=count)
        jacobians, dt = self.slopes(points)[1], self.program.dt or 0
        modes = flow.rates(jacobians[np.isfinite(jacobians).all(axis=(1, 2))]) * dt
        fastest = np.abs(modes).max(initial=0)
        lasting = np.abs(modes[modes.real > -np.abs(modes) / 2]).max(initial=0)
        is_stiff = fastest > _STIFF * max(lasting, 1)
        return self.changed(
            method="implicit" if is_stiff else "explicit",
            fast_modes_decay=bool(is_stiff and lasting < 2),
            substeps=2 ** int(np.ceil(np.log2(np.clip(16 * fastest, 2, 128)))),
        )

    def _substeps_across_a_kink(self, point: Array) -> int | None:
        """Enough for _ROUGH, if f has a kink in the sample from this point and is not stiff.

        A plan that starts so tends to rest on the kink, where exact Jacobians jump and the
        iteration circles. Fixed substeps blur the kink.
        """
        if not any(step.operation in _KINKED for step in self.program.values):
            return None

        def error(count: int) -> float:
            fine, gap = np.split(self._doubled_substeps(count)(point).full().ravel(), 2)
            moves = np.abs(fine - point[: len(fine)])
            return float(np.max(np.abs(gap) / (moves + 1e-6 * moves.max() + 1e-300)))

        count = next((n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32) if error(n) <= _ROUGH), None)
        return count if count and error(_SMOOTH * count) > 10 * _AGREEMENT else None


def _agree(ends: list[tuple[float, float, float]], share: float) -> bool:
    """For each state: its start, its end, and what doubling the substeps changed."""
    sizes = [abs(new - old) + abs(old) / 100 for old, new, _ in ends]
    floor = 1e-7 * max(sizes) + 1e-300
    return all(abs(end[2]) < share * (size + floor) for end, size in zip(ends, sizes, strict=True))
