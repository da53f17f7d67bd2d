"""The changes to a spec that the checks propose. Each function gives none where it does not fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from polyocp.problem import ChanceConstraint, MeanConstraint, Polytope, Problem
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.signals import Limit
from polyocp.reviewing.verdicts import Change, listed

_RISK_FIELDS = ("risk", "method", "joint")


def together(*parts: list[Change]) -> list[Change]:
    if not all(parts):
        return []
    arguments = {name: value for (part,) in parts for name, value in part.arguments.items()}
    advice = " and ".join(part.advice for (part,) in parts)
    return [Change(advice.replace(" and set ", " and "), arguments)]


def setting(**arguments: Any) -> list[Change]:
    written = (f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())
    return [Change(f"set {listed(list(written))}", arguments)]


def terminal_weight(problem: Problem) -> list[Change]:
    stated = problem.spec and problem.spec.arguments.get("QN")
    return [] if isinstance(stated, str) else setting(QN="dare")


def horizon(problem: Problem, factor: float) -> list[Change]:
    return setting(N=max(math.ceil(factor * problem.N), 5 * int(factor)))


def offset_rate(problem: Problem, factor: float) -> list[Change]:
    rate = float(f"{factor * problem.offset_rate:.1g}")
    return setting(offset_free=rate) if problem.offset_free else []


def steadying(bench: Bench, lost: Experiment) -> list[Change]:
    """Changes that let the plan see further, or else give it the means to recover."""
    problem, signals = bench.problem, bench.signals
    dare, longer = terminal_weight(problem), horizon(problem, 3)
    proposed = [*dare, *longer, *together(dare, horizon(problem, 5))]
    if not signals.saturated(lost.run.signals).any():
        return [*proposed, *horizon(problem, 10)]
    stronger = wider(problem, [limit for limit in signals.limits if limit.on_inputs], 3)
    return [*proposed, *(together(dare, stronger) or stronger)]


def calming(bench: Bench) -> list[Change]:
    """Changes that slow the loop down, so that it bears larger errors in the model."""
    problem = bench.problem
    some, more, most = (_dearer_inputs(bench, factor) for factor in (10, 100, 10_000))
    if not problem.offset_free:
        return [*some, *more, *together(more, terminal_weight(problem)), *most]
    slower, slowest = offset_rate(problem, 0.3), offset_rate(problem, 0.1)
    return [*slower, *together(slower, some), *together(slowest, more), *together(slowest, most)]


def _dearer_inputs(bench: Bench, factor: float) -> list[Change]:
    problem = bench.problem
    name = "R_du" if problem.R_du.any() or not problem.R.any() else "R"
    weight = getattr(problem, name)
    if not weight.any():
        typical = bench.units.cost / bench.signals.unit[bench.signals.u] ** 2
        return setting(R_du=[float(f"{factor * value / 100:.1g}") for value in typical])
    if (weight == weight[0, 0, 0] * np.eye(problem.nu)).all():
        return setting(**{name: float(f"{factor * weight[0, 0, 0]:.6g}")})
    return [Change(f"multiply {name} by {factor:g}", {name: factor * weight})]


def rewritten(
    problem: Problem,
    limits: Sequence[Limit],
    advice: str,
    fields: Callable[[Limit], dict[str, Any]],
) -> list[Change]:
    """Gives constraints other fields. A risk of None makes a MeanConstraint.

    `advice` has a place for their names.
    """
    if not limits or problem.spec is None:
        return []
    constraints: list[Any] = list(problem.constraints)
    labels = [getattr(c, "name", None) or f"constraints[{i}]" for i, c in enumerate(constraints)]
    arguments: dict[str, Any] = {}
    for limit in limits:
        label = limit.given.label
        if label in labels:
            constraints[labels.index(label)] = _with(
                constraints[labels.index(label)], fields(limit)
            )
            continue
        # One of lbx, ubx, lbu and ubu, which cannot take the fields: it moves to the list.
        keyword, index = label[:3], int(label[4:-1])
        bounds, risks = arguments.get(keyword) or problem.spec.arguments[keyword]
        bounds = np.array(bounds, float)
        size = problem.nx if keyword[2] == "x" else problem.nu
        bounds = np.broadcast_to(
            bounds.reshape(-1, size if bounds.size > 1 else 1), (problem.N, size)
        )
        arguments[keyword] = np.where(np.arange(size) == index, np.inf, bounds), risks
        kept: dict[str, Any] = {keyword[2]: index, "name": label, "risk": limit.given.risk}
        own = ChanceConstraint(lower=limit.given.lower[:, 0], upper=limit.given.upper[:, 0], **kept)
        constraints.append(_with(own, fields(limit)))
    names = listed([limit.title for limit in limits])
    moved = " (written in `constraints`)" if arguments else ""
    return [Change(advice.format(names + moved), arguments | {"constraints": constraints})]


def _with(constraint: ChanceConstraint, changes: dict[str, Any]) -> ChanceConstraint:
    fields = vars(constraint) | changes
    if isinstance(constraint, Polytope):
        return Polytope(**fields)
    if fields["risk"] is None:
        return MeanConstraint(**{n: value for n, value in fields.items() if n not in _RISK_FIELDS})
    return ChanceConstraint(**fields)


def as_mean_constraints(problem: Problem, limits: Sequence[Limit]) -> list[Change]:
    chance = [c for c in limits if c.given.risk is not None and not c.given.polytope]
    return rewritten(problem, chance, "turn {} into a MeanConstraint", lambda _: {"risk": None})


def as_chance_constraints(problem: Problem, limits: Sequence[Limit], risk: float) -> list[Change]:
    advice = f"turn {{}} into a ChanceConstraint with risk={risk:g}"
    return rewritten(problem, limits, advice, lambda _: {"risk": risk})


def at_early_steps(problem: Problem, limits: Sequence[Limit]) -> list[Change]:
    """The spread grows along a plan, and its back-off with it. A loop applies only the start."""
    dead_time = max((age for _, age in problem.augmented.memory), default=0)
    first = min(min(limit.given.steps) for limit in limits)
    steps = range(first, dead_time + (problem.N - dead_time) // 3 + 1)

    def fields(limit: Limit) -> dict[str, Any]:
        return {"steps": steps, "lower": limit.lower, "upper": limit.upper}

    return rewritten(problem, limits if steps else [], f"give {{}} steps={steps}", fields)


def wider(problem: Problem, limits: Sequence[Limit], factor: float) -> list[Change]:
    """For limits with two sides, about their middle."""

    def fields(limit: Limit) -> dict[str, Any]:
        more = (factor - 1) * (limit.upper - limit.lower) / 2
        return {"lower": limit.lower - more, "upper": limit.upper + more}

    closed = [limit for limit in limits if np.isfinite(limit.upper - limit.lower).all()]
    advice = f"give the actuators {factor:g} times the range of {{}}"
    return rewritten(problem, closed, advice, fields)
