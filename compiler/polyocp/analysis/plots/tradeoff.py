"""What a lower risk costs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from polyocp.analysis.plots import drawing
from polyocp.problem import Problem, fields
from polyocp.problem.constraints.kinds import check_method, check_risk
from polyocp.problem.risk.bounds import AUTO, CALIBRATED
from polyocp.problem.risk.factors import knowledge_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cost_against_risk(
    problem: Problem,
    constraint: str | None = None,
    *,
    risks: ArrayLike | None = None,
    methods: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The optimal cost from the spec's x0 as one constraint's risk changes, a line for each method.

    By default that is the first chance constraint, from a tenth of its risk to three times it. A
    line has a gap where the problem is infeasible, and a star marks the spec's own choice.
    """
    # Late, which keeps the solvers out of the other plots.
    from polyocp.calibration.planner import Planner
    from polyocp.calibration.tuning import calibrate, expected_solves

    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a StochasticOCP, not a {type(problem).__name__}")
    chance = {c.label: c for c in problem.resolved if c.risk and not c.is_cost}
    if not chance:
        raise ValueError("The problem has no chance constraint, so no risk to vary")
    label = next(iter(chance)) if constraint is None else constraint
    if label not in chance:
        raise ValueError(f"constraint cannot be {label!r}. {fields.suggestion(str(label), chance)}")
    given, knowledge = chance[label], knowledge_of(problem)
    assert given.risk
    if risks is None:
        risks = np.geomspace(given.risk / 10, min(3 * given.risk, 0.5), 7)
    levels = sorted(check_risk("risks", risk) for risk in np.ravel(risks))
    if methods is None:
        exact = [] if knowledge.shape.unknown or knowledge.shape.is_gaussian else [CALIBRATED]
        methods = dict.fromkeys([given.method or "cantelli", "cantelli", AUTO, *exact])
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        check_method("methods", name)

    ax = drawing.axes(ax)
    with Planner(problem, len(levels) * len(names) * expected_solves(problem)) as planner:

        def cost(risk: float, method: str | None) -> float:
            changed = knowledge.with_factors(dataclasses.replace(given, risk=risk, method=method))
            variant = problem.with_resolved(changed if c is given else c for c in problem.resolved)
            plan = planner.solve(calibrate(variant, planner))
            return plan.cost if plan.status == "optimal" else np.nan

        for name in names:
            ax.plot(levels, [cost(risk, name) for risk in levels], "o-", markersize=3, label=name)
        ax.plot(given.risk, cost(given.risk, given.method), "k*", markersize=10, label="the spec")
    costs = np.concatenate([line.get_ydata() for line in ax.lines[-len(names) - 1 :]])
    costs = costs[np.isfinite(costs)]
    ax.set_xscale("log")
    if len(costs) and 0 < 10 * costs.min() < costs.max():
        ax.set_yscale("log")
    drawing.label(ax, f"risk allowed for {label}", "expected cost")
    ax.legend()
    return ax
