"""Tells a plan that is made once from one that a loop repeats at every sample."""

from __future__ import annotations

import numpy as np

from polyocp.problem import Problem
from polyocp.reviewing.verdicts import listed


def why_not_repeated(problem: Problem) -> str | None:
    stacks = {name: getattr(problem, name) for name in ("A", "B", "E", "c", "r")}
    for name in ("q", "qy"):  # the last is a terminal price
        stacks[name] = None if getattr(problem, name) is None else getattr(problem, name)[:-1]
    varying = [name for name, m in stacks.items() if m is not None and (m != m[0]).any()]
    for name, laws in (("w", problem.w), ("v", problem.v or ())):
        if any(not np.array_equal(law.coefficients, laws[0].coefficients) for law in laws):
            varying.append(name)
    if varying:
        return (
            f"The spec gives {listed(varying)} for one stretch of time, step by step, and does not "
            "say what follows it."
        )
    running = (problem.Q, problem.Qy, stacks["q"], stacks["qy"])
    has_running_cost = any(m is not None and m[:-1].any() for m in running) or problem.N == 1
    if has_running_cost or problem.cost is not None or problem.cost_to_go is not None:
        return None
    final = (problem.QN, problem.Q, problem.Qy, problem.q, problem.qy)
    has_goal = any(m is not None and m.any() for m in final) or problem.has_cvxpy_terms
    if has_goal or any(given.steps == (problem.N,) for given in problem.resolved):
        return "The plan steers to a goal at step N, which a loop would put off for ever."
    return None
