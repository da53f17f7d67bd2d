"""Constraints as a spec writes them. `resolving` fits them to a problem."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.problem.risk.bounds import METHOD_NAMES
from polyocp.uncertainty.checks import Array


class ChanceConstraint(fields.Frozen):
    """P[lower ≤ x·X(k) + u·U(k) + du·(U(k) − U(k−1)) ≤ upper] ≥ 1 − risk, at each of `steps`.

    `x`, `u` and `du` are each a component's index or name, or a row of coefficients. So is `y`,
    which adds y·Y(k), of the true outputs. A bound is a number, or one for each step. `penalty` or
    `quadratic_penalty` makes the constraint soft, `name` lets its bounds change at run time, and
    `method` says how the risk is bounded. With `joint`, it is the risk of any violation at all.
    """

    x: Any
    u: Any
    du: Any
    y: Any = None  # the default serves pickles that lack it
    lower: Array
    upper: Array
    risk: float | None
    steps: int | Iterable[int] | None
    penalty: float | None
    quadratic_penalty: float | None = None  # the default serves pickles that lack it
    name: str | None
    method: str | None
    joint: bool = False  # the default serves pickles that lack it

    def __init__(
        self,
        *,
        x: int | str | ArrayLike | None = None,
        u: int | str | ArrayLike | None = None,
        du: int | str | ArrayLike | None = None,
        y: int | str | ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        risk: float | None = None,
        steps: int | Iterable[int] | None = None,
        penalty: float | None = None,
        quadratic_penalty: float | None = None,
        name: str | None = None,
        method: str | None = None,
        joint: bool = False,
        **unknown: Any,
    ) -> None:
        known = list(inspect.signature(ChanceConstraint).parameters)[:-1]
        fields.refuse_unknown(type(self).__name__, unknown, known)
        if name is not None and not (isinstance(name, str) and name):
            raise SpecError(f"A constraint's name must be a string, not {name!r}")
        of = f" of {name!r}" if name else ""
        if x is None and u is None and du is None and y is None:
            raise SpecError(f"y, x, u or du{of} must say what is constrained")
        if lower is None and upper is None and name is None:
            raise SpecError("A constraint needs a lower or an upper bound")
        check_method(f"method{of}", method)
        if not isinstance(joint, bool | np.bool_):
            raise SpecError(f"joint{of} must be True or False, not {joint!r:.80}")
        penalties = _penalties(of, penalty=penalty, quadratic_penalty=quadratic_penalty)
        if isinstance(steps, Iterable) and not isinstance(steps, range | str):
            steps = tuple(steps.tolist() if isinstance(steps, np.ndarray) and steps.ndim else steps)
        self._set(
            x=copy.deepcopy(x),
            u=copy.deepcopy(u),
            du=copy.deepcopy(du),
            y=copy.deepcopy(y),
            lower=fields.array(f"lower{of}", -np.inf if lower is None else lower, infinite=True),
            upper=fields.array(f"upper{of}", np.inf if upper is None else upper, infinite=True),
            risk=self._read_risk(of, risk, method, bool(joint)),
            steps=steps,
            **penalties,
            name=name,
            method=method,
            joint=bool(joint),
        )
        if self.lower.shape == self.upper.shape:
            check_order(name or "a constraint", self.lower, self.upper)

    def _read_risk(self, of: str, risk: Any, method: str | None, joint: bool) -> float | None:
        return check_risk(f"risk{of}", risk)

    def __repr__(self) -> str:
        set_fields = ((f, v) for f, v in vars(self).items() if v is not None and v is not False)
        given = [f"{field}={value!r}" for field, value in set_fields]
        return f"{type(self).__name__}({', '.join(given)})"


class Polytope(ChanceConstraint):
    """Several faces that must all hold with probability 1 − risk, in equal shares unless `joint`.

    `x`, `u`, `du` and `y` are matrices with a row for each face. A bound is a number, one for each
    face, or an array (steps, faces). The other fields are those of `ChanceConstraint`.
    """


class MeanConstraint(ChanceConstraint):
    """lower ≤ E[x·X(k) + u·U(k) + du·(U(k) − U(k−1))] ≤ upper, at each of `steps`.

    It has the fields of `ChanceConstraint` but for `risk`, `method` and `joint`. Without noise it
    is the ordinary constraint of MPC.
    """

    def _read_risk(self, of: str, risk: Any, method: str | None, joint: bool) -> None:
        if risk is not None or method is not None or joint:
            field = "risk" if risk is not None else "method" if method else "joint"
            raise SpecError(
                f"{field}{of} has no place in a MeanConstraint, which bounds the mean alone. "
                "Leave it out, or use a ChanceConstraint."
            )


def _penalties(of: str, **given: Any) -> dict[str, float | None]:
    """One of the two may be zero if the other is not."""
    numbers = {k: fields.number(k + of, value) for k, value in given.items() if value is not None}
    for field, value in numbers.items():
        if value < 0 or not any(numbers.values()):
            raise SpecError(f"{field}{of} must be positive, not {value:g}")
    return dict.fromkeys(given) | numbers


def check_method(field: str, method: Any) -> str | None:
    if method is not None and not (isinstance(method, str) and method in METHOD_NAMES):
        hint = fields.suggestion(str(method), METHOD_NAMES)
        raise SpecError(f"{field} cannot be {method!r:.80}. {hint}")
    return method


def check_risk(field: str, value: Any) -> float:
    if value is None:
        raise SpecError(
            f"{field} is missing: give the probability of a violation, such as 0.1, "
            "or use a MeanConstraint for a plain limit"
        )
    risk = fields.number(field, value)
    if not 0 < risk < 1:
        hint = f" For {risk:g}%, write {risk / 100:g}." if 1 <= risk < 100 else ""
        raise SpecError(f"{field} must be a probability above 0 and below 1, not {risk:g}.{hint}")
    return risk


def check_order(label: str, lower: Array, upper: Array) -> None:
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        raise SpecError(
            f"The bounds of {label} are crossed: lower is {lower[crossed][0]:g} "
            f"and upper is {upper[crossed][0]:g}"
        )
