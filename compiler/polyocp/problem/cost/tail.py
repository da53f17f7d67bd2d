"""Costs on the tail of a quantity, as a spec writes them."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from polyocp.problem import fields
from polyocp.problem.constraints.kinds import ChanceConstraint, check_method
from polyocp.problem.fields import SpecError

_SHARED = ("x", "u", "du", "y", "risk", "steps", "method")  # with a constraint


class TailCost(fields.Frozen):
    """Adds `weight` times the mean of the highest `risk` share of a quantity, at each of `steps`.

    The quantity and the steps are written as in a `ChanceConstraint`. For the lowest share, negate
    the coefficients. `method` says how that mean follows from the mean and the deviation.
    """

    x: Any
    u: Any
    du: Any
    y: Any
    risk: float
    weight: float
    steps: int | Iterable[int] | None
    method: str

    def __init__(
        self,
        *,
        x: int | str | ArrayLike | None = None,
        u: int | str | ArrayLike | None = None,
        du: int | str | ArrayLike | None = None,
        y: int | str | ArrayLike | None = None,
        risk: float | None = None,
        weight: float = 1,
        steps: int | Iterable[int] | None = None,
        method: str | None = None,
        **unknown: Any,
    ) -> None:
        known = list(inspect.signature(TailCost).parameters)[:-1]
        fields.refuse_unknown("TailCost", unknown, known)
        if x is None and u is None and du is None and y is None:
            raise SpecError("y, x, u or du of a TailCost must say what it weighs")
        if risk is None:
            raise SpecError("risk of a TailCost is missing: give the share to average, such as 0.1")
        if (weight := fields.number("weight of a TailCost", weight)) < 0:
            raise SpecError(
                f"weight of a TailCost cannot be negative, but is {weight:g}. For the lowest "
                "outcomes, negate the coefficients."
            )
        method = check_method("method of a TailCost", method) or "worst_case_cvar"
        row = ChanceConstraint(x=x, u=u, du=du, y=y, upper=0, risk=risk, steps=steps, method=method)
        self._set(**{field: getattr(row, field) for field in _SHARED}, weight=weight)

    def as_constraint(self) -> ChanceConstraint:
        """An upper bound of zero. The cost is the price of its slack, which may be negative."""
        return ChanceConstraint(upper=0, **{field: getattr(self, field) for field in _SHARED})

    def __repr__(self) -> str:
        given = ((field, getattr(self, field)) for field in (*_SHARED, "weight"))
        return f"TailCost({', '.join(f'{f}={value!r}' for f, value in given if value is not None)})"
