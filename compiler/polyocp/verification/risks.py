"""The risk that a built solver's plans run, beside the risk that the spec allows."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from polyocp.lowering.pipeline import lower_unscaled
from polyocp.problem import Problem
from polyocp.problem.constraints.resolving import Resolved
from polyocp.problem.risk.bounds import AUTO, CALIBRATED
from polyocp.problem.risk.factors import knowledge_of
from polyocp.reference.solve import solve_reference
from polyocp.runtime import internals
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.tails import Tails

# A side is tight if its margin is below this share of its size, and rests on its bound if σ is.
_TIGHT = {"float64": 1e-5, "float32": 1e-3}
_FAR_APART = 0.5
_DRAWS = 20_000

Measure = Callable[[Array, Array], Array]


def tails_of(plan: Any, trusted: bool) -> Tails:
    return Tails(plan.state(0).basis, trusted)


def distances(sides: internals.Sides) -> Array:
    """From the mean to the upper and the lower bound, in σ, with shape (steps, faces, 2)."""
    spreads = np.linalg.norm(sides.terms[..., 1:], axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.where(spreads > 0, sides.distances / spreads, np.inf)


def solve_variant(solver: Any, variant: Problem, x0: Any) -> Any:
    """By a Riccati engine whose problem differs from `variant` in γ alone."""
    internals.set_gamma(solver, lower_unscaled(variant, {}).rows.gamma)
    return solver.solve(x0)


def measure_risks(module: Any, problem: Problem, states: Sequence[Array]) -> dict[str, Any]:
    """As plain data. The first of `states` is the spec's own."""
    chance = [given for given in problem.resolved if given.risk and not given.is_cost]
    solver = module.Solver()
    build = internals.library_of(solver)
    found: dict[str, list[dict[str, Any]]] = {given.label: [] for given in chance}
    measure, costs = None, {}
    for number, state in enumerate(states if chance else ()):
        solver.reset()
        plan = solver.solve(state)
        if plan.status == "optimal":
            measure, costs[number] = measure or _measure(plan, problem), plan.cost
            for given in chance:
                if run := _risk_run(
                    internals.sides(plan, given.label), given, measure, build.real.name
                ):
                    found[given.label].append(run | {"state": number})
    exact = ("gaussian", AUTO, CALIBRATED) if knowledge_of(problem).shape.is_gaussian else ()
    entries = [_entry(given, found[given.label], given.method in exact) for given in chance]
    record: dict[str, Any] = {"constraints": entries}
    wasteful = [entry for entry in record["constraints"] if entry["is_wasteful"]]
    if wasteful:
        number = min(found[entry["label"]][0]["state"] for entry in wasteful)
        labels = [entry["label"] for entry in wasteful]
        cost = _cost_with_auto(module, problem, labels, states[number])
        record["auto"] = {"labels": labels, "state": number, "before": costs[number], "cost": cost}
    return record


def _measure(plan: Any, problem: Problem) -> Measure:
    """Takes rows and their distances to the probability of passing each."""
    shape = knowledge_of(problem).shape
    if shape.unknown:
        return lambda rows, distances: np.full(distances.shape, np.nan)
    if not shape.is_intricate or any(given.method == CALIBRATED for given in problem.resolved):
        tails = tails_of(plan, problem.gauss)
        return lambda rows, distances: tails.probabilities(rows, distances[..., None])[..., 0]

    def by_sampling(rows: Array, distances: Array) -> Array:
        basis, rng, passed = plan.state(0).basis, np.random.default_rng(0), 0
        unit = rows[:, 1:] / np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
        for _ in range(10):
            values = basis.sample(_DRAWS // 10, rng)[:, 1:] @ unit.T
            passed += np.sum(values[..., None] * [1, -1] > distances, axis=0)
        return np.asarray(passed) / _DRAWS

    return by_sampling


def _risk_run(
    sides: internals.Sides, given: Resolved, measure: Measure, real: str
) -> dict[str, Any] | None:
    """At the worst step where the constraint is tight, or None if there is none."""
    terms, room = sides.terms, sides.margins
    spreads = np.linalg.norm(terms[..., 1:], axis=-1)
    span = np.where(np.isfinite(room), np.abs(sides.distances), 0).max(initial=0)
    least = _TIGHT[real] * max(span, spreads.max(), 1e-6 * np.abs(terms[..., 0]).max())
    tight, yielding = room < least, (room < -10 * least).any(axis=(1, 2)) & sides.soft
    steps = tight.any(axis=(1, 2))
    if not steps.any():
        return None
    if given.joint:
        steps[:] = True
    elif (steps & ~yielding).any():
        steps &= ~yielding
    random = steps[:, None] & (spreads > least)
    risks = np.where(sides.distances < -10 * least, 1.0, 0.0) * steps[:, None, None]
    if random.any():
        with warnings.catch_warnings(action="ignore"):
            risks[random] = measure(terms[random], distances(sides)[random])
    each_step = risks.sum(axis=(1, 2))
    worst = np.flatnonzero(steps)[each_step[steps].argmax()]
    return {
        "run": min(float(each_step.sum() if given.joint else each_step[worst]), 1.0),
        "used": 1.0 if given.joint else tight[worst].sum() / np.isfinite(room[worst]).sum(),
        "yields": bool((steps & yielding).any()),
    }


def _entry(given: Resolved, runs: list[dict[str, Any]], is_exact: bool) -> dict[str, Any]:
    assert given.risk
    runs = [run for run in runs if not run["yields"]] or runs
    entry = {
        **{field: getattr(given, field) for field in ("label", "risk", "method", "joint")},
        "is_sum": given.joint or len(given.x) > 1,
        "states": len(runs),
        "is_wasteful": False,
    }
    if runs:
        first, share = runs[0], given.risk * float(runs[0]["used"])
        known = bool(np.isfinite(first["run"]))
        entry |= {"share": share, "yields": first["yields"], "at_x0": first["state"] == 0}
        entry |= {"run": first["run"] if known else None}
        entry |= {"worst": max(run["run"] for run in runs) if known else None}
        by_hand = given.method not in (AUTO, CALIBRATED)
        entry["is_far"] = first["run"] < _FAR_APART * share and not is_exact
        entry["is_wasteful"] = entry["is_far"] and by_hand
    return entry


def _cost_with_auto(module: Any, problem: Problem, labels: list[str], x: Array) -> float | None:
    """With the other constraints' γ as they are. None if no γ would fall, or a solve fails."""
    knowledge = knowledge_of(problem)
    changed = {
        given.label: knowledge.with_factors(dataclasses.replace(given, method=AUTO))
        for given in problem.resolved
        if given.label in labels
    }
    own = (given for given in problem.resolved if given.label in labels)
    if not any(np.less(changed[given.label].gamma, given.gamma).any() for given in own):
        return None
    variant = problem.with_resolved(changed.get(c.label, c) for c in problem.resolved)
    solver = module.Solver()
    if "riccati" in internals.library_of(solver).data["engines"]:
        internals.use_only(solver, "riccati")
        plan = solve_variant(solver, variant, x)
    else:
        plan = solve_reference(variant, x, {})
    return float(plan.cost) if plan.status == "optimal" else None
