"""Tries the changes that the checks propose: builds each changed spec, and reviews it."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from polyocp.backends import CVXPYGEN, RICCATI
from polyocp.calibration.tuning import calibrate
from polyocp.codegen.building import build_unverified
from polyocp.problem import Problem, SpecError
from polyocp.problem.reading import read
from polyocp.reviewing.examining import Examination, examine
from polyocp.reviewing.verdicts import Change, listed
from polyocp.runtime.rebuild import ToolchainError
from polyocp.verification.errors import CompileError

_BUILDS_FOR_A_FINDING, _MOST_BUILDS = 4, 8
# A cure must be seen to work, so its runs must not end undecided for want of work.
_MORE_EFFORT = 3


@contextlib.contextmanager
def trial_solver(problem: Problem, flags: Sequence[str] = ()) -> Iterator[Any]:
    """Of a problem that needs no more calibration."""
    engine = CVXPYGEN if problem.is_custom else RICCATI
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        build_unverified(problem, Path(folder), engine, flags) as module,
    ):
        yield module.Solver()


class Cures:
    def __init__(self, examination: Examination, plant: Any, effort: float) -> None:
        self._before, self._plant, self._effort = examination, plant, _MORE_EFFORT * effort
        self._trials: dict[str, Examination | None] = {}  # by advice
        self._builds = 0

    def advice(self, kind: str) -> str:
        """Whole sentences on what to change."""
        verdict = self._before.verdicts[kind]
        if self._before.bench.problem.spec is None:
            return f"No change was tried, as a pickled problem cannot be changed. {verdict.hint}"
        last, failed, partial = min(self._builds + _BUILDS_FOR_A_FINDING, _MOST_BUILDS), [], None
        for change in verdict.changes:
            if change.advice not in self._trials and self._builds < last:
                self._trials[change.advice] = self._try(change)
            if (after := self._trials.get(change.advice)) is None:
                continue
            if after.verdicts[kind].outcome != "passed":
                failed.append(change.advice)
            elif set(after.found) <= set(self._before.found):
                return _cured(change, after, kind)
            else:
                partial = partial or _cured(change, after, kind)
        if partial:
            return partial
        tried = f"These changes were tried, and did not cure it: {listed(failed, 'or')}."
        return f"{tried if failed else 'No change was found to try.'} {verdict.hint}"

    def _try(self, change: Change) -> Examination | None:
        """None if the spec does not take the change, or cannot be built with it."""
        before = self._before
        assert before.bench.problem.spec is not None
        retrials = {kind: before.verdicts[kind].retrial for kind in before.found}
        try:
            problem = read(before.bench.problem.spec.changed(**change.arguments))
            self._builds += 1
            problem = calibrate(problem) if problem.needs_calibration else problem
            with trial_solver(problem, ["-O1"]) as solver:
                return examine(problem, solver, self._plant, self._effort, retrials)
        except (SpecError, CompileError, ToolchainError):
            return None


def _cured(change: Change, after: Examination, kind: str) -> str:
    # A long enough horizon shows in what the loop then does.
    kinds = ("offset", "unstable", kind) if kind == "horizon" else (kind,)
    seen = next(v.text for v in map(after.verdicts.__getitem__, kinds) if v.outcome == "passed")
    text = f"To cure it, {change.advice}. That was tried: {seen[0].lower()}{seen[1:]}"
    if after.found:
        text += f" The review then finds {listed([repr(other) for other in after.found])}."
    return text
