"""A spec's own cvxpy terms: what they are written with, and the checks on them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator
from numpy.typing import ArrayLike

from polyocp.custom.parameters import by_name, parts
from polyocp.problem import Problem, SpecError
from polyocp.problem.fields import is_integer, suggestion


class RandomVector:
    """X(k), U(k), or a linear map of them, in the spec's units. A component is a scalar one."""

    __array_ufunc__ = None  # so that `matrix @ vector` comes here

    def __init__(
        self,
        columns: cp.Expression,
        owner: Trajectory,
        made_of: frozenset[tuple[str, int]],
        names: tuple[str, ...] = (),
    ):
        self._columns, self._owner, self._made_of, self._names = columns, owner, made_of, names

    @property
    def mean(self) -> cp.Expression:
        return self._columns[0] if self._columns.ndim == 1 else self._columns[:, 0]

    @property
    def std(self) -> cp.Expression:
        """Convex, by component."""
        spread = self._spread()
        return cp.norm(spread[0]) if self._columns.ndim == 1 else cp.norm(spread, axis=1)

    @property
    def variance(self) -> cp.Expression:
        """Convex, by component."""
        squares = cp.square(self._spread())
        return cp.sum(squares) if self._columns.ndim == 1 else cp.sum(squares, axis=1)

    @property
    def coefficients(self) -> cp.Expression:
        """In the paper's joint basis. Reading them switches the rank reduction off."""
        return self._columns @ self._owner._to_joint_basis()

    def covariance_at_most(self, bound: ArrayLike | cp.Expression) -> cp.Constraint:
        """The constraint that `bound` less the covariance is positive semidefinite."""
        spread = self._spread()
        if not isinstance(bound, cp.Expression):
            bound = np.asarray(bound, float)
            bound = bound * np.eye(spread.shape[0]) if bound.ndim < 2 else bound
        return cp.bmat([[bound, spread], [spread.T, np.eye(spread.shape[1])]]) >> 0

    def _spread(self) -> cp.Expression:
        # A filter's error at one step is correlated with all that comes later.
        states, last = (
            [k for part, k in self._made_of if part == "x"],
            max(k for _, k in self._made_of),
        )
        if self._owner._has_filter and states and min(states) < last:
            raise SpecError(
                "With a filter, a custom term cannot take the spread of a sum of "
                f"x({min(states)}) and a later state or input"
            )
        rows = cp.reshape(self._columns, (-1, self._columns.shape[-1]), order="C")
        return rows[:, 1:] if rows.shape[1] > 1 else 0 * rows

    def __getitem__(self, index: Any) -> RandomVector:
        if isinstance(index, str):
            if index not in self._names:
                raise SpecError(
                    f"No component is named {index!r}. {suggestion(index, self._names)}"
                )
            index = self._names.index(index)
        return RandomVector(self._columns[index, :], self._owner, self._made_of)

    def __rmatmul__(self, matrix: Any) -> RandomVector:
        return RandomVector(np.asarray(matrix, float) @ self._columns, self._owner, self._made_of)

    def __mul__(self, factor: float) -> RandomVector:
        return RandomVector(float(factor) * self._columns, self._owner, self._made_of, self._names)

    __rmul__ = __mul__

    def __neg__(self) -> RandomVector:
        return -1 * self

    def __add__(self, other: RandomVector) -> RandomVector:
        if not isinstance(other, RandomVector):
            return NotImplemented
        made_of = self._made_of | other._made_of
        return RandomVector(self._columns + other._columns, self._owner, made_of, self._names)

    def __sub__(self, other: RandomVector) -> RandomVector:
        return self + -other


class Trajectory:
    """What a custom cost or constraint is given: `N`, `x(k)` and `u(k)`."""

    def __init__(
        self, problem: Problem, columns: Callable[[str, int], cp.Expression], to_basis: Any
    ) -> None:
        self.N, self._problem, self._columns, self._to_basis = problem.N, problem, columns, to_basis
        self._read_coefficients = False
        estimates = problem.offset_free or problem.augmented.uncertain > problem.nx
        self._has_filter = estimates or problem.v is not None

    def x(self, k: int) -> RandomVector:
        """X(k), for k from 0 to N."""
        return self._vector("x", k, self.N + 1, self._problem.state_names)

    def u(self, k: int) -> RandomVector:
        """U(k), for k from 0 to N − 1."""
        return self._vector("u", k, self.N, self._problem.input_names)

    def _vector(self, part: str, k: int, count: int, names: tuple[str, ...]) -> RandomVector:
        if not is_integer(k) or not -count <= k < count:
            raise SpecError(f"A custom term asks for {part}({k}), but k runs from 0 to {count - 1}")
        return RandomVector(
            self._columns(part, k % count), self, frozenset({(part, k % count)}), names
        )

    def _to_joint_basis(self) -> Any:
        if self._has_filter:
            raise SpecError(
                "With a filter, a custom term cannot read coefficients, as the basis changes with "
                "the filter's error. Use mean, std, variance or covariance_at_most."
            )
        self._read_coefficients = True
        return self._to_basis


