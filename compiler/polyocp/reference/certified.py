"""Solves a cone program by Clarabel, in the units of its last answer, until one is proved."""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from numpy.typing import NDArray
from scipy import sparse

from polyocp.lowering.stagewise import Array
from polyocp.reference.standard_form import StandardForm, canonical_data

TOLERANCE = 2e-7
# A cost counts as no smaller than this share of its terms, where those cancel.
CANCELLED = 1e-3
# An optimum may be zero. The first error is sought for it, and the second is accepted.
_SOUGHT, _ACCEPTED = 1e-15, 1e-11
# A bound further off than this many times its row's size is moved in. If it then has room, the
# answer is the same.
_REMOTE = 1e3
_PRECISE = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-9, "tol_feas": 1e-10}
_UNEQUILIBRATED = _PRECISE | {"equilibrate_enable": False}
_CAUTIOUS = {"max_step_fraction": 0.8, "static_regularization_constant": 1e-10}
_SETTINGS = (_PRECISE, _UNEQUILIBRATED, _PRECISE | _CAUTIOUS, _UNEQUILIBRATED | _CAUTIOUS)
# A singular cost can break the first factorisation. The answer is certified as any other.
_REGULARISED = tuple(_PRECISE | {"static_regularization_constant": c} for c in (1e-7, 1e-7, 1e-6))
_ATTEMPTS = _SETTINGS[:2] * 2 + _SETTINGS[2:] * 2 + _REGULARISED


@dataclass(frozen=True)
class Answer:
    status: str
    cost: float
    error: float = np.inf  # how far the optimum may be from `cost`
    size: float = 0.0  # what an error in the cost is relative to
    iterations: int = 0
    duals: dict[int, Any] = dataclasses.field(default_factory=dict)  # by a constraint's id


@dataclass(frozen=True)
class _Point:
    claim: str  # Clarabel's status
    x: Array
    s: Array
    y: Array
    iterations: int


def solve_certified(problem: cp.Problem, again: bool = False) -> Answer:
    """If the answer is optimal, the problem's variables hold it.

    With `again`, cvxpy keeps a DPP problem's canonical form, for other values of its Parameters.
    """
    data, chain, inverse = canonical_data(problem, cp.CLARABEL, ignore_dpp=not again)
    program = StandardForm(data, float(inverse[-1][cp.settings.OFFSET]))
    with np.errstate(all="ignore"):
        answer, point = _search(program)
    if point is not None:
        result = SimpleNamespace(
            status="Solved", x=point.x, z=point.y, obj_val=0, solve_time=0, iterations=0
        )
        found = chain.invert(result, inverse)
        answer = dataclasses.replace(answer, duals=found.dual_vars)
        for variable in problem.variables():
            variable.save_value(found.primal_vars.get(variable.id))
    return answer


def _search(program: StandardForm) -> tuple[Answer, _Point | None]:
    best, best_point, iterations = Answer("not_converged", np.nan), None, 0
    sizes, unit, tried_bare = np.ones(len(program.c)), 1.0, False
    for settings in _ATTEMPTS:
        point = _attempt(program, sizes, unit, settings)
        iterations += point.iterations
        if point.claim == "NumericalError" and point.iterations <= 1:
            continue  # its point says nothing of the sizes
        if "Infeasible" in point.claim or not np.isfinite(program.gross_cost(point.x)):
            if best_point is not None:
                continue
            verdict = _without_optimum(program, point, sizes)
            if not verdict and not tried_bare and "PrimalInfeasible" in point.claim:
                verdict, tried_bare = _bare_verdict(program), True
            if verdict:
                return dataclasses.replace(verdict, iterations=iterations), None
            growth = max(_data_size(program) / sizes.max(), 30)
            sizes, unit = sizes * growth, unit * growth**2
            continue
        cost, gross = program.cost(point.x), program.gross_cost(point.x)
        error, size = (
            program.cost_error(point.x, point.s, point.y),
            max(abs(cost), CANCELLED * gross),
        )
        if error < best.error and error <= max(TOLERANCE * size, _ACCEPTED):
            if abs(cost) <= error:
                cost, error = 0.0, error + abs(cost)
            best, best_point = Answer(cp.OPTIMAL, cost, error, size), point
        if best.error <= max(TOLERANCE * best.size, _SOUGHT):
            break
        unit = max(size, _SOUGHT)
        sizes = _next_sizes(program, point, max(gross, _SOUGHT))
    if best_point is None and not tried_bare:
        best = _bare_verdict(program) or best
    return dataclasses.replace(best, iterations=iterations), best_point


