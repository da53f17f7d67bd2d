"""Fits every way of writing a chance constraint to a problem's sizes, as one kind of record."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.constraints.kinds import ChanceConstraint, Polytope, check_order, check_risk
from polyocp.problem.cost.tail import TailCost
from polyocp.problem.fields import SpecError
from polyocp.uncertainty.checks import Array


@dataclass(frozen=True)
class Setting:
    """What a constraint needs to know of its problem."""

    N: int
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    C: Array  # on the state, and then on the earlier inputs
    D: Array
    default_method: str


@dataclass(frozen=True)
class Resolved:
    label: str
    named: bool
    polytope: bool
    steps: tuple[int, ...]
    x: Array  # (faces, nx)
    u: Array  # (faces, nu)
    du: Array
    lower: Array  # (steps, faces)
    upper: Array
    risk: float | None  # None for a bound on the mean
    gamma: tuple[float, float]  # with one finite bound, and with two
    penalty: float  # infinite for a hard constraint
    quadratic_penalty: float = 0.0  # the default serves pickles that lack it
    y: Array | None = None  # (faces, ny). `x` and `u` hold its part too, but for earlier inputs.
    method: str | None = None
    reason: str | None = None  # for its γ, in words
    joint: bool = False
    is_cost: bool = False  # a TailCost: it pays `penalty` times a slack of either sign
    pending: bool = False  # whether `calibration/` has yet to improve on `gamma`
    table: Array | None = None  # what it found, in the shape of `factors`

    @property
    def factors(self) -> Array:
        """γ with shape (steps, faces, one finite bound or two, upper or lower side)."""
        table = np.reshape(self.gamma, (2, 1)) if self.table is None else self.table
        return np.broadcast_to(table, (*self.lower.shape, 2, 2))


def resolve_all(
    listed: Iterable[tuple[int, ChanceConstraint]],
    tuples: Mapping[str, Any],
    costs: Iterable[tuple[int, TailCost]],
    setting: Setting,
) -> tuple[Resolved, ...]:
    """`tuples` holds lbx, ubx, lbu and ubu. What can never bind is left out; costs come last."""
    labelled = [(given.name or f"constraints[{place}]", given) for place, given in listed]
    labelled += _from_tuples(tuples, setting)
    costs = [(place, cost) for place, cost in costs if cost.weight]
    labelled += [(f"cost[{place}]", cost.as_constraint()) for place, cost in costs]
    resolved: dict[str, Resolved] = {}
    rows = 0
    for label, given in labelled:
        if label in resolved:
            raise SpecError(f"Two constraints have the name {label!r}")
        resolved[label] = _resolve(label, given, setting)
        rows += resolved[label].lower.size
        fields.check_limit("constraints", rows, "constraint rows")
    for label, weight in ((f"cost[{place}]", cost.weight) for place, cost in costs):
        resolved[label] = replace(resolved[label], penalty=weight, is_cost=True)
    return tuple(
        c
        for c in resolved.values()
        if c.steps and (c.named or np.isfinite(c.lower).any() or np.isfinite(c.upper).any())
    )


def _resolve(label: str, given: ChanceConstraint, setting: Setting) -> Resolved:
    polytope = isinstance(given, Polytope)
    names = {"x": setting.state_names, "u": setting.input_names, "du": setting.input_names}
    names["y"] = setting.output_names
    parts = {
        part: _coefficients(f"{part} of {label}", getattr(given, part), names[part], polytope)
        for part in names
        if getattr(given, part) is not None
    }
    if len({len(rows) for rows in parts.values()}) > 1:
        raise SpecError(f"{' and '.join(parts)} of {label} must have one row for each face")
    faces = len(next(iter(parts.values())))
    x, u, du, y = (parts.get(part, np.zeros((faces, len(names[part])))) for part in names)
    of_state, of_hidden = np.split(y @ setting.C, [x.shape[1]], axis=1)
    if "y" in parts:
        x, u = x + of_state, u + y @ setting.D
    if not np.hstack([x, u, du, of_hidden]).any(axis=1).all():
        raise SpecError(f"{label} has a row of zeros, which constrains nothing")

    steps = _steps(f"steps of {label}", given.steps, setting.N, bool(u.any() or du.any()))
    lower = fields.per_step(f"lower of {label}", given.lower, len(steps), faces, infinite=True)
    upper = fields.per_step(f"upper of {label}", given.upper, len(steps), faces, infinite=True)
    check_order(label, lower, upper)

    linear, squared = given.penalty or 0.0, given.quadratic_penalty or 0.0
    is_soft = 0 < linear + squared < np.inf
    return Resolved(
        *(label, given.name is not None, polytope, steps, x, u, du, lower, upper, given.risk),
        gamma=(0.0, 0.0),  # `risk/factors.py` sets it
        penalty=linear if is_soft else np.inf,
        quadratic_penalty=squared if is_soft else 0.0,
        y=parts.get("y"),
        method=None if given.risk is None else given.method or setting.default_method,
        joint=given.joint,
    )


def _coefficients(field: str, value: Any, names: tuple[str, ...], polytope: bool) -> Array:
    size = len(names)
    if isinstance(value, str):
        if value not in names:
            raise SpecError(f"{field} cannot be {value!r}. {fields.suggestion(value, names)}")
        value = names.index(value)
    if fields.is_integer(value):
        if not -size <= value < size:
            raise SpecError(f"{field} is the index {value}, but indices run from 0 to {size - 1}")
        return np.eye(size)[[value]]
    given = fields.array(field, value)
    if not polytope and given.size == size == max(given.shape, default=1):
        return given.reshape(1, size)
    if polytope and given.ndim == 2 and given.shape[1] == size and given.size:
        return given
    expected = f"a matrix of {size} columns" if polytope else f"an index, a name or a row of {size}"
    hint = "; for several rows, use several constraints or a Polytope"
    hint = hint if given.ndim == 2 and not polytope else ""
    raise SpecError(f"{field} must be {expected}, but has shape {given.shape}{hint}")


def _steps(field: str, given: Any, N: int, has_input: bool) -> tuple[int, ...]:
    if given is None:
        return tuple(range(N) if has_input else range(1, N + 1))
    count, steps = N if has_input else N + 1, []
    for step in given if isinstance(given, range | tuple) else [given]:
        if not fields.is_integer(step) or not -count <= step < count:
            why = ", as there is no U(N)" if has_input and step == N else ""
            raise SpecError(f"{field} must be whole numbers from 0 to {count - 1}{why}: {step!r}")
        steps.append(int(step) % count)
    if len(set(steps)) < len(steps):
        raise SpecError(f"{field} has a step twice")
    return tuple(steps)


def _from_tuples(tuples: Mapping[str, Any], setting: Setting) -> list[tuple[str, ChanceConstraint]]:
    labelled = []
    for part, names in (("x", setting.state_names), ("u", setting.input_names)):
        bounds = {}
        for side, field, none in (("lower", f"lb{part}", -np.inf), ("upper", f"ub{part}", np.inf)):
            values, risks = _read_tuple(field, tuples[field], setting.N, len(names))
            bounds[side] = np.where(np.isinf(values), none, values)  # either infinity is "off"
            for index in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
                risk = check_risk(f"The risk of {field}[{index}]", risks[index])
                keywords: dict[str, Any] = {part: index, side: bounds[side][:, index]}
                labelled.append((f"{field}[{index}]", ChanceConstraint(risk=risk, **keywords)))
        check_order(f"lb{part} and ub{part}", bounds["lower"], bounds["upper"])
    return labelled


def _read_tuple(field: str, value: Any, N: int, size: int) -> tuple[Array, Array]:
    value = (np.inf, 1) if value is None else value
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise SpecError(f"{field} must be a pair (bounds, risks), not {value!r:.80}")
    bounds = fields.per_step(f"The bounds of {field}", value[0], N, size, infinite=True)
    return bounds, fields.per_step(f"The risks of {field}", value[1], 1, size, infinite=True)[0]
