"""What polyocp's own layers need of a solver and of its solutions, and users do not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .solutions.reports import ConstraintReport
from .solutions.solution import ENGINES, Solution

if TYPE_CHECKING:
    from .controller.solver import Solver
    from .loading.library import Library


class Sides(NamedTuple):
    """Of a constraint, by step and face. The last axis is for the upper and the lower side."""

    terms: np.ndarray  # the PCE coefficients of what is bounded; this last axis is the basis
    distances: np.ndarray  # from the mean to the bound
    margins: np.ndarray  # that distance, less the back-off
    multipliers: np.ndarray  # NaN unless the solution is optimal
    soft: bool


def library_of(solver: Solver) -> Library:
    return solver._library


def use_only(solver: Solver, engine: str | None) -> None:
    """Lets only this engine answer, or any."""
    solver._library.host.polyocp_use_only(solver._memory, ENGINES.index(engine))


def set_gamma(solver: Solver, gamma: np.ndarray) -> None:
    """Each row's γ on its upper and lower side, until its bounds are set again."""
    library, values = solver._library, np.ascontiguousarray(gamma, float)
    library.host.polyocp_set_gamma(solver._memory, library.pointer(values))


def riccati_multipliers(solver: Solver) -> np.ndarray:
    """For each row, in scaled units: those of its upper and lower side, and its variance weight."""
    library = solver._library
    values = np.zeros((library.data["rows"], 3))
    library.host.polyocp_multipliers(solver._memory, library.pointer(values))
    return values


def planned(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients x and u as they were solved for: with a filter, those of the estimate."""
    return solution._planned


def description_of(solution: Solution) -> Mapping[str, Any]:
    return solution._description


def values_in(solution: Solution) -> Mapping[str, Any]:
    """The run-time values that it was solved with; of a nonlinear plant, the linearisation too."""
    return solution._values


def outputs_of(solution: Solution) -> Mapping[str, Any]:
    """The description's "outputs", also for a solution that was stored before there were any."""
    return solution._outputs


def amended(solution: Solution, **arguments: Any) -> Solution:
    """A copy with other arguments of the constructor."""
    return Solution(**solution._arguments() | arguments)


def sides(solution: Solution, label: str) -> Sides:
    """Of one constraint, or of a tail cost."""
    description = solution._description
    entries = (*description["constraints"], *description.get("tail_costs", ()))
    report = ConstraintReport(solution, next(c for c in entries if c["label"] == label))
    return Sides(report._terms, report._distances, report._room, report._multipliers, report.soft)
