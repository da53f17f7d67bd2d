"""Nonlinear outputs: their trace, their values and their slopes."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.problem.nonlinear import tracing
from polyocp.problem.nonlinear.parameters import Parameters
from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tracing import Instruction, PlantFunction
from polyocp.uncertainty.checks import Array

# A slope at x0 that is this small beside those around it vanishes there by chance.
_VANISHING = 1e-6
_ONE_AT_A_TIME = threading.Lock()  # `simulate` has threads, which a CasADi function need not bear


@dataclass(frozen=True)
class OutputProgram:
    """What the generated C needs. The code reads (x, u, w), with the parameters at the end of w."""

    values: tuple[Instruction, ...]  # writes h
    slopes: tuple[Instruction, ...]  # writes h, and then its Jacobian's entries
    entries: NDArray[np.intp]  # (2, count): the row of each, and its column in (x, u, unknown)


class Outputs:
    """Y = h(x, u). Slopes are by x, u and the filter's states for the unknown parameters.

    `typical` has those at x0, but none that vanishes by chance, so that it shows what each output
    depends on. `offset` is the rest of the outputs at x0.
    """

    def __init__(
        self, h: PlantFunction, nx: int, nu: int, parameters: Parameters, landmarks: Array
    ) -> None:
        ca, self.h = casadi(), h
        point, result = tracing.trace(h, nx, nu, landmarks, name="outputs")
        if not result.numel():
            raise SpecError("outputs must return a list of at least one value")
        fields.check_limit("outputs", result.numel(), "outputs")
        first = point.numel() - len(parameters.means)
        columns = [*range(nx + nu), *range(first, first + parameters.count)]
        units = np.append(np.ones(nx + nu), parameters.deviations)
        jacobian = ca.jacobian(result, point[columns]) @ ca.sparsify(ca.DM(np.diag(units)))
        self.function = ca.Function("h", [point], [ca.cse(result)])
        self._both = ca.Function(
            "both", [point], [ca.cse(ca.vertcat(result, *jacobian.nonzeros()))]
        )
        entries = np.array(jacobian.sparsity().get_triplet(), np.intp).reshape(2, -1)
        code = map(tracing.instructions, (self.function, self._both))
        self.program = OutputProgram(next(code), next(code), entries)
        self._sizes = nx, nu, len(columns)

        (y,), (slopes,) = self.evaluate(landmarks[:1])
        if not (np.isfinite(y).all() and np.isfinite(slopes).all()):
            x, u = landmarks[0, :nx], landmarks[0, nx : nx + nu]
            raise SpecError(
                f"outputs or a derivative of them is not finite at x0 = {x.tolist()} with the "
                f"input {u.tolist()}. Give an x0, and a u_ref or u_prev, inside their domain."
            )
        self.typical = self._without_chance_zeros(slopes, landmarks[0])
        self.offset: Array = y - self.typical[:, : nx + nu] @ landmarks[0, : nx + nu]

    def __getstate__(self) -> dict[str, Any]:
        """The traced function stands for the user's, which may not exist where this is opened."""
        return vars(self) | {"h": None}

    def holds_around(self, landmarks: Array) -> bool:
        """Whether the trace is the user's function there too."""
        nx, nu, _ = self._sizes
        return tracing.holds(self.h, self.function, nx, nu, landmarks)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The outputs at each (x, u, w), and their slopes. Where the chain rule gives 0 / 0, as in
        sqrt(fmax(x, 0)) or at the tip of a cone, the slope is zero."""
        count = self.function.numel_out(0)
        with _ONE_AT_A_TIME:
            y, entries = np.split(self._both(points.T).full().T, [count], axis=1)
        slopes = np.zeros((len(points), count, self._sizes[2]))
        rows, columns = self.program.entries
        slopes[:, rows, columns] = np.where(np.isnan(entries), 0, entries)
        return y, slopes

    def observe(self, x: list[float], u: list[float], w: list[float]) -> list[float]:
        """At one point. A generated `simulate` asks for it, so it must go on answering."""
        with _ONE_AT_A_TIME:
            return list(self.function(x + u + w).nonzeros())

    def _without_chance_zeros(self, slopes: Array, start: Array) -> Array:
        rng, sizes = np.random.default_rng(0), np.where(start != 0, np.abs(start), 1)
        typical = slopes.copy()
        for reach in (0.1, 1, 10):
            around = self.evaluate(start + reach * sizes * rng.uniform(-1, 1, (8, len(start))))[1]
            largest = np.where(np.isfinite(around), np.abs(around), 0).max(axis=0)
            vanishes = np.abs(typical) <= (_VANISHING * largest if reach < 1 else 0)
            typical[vanishes] = largest[vanishes]
        rows, columns = self.program.entries
        typical[rows, columns] += typical[rows, columns] == 0
        return typical