def _next_sizes(program: StandardForm, point: _Point, budget: float) -> Array:
    """Units in which no variable moves the cost by much more than the budget."""
    entries = abs(program.A)
    forces = entries.T @ np.abs(point.y)
    sizes = np.minimum(program.sizes(point.x, budget), np.abs(point.x) + budget / forces)
    # A variable that nothing holds drifts to the middle of its room, which is not its size.
    adrift = (entries[: program.cones.zero].sum(axis=0) == 0) & (sizes * forces < 1e-3 * budget)
    return np.where(adrift, np.minimum(sizes, sizes[~adrift].max(initial=1)), sizes)


def _bare_verdict(program: StandardForm) -> Answer | None:
    """Without the cost and the remote bounds, which blur a proof that no point is feasible."""
    bare = copy.copy(program)
    bare.P, bare.c, sizes = 0 * program.P, 0 * program.c, np.ones(len(program.c))
    bare.b = np.where(_is_remote(program, sizes), np.inf, program.b)
    points = (_attempt(bare, sizes, 1, settings) for settings in _SETTINGS)
    return next(filter(None, (_without_optimum(bare, point, sizes) for point in points)), None)


def _data_size(program: StandardForm) -> float:
    """The largest constant that zero does not already satisfy."""
    return float(np.abs(program.b[~program.is_inequality | (program.b < 0)]).max(initial=1))


def _without_optimum(program: StandardForm, point: _Point, sizes: Array) -> Answer | None:
    reach = np.maximum(sizes, _data_size(program))
    if program.proves_infeasible(point.y, reach):
        return Answer(cp.INFEASIBLE, np.inf)
    if point.claim == "DualInfeasible" and program.proves_descent(point.x, point.s):
        return Answer(cp.UNBOUNDED, -np.inf)
    return None


def _row_sizes(program: StandardForm, sizes: Array) -> Array:
    entries = abs(program.A @ sparse.diags_array(sizes))
    rows = program.largest_in_cone(entries.max(axis=1).toarray().ravel())
    return np.where(rows > 0, rows, 1)


def _room(program: StandardForm, sizes: Array) -> float:
    return _REMOTE * max(1, _data_size(program) / sizes.max())


def _is_remote(program: StandardForm, sizes: Array) -> NDArray[np.bool_]:
    return program.is_inequality & (program.b > _room(program, sizes) * _row_sizes(program, sizes))


def _attempt(program: StandardForm, sizes: Array, unit: float, settings: dict[str, Any]) -> _Point:
    """One solve, with the variables in units of `sizes` and the cost in units of `unit`."""
    columns = sparse.diags_array(sizes)
    rows, remote = _row_sizes(program, sizes), _is_remote(program, sizes)
    moved = remote & np.isfinite(program.b)  # Clarabel drops an infinite one
    data = {
        "P": sparse.csc_array(columns @ program.P @ columns / unit),
        "c": program.c * sizes / unit,
        "A": sparse.csc_array(sparse.diags_array(1 / rows) @ program.A @ columns),
        "b": np.where(moved, _room(program, sizes), program.b / rows),
        "dims": program.cones,
    }
    result = CLARABEL().solve_via_data(data, False, False, dict(settings))
    x, s, y = (np.array(values) for values in (result.x, result.s, result.z))
    y = np.where(remote, 0, y * unit / rows)
    return _Point(str(result.status), x * sizes, s * rows, y, result.iterations)