@dataclass(frozen=True)
class Written:
    cost: cp.Expression
    constraints: list[cp.Constraint]
    parameters: dict[str, cp.Parameter]  # sorted by name


@dataclass(frozen=True)
class CustomTerms:
    problem: Problem
    reads_coefficients: bool
    parameters: dict[str, cp.Parameter]


def inspect_terms(problem: Problem) -> CustomTerms:
    """Tries the terms on stand-ins, for what they read and which Parameters they have."""
    trajectory = _stand_in(problem)
    written = write_terms(problem, trajectory)
    return CustomTerms(problem, trajectory._read_coefficients, written.parameters)


def separate_terms(problem: Problem) -> dict[str, cp.Problem]:
    """Each term on stand-ins, as a problem of its own, by its place in the spec."""
    anchor = cp.Variable() >= 0  # cvxpy's solvers want a variable and a constraint
    terms = _terms(problem, _stand_in(problem)).items()
    return {field: cp.Problem(t.objective, [*t.constraints, anchor]) for field, t in terms}


def write_terms(problem: Problem, trajectory: Trajectory) -> Written:
    terms = _terms(problem, trajectory)
    cost = terms["cost"].objective.expr if "cost" in terms else cp.Constant(0.0)
    constraints = [constraint for term in terms.values() for constraint in term.constraints]
    parameters = {p.id: p for term in terms.values() for p in term.parameters()}
    return Written(cost, constraints, by_name(list(parameters.values())))


@contextlib.contextmanager
def naming(field: str) -> Iterator[None]:
    """cvxpy fails on what it does not support with any kind of exception."""
    try:
        yield
    except SpecError:
        raise
    except Exception as error:
        said = f"{type(error).__name__}: {error}".rstrip(": ")
        raise SpecError(f"{field} cannot be written as a cone program ({said:.200})") from error


def _stand_in(problem: Problem) -> Trajectory:
    terms = 1 + sum(len(law.basis) - 1 for law in (problem.x0, *problem.w))
    sizes = {"x": problem.nx, "u": problem.nu}
    return Trajectory(problem, lambda part, _: cp.Variable((sizes[part], 2)), np.eye(2, terms))


def _terms(problem: Problem, trajectory: Trajectory) -> dict[str, cp.Problem]:
    costs = [_cost_term(term(trajectory)) for term in problem.cost_terms]
    terms = {"cost": sum(costs[1:], costs[0])} if costs else {}
    for place, term in enumerate(problem.constraints):
        if callable(term):
            field = f"constraints[{place}]"
            terms[field] = _constraint_term(field, term(trajectory))
    return terms


def _cost_term(cost: Any) -> cp.Problem:
    cost = cost.expr if isinstance(cost, cp.Minimize) else cost
    cost = cp.Constant(cost) if isinstance(cost, int | float) else cost
    if not isinstance(cost, cp.Expression) or not cost.is_scalar():
        raise SpecError(f"cost must return a scalar cvxpy expression to minimise, not {cost!r:.80}")
    with naming("cost"):
        term = cp.Problem(cp.Minimize(cp.sum(cost)))
        _check_rules("cost", term, f"its curvature is {cost.curvature.lower()}")
    return term


def _constraint_term(field: str, made: Any) -> cp.Problem:
    is_many = isinstance(made, Iterable) and not isinstance(made, cp.Expression)
    constraints = list(made) if is_many else [made]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise SpecError(f"{field} must return cvxpy constraints, not {constraint!r:.80}")
    with naming(field):
        term = cp.Problem(cp.Minimize(0), constraints)
        _check_rules(field, term, "write convex <= concave, or affine == affine")
    return term


def _check_rules(field: str, term: Any, hint: str) -> None:
    for part in parts(term):
        if isinstance(part, cp.Parameter) and part.is_complex():
            raise SpecError(f"{field} has the complex Parameter {part.name()!r}: use two real ones")
        if isinstance(part, indicator):
            raise SpecError(f"{field} has an indicator: list what that holds in `constraints`")
        if isinstance(part, cp.FiniteSet):
            raise SpecError(f"{field} has a FiniteSet, an integer constraint, which is not convex")
    if term.is_mixed_integer():
        raise SpecError(f"{field} has an integer or Boolean variable, which is not convex")
    if not term.is_dcp():
        raise SpecError(f"{field} is not convex by cvxpy's DCP rules: {hint}")
    if not term.is_dpp(quad_form_dpp="qp"):
        raise SpecError(
            f"{field} breaks cvxpy's DPP rules, which code generation needs: a Parameter may "
            "multiply only what has no Parameter in it"
        )
