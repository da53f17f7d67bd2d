"""Solves one problem again and again with other γ."""

from __future__ import annotations

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from polyocp.backends import RICCATI
from polyocp.codegen.building import build_unverified
from polyocp.lowering.pipeline import lower
from polyocp.problem import Problem, SpecError
from polyocp.problem.constraints.resolving import Resolved
from polyocp.reference.solve import solve_reference
from polyocp.runtime.rebuild import ToolchainError
from polyocp.verification.errors import CompileError
from polyocp.verification.referee import reference_variables
from polyocp.verification.risks import solve_variant

# The reference solves about this many variables, all told, in the time that a build takes.
_WORTH_A_BUILD = 60_000
# In scaled units, what a hard side pays to give way where the problem is infeasible.
_ELASTIC_PENALTY = 1e4


class Planner(contextlib.ExitStack):
    """By the reference if `solves` of them are quick, else by a Riccati engine built for it."""

    def __init__(self, problem: Problem, solves: int) -> None:
        super().__init__()
        self._problem = problem.with_resolved(map(_with_unequal_sides, problem.resolved))
        form = lower(self._problem)
        self._builds = not form.custom and solves * reference_variables(form) > _WORTH_A_BUILD
        self._solvers: dict[bool, Any] = {}
        self.units = {group.label: form.units.rows[group.rows] for group in form.groups}
        self._cost_unit = form.units.cost

    def solve(self, variant: Problem, x0: Any = None, elastic: bool = False) -> Any:
        """`variant` differs from the problem in its γ alone. If `elastic`, no side is hard."""
        if elastic:
            variant = self._softened(variant)
        if self._builds and elastic not in self._solvers:
            self._solvers[elastic] = self._build(elastic)
        if solver := self._solvers.get(elastic):
            solution = solve_variant(solver, variant, x0)
            if solution.status != "not_converged":
                return solution
        return solve_reference(variant, x0, {})

    def _softened(self, problem: Problem) -> Problem:
        def softened(given: Resolved) -> Resolved:
            penalty = _ELASTIC_PENALTY * self._cost_unit / self.units[given.label].max()
            return dataclasses.replace(given, penalty=penalty) if np.isinf(given.penalty) else given

        return problem.with_resolved(map(softened, problem.resolved))

    def _build(self, elastic: bool) -> Any:
        """None on a machine that cannot, where the reference has to do."""
        problem = self._softened(self._problem) if elastic else self._problem
        try:
            folder = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            return self.enter_context(build_unverified(problem, Path(folder), RICCATI)).Solver()
        except (CompileError, SpecError, ToolchainError, OSError):
            return None


def _with_unequal_sides(given: Resolved) -> Resolved:
    """So that an engine has room for a γ on each side."""
    return dataclasses.replace(given, table=given.factors + np.array([1, 2]), pending=False)
