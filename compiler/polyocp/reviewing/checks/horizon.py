"""Finds the inputs whose effect the plan cannot see within its horizon."""

from __future__ import annotations

import numpy as np

from polyocp.problem import Problem
from polyocp.reviewing import changes
from polyocp.reviewing.verdicts import Verdict
from polyocp.uncertainty.checks import Array

# An effect this small beside the largest that the same quantity ever shows is rounding.
_ROUNDING = 1e-10


def check(problem: Problem) -> Verdict:
    if problem.has_cvxpy_terms:
        return Verdict("skipped", "What custom terms read of the plan is not known.")
    unseen, N = _unseen_inputs(problem), problem.N
    if not unseen:
        return Verdict(
            "passed", f"Every input reaches a cost or a constraint within N = {N} steps."
        )
    said = []
    for j, first in unseen.items():
        step = f"A step in {problem.input_names[j]}"
        if first is None:
            said.append(f"{step} never moves anything that has a cost or a constraint.")
        else:
            said.append(
                f"{step} first moves a cost or a constraint after {first} samples, and the plan "
                f"ends at N = {N}."
            )
    text = " ".join(said) + " So the controller has no reason to use that input."
    hint = "Weigh or constrain what the input moves, or leave the input out."
    if None in unseen.values():
        return Verdict("found", text, hint=hint)
    late = max(filter(None, unseen.values()))
    longer = [changes.setting(N=late + more) for more in (max(late, 10), 3 * max(late, 10))]
    with_dare = changes.together(longer[0], changes.terminal_weight(problem))
    return Verdict("found", text, [*longer[0], *with_dare, *longer[1]], f"N must exceed {late}.")


def _unseen_inputs(problem: Problem) -> dict[int, int | None]:
    """For each such input, the samples that its effect takes, or None if it has none at all."""
    last = problem.N - problem.augmented.D.any()  # with feed-through there is no Y(N)
    return {
        j: first
        for j, first in enumerate(Effects(problem).first_on(_valued(problem)))
        if (first > last if first else not _has_own_purpose(problem, j))
        and not _counts_directly(problem, j)
    }


class Effects:
    """Of U(0) on the augmented state at each step, up to a factor."""

    def __init__(self, problem: Problem) -> None:
        A, B = _couplings(problem)
        effects = [B]
        while len(effects) < len(A):  # by Cayley and Hamilton, nothing arrives later
            effect = A @ effects[-1]
            effects.append(effect / np.maximum(np.abs(effect).max(axis=0), 1))
        self._effects = np.array(effects)

    def first_on(self, rows: Array) -> list[int | None]:
        """For each input, the first step at which it can move one of these rows."""
        sizes = np.abs(rows @ self._effects)
        arrived = (sizes > _ROUNDING * sizes.max(axis=0)).any(axis=1)
        return [int(steps.argmax()) + 1 if steps.any() else None for steps in arrived.T]


def _couplings(problem: Problem) -> tuple[Array, Array]:
    """A and B. Where their numbers may change, whatever is not always zero counts."""
    A, B, nx = problem.augmented.A, problem.augmented.B, problem.nx
    if problem.dynamics is not None:
        pattern = problem.dynamics.program.pattern.astype(float)
        return pattern[:, :nx], pattern[:, nx : nx + problem.nu]
    if (A[:1] != A).any() or (B[:1] != B).any():
        return np.abs(A).max(axis=0), np.abs(B).max(axis=0)
    return A[0], B[0]


def _valued(problem: Problem) -> Array:
    """Rows on the augmented state that a cost or a constraint reads."""
    C = problem.augmented.C
    states = np.eye(problem.nx, C.shape[1])
    read = problem.Q.any(axis=(0, 1)) | problem.QN.any(axis=0)
    rows = [states[read if problem.q is None else read | problem.q.any(axis=0)]]
    rows += [] if problem.Qy is None else [C[problem.Qy.any(axis=(0, 1))]]
    rows += [] if problem.qy is None else [C[problem.qy.any(axis=0)]]
    rows += [] if problem.cost_to_go is None else [problem.cost_to_go]
    for given in problem.resolved:
        rows += [given.x @ states] + ([] if given.y is None else [given.y @ C])
    return np.unique(np.vstack(rows), axis=0)


def _counts_directly(problem: Problem, j: int) -> bool:
    """Through a weighted output's feed-through, or a constraint that it shares."""
    D = problem.augmented.D[:, j]
    if any(weight is not None and (weight @ D).any() for weight in (problem.Qy, problem.qy)):
        return True
    for given in problem.resolved:
        entries = np.hstack([given.x, np.abs(given.u) + np.abs(given.du)]) != 0
        is_shared = entries.sum(axis=1) > 1
        if (entries[:, problem.nx + j] & is_shared).any():
            return True
        if given.y is not None and (given.y @ D).any():
            return True
    return False


def _has_own_purpose(problem: Problem, j: int) -> bool:
    """An input that moves nothing may still earn a price, or get its effect at run time."""
    is_priced = problem.r is not None and problem.r[:, j].any()
    return bool(is_priced or problem.runtime)
