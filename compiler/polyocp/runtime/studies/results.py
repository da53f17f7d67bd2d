"""Many solves at once: a batch of states, and the results of that and of closed loops."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..solutions.solution import STATUSES
from . import parallel, tally

if TYPE_CHECKING:
    from ..controller.solver import Solver

Study = TypeVar("Study", bound="_Study")


class _Study:
    _codes: np.ndarray

    @property
    def status(self) -> np.ndarray:
        """Each solve's status, as a string."""
        return np.array(STATUSES)[self._codes]

    @property
    def failed(self) -> np.ndarray:
        """For each solve, whether it was not optimal."""
        return self._codes != 0

    @property
    def failures(self) -> int:
        """How many solves were not optimal."""
        return int(np.count_nonzero(self._codes))

    def _failure_counts(self) -> str:
        counts = zip(STATUSES, np.bincount(self._codes.ravel()), strict=False)
        kinds = ", ".join(f"{count} {status}" for status, count in list(counts)[1:] if count)
        solves = f"{self.failures} of {self._codes.size} solves failed" + (kinds and f": {kinds}")
        return solves + self._plant_failures()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._failure_counts()}>"

    def _plant_failures(self) -> str:
        return ""

    def _reported(self: Study) -> Study:
        if self.failures or self._plant_failures():
            warnings.warn(self._failure_counts(), RuntimeWarning, stacklevel=4)
        return self


@dataclass(frozen=True, repr=False, eq=False)
class Batch(_Study):
    """One entry for each state. Where a solve failed, `u0` is NaN."""

    u0: np.ndarray  # (count, nu)
    cost: np.ndarray
    iterations: np.ndarray
    _codes: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(_Study):
    """Closed-loop paths. `status`, `failed` and `iterations` have the shape (runs, steps)."""

    x: np.ndarray  # (runs, steps + 1, nx)
    u: np.ndarray  # (runs, steps, nu), as applied
    w: np.ndarray  # (runs, steps, nw)
    iterations: np.ndarray
    _codes: np.ndarray
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    y: np.ndarray  # (runs, steps + 1, ny), the true outputs; one step fewer with feed-through
    readings: np.ndarray  # (runs, steps, readings)
    estimate: np.ndarray  # (runs, steps, nx), after each reading
    output_names: tuple[str, ...]
    _in_force: tally.InForce
    _parameters: dict[str, np.ndarray] | None = None

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The true value of each unknown parameter, for each run."""
        return dict(self._parameters or {})

    @cached_property
    def constraints(self) -> dict[str, tally.Violations]:
        """How often each constraint was violated, by its name or its place in the spec."""
        return {found.name: found for found in tally.violations(self, self._in_force)}

    @cached_property
    def cost(self) -> np.ndarray:
        """Each run's sum of stage costs, without penalties and tail costs."""
        return tally.costs(self, self._in_force)

    @property
    def mean_cost(self) -> float:
        return float(self.cost.mean())

    def _plant_failures(self) -> str:
        runs, steps = np.nonzero(np.isnan(self.x).any(axis=2))
        if not len(runs):
            return ""
        return (
            f"; in {len(set(runs))} of {len(self.x)} runs the plant left its domain, escaped or "
            f"could not be integrated, first at step {steps.min()}, and x is NaN from there"
        )

    def __str__(self) -> str:
        if not (self._codes.size and hasattr(self, "_in_force")):  # as one that was stored earlier
            return repr(self)
        left_out = ", without the tail costs" * ("tail_costs" in self._in_force.description)
        lines = [tally.cost_line(self.cost) + left_out, *map(repr, self.constraints.values())]
        return "\n  ".join([repr(self), *lines])


def outcome_arrays(solver: Solver, shape: tuple[int, ...]) -> tuple[Iterable[np.ndarray], Any]:
    """Arrays for u, cost, iterations and status, and the C struct that points at them."""
    library = solver._library
    arrays = {
        "u": np.empty((*shape, solver.nu)),
        "cost": np.empty(shape),
        "iterations": np.empty(shape, np.intc),
        "status": np.empty(shape, np.intc),
    }
    pointers = {name: library.pointer(array) for name, array in arrays.items()}
    return arrays.values(), library.ffi.new("polyocp_outcomes *", pointers)


def _solve_piece(solver: Solver, counter: Any, states: np.ndarray) -> Sequence[np.ndarray]:
    (u, cost, iterations, codes), outcomes = outcome_arrays(solver, states.shape[:1])
    own, library, states = solver.copy(), solver._library, np.ascontiguousarray(states)
    library.host.polyocp_batch(own._memory, counter, len(states), library.pointer(states), outcomes)
    return u, cost, iterations, codes


def solve_batch(solver: Solver, states: Any, *sharing: Any) -> Batch:
    states = shaped_array("states", states, [(None, solver.nx), *[(None,)] * (solver.nx == 1)])
    arrays = [states.reshape(-1, solver.nx)]
    return Batch(*parallel.run(_solve_piece, solver, arrays, 1, *sharing))._reported()


def shaped_array(
    name: str, value: Any, shapes: Sequence[tuple[int | None, ...]], missing: bool = False
) -> np.ndarray:
    """A float64 copy. None in a shape stands for any length. `missing` allows NaNs."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    for shape in shapes:
        lengths = zip(shape, array.shape, strict=False)
        if len(shape) == array.ndim and all(wanted in (None, given) for wanted, given in lengths):
            break
    else:
        wanted = ", ".join("any" if length is None else str(length) for length in shapes[0])
        raise ValueError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if not (missing or np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite")
    return array.astype(np.float64, order="C")
