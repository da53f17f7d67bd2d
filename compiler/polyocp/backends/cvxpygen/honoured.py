"""Refuses the custom terms that generated code would relax, or hold at their first values."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from polyocp.backends.cvxpygen.custom import lay_out
from polyocp.custom.parameters import holding, parts
from polyocp.custom.terms import naming, separate_terms
from polyocp.problem import Problem, SpecError
from polyocp.reference.standard_form import canonical_data


def check_honoured(problem: Problem) -> None:
    for field, term in separate_terms(problem).items():
        with naming(field):
            canonical_data(term, cp.CLARABEL, ignore_dpp=True)  # as the reference reads it
            _data(term)
            found = [*term.parameters(), *(p for p in parts(term) if isinstance(p, cp.Parameter))]
            for parameter in {p.id: p for p in found}.values():
                _check_parameter(field, term, parameter)


def _check_parameter(field: str, term: cp.Problem, parameter: cp.Parameter) -> None:
    """Generated code follows the maps that cvxpy made at the first value, as `term` now does."""
    name = parameter.name()
    if isinstance(parameter, cp.CallbackParam):
        raise SpecError(
            f"{field} has the CallbackParam {name!r}, and generated code cannot call Python. "
            "Make it a Parameter, and set it with the others."
        )
    if any(isinstance(bound, cp.Expression) for bound in parameter.bounds or ()):
        raise SpecError(f"{field} has the Parameter {name!r}, whose bounds must be numbers")
    value = lay_out({name: parameter})[0].nudged(1e-3, np.random.default_rng(0))
    with holding({name: parameter}, {name: value}):
        mapped, afresh = _data(term), _data(cp.Problem(term.objective, term.constraints))
    if not all(map(_same, mapped, afresh)):
        raise SpecError(
            f"{field} uses the Parameter {name!r} where generated code cannot change it, as in "
            "an exponent, or in a quad_form within another function. Write a number there."
        )


def _data(term: cp.Problem) -> list[Any]:
    data = canonical_data(term, cp.SCS, ignore_dpp=False)[0]
    rows = np.nan_to_num(data["b"], posinf=0), data["c"], data["dims"].p3d
    return [data["A"], data.get("P", [[0]]), *(np.atleast_2d(row) for row in rows)]


def _same(first: Any, second: Any) -> bool:
    first, second = sparse.csr_array(first), sparse.csr_array(second)
    if first.shape != second.shape:
        return False
    return bool(np.all((abs(first - second) - 1e-9 * abs(first)).data <= 0))
