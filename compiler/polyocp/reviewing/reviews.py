"""`review`, and what it returns."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from polyocp.calibration.tuning import calibrate
from polyocp.problem import Problem
from polyocp.reviewing.curing import Cures, trial_solver
from polyocp.reviewing.examining import KINDS, Examination, examine, quietly
from polyocp.reviewing.report.page import Heading, page_of
from polyocp.reviewing.verdicts import capitalised, listed
from polyocp.runtime.rebuild import ToolchainError
from polyocp.verification.errors import CompileError


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str  # the evidence, and what to change

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


@dataclass(frozen=True)
class Review:
    findings: list[Finding]
    skipped: list[str]  # what was not tried or not decided, and why
    _page: str = field(repr=False, compare=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the report: one HTML page that needs no network."""
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self._page.encode("utf-8", "replace"))

    def __str__(self) -> str:
        found = list(map(str, self.findings)) or ["No findings."]
        return "\n".join([*found, *(f"Skipped: {text}" for text in self.skipped)])


def review(problem: Problem, plant: Any = None, *, effort: float = 1) -> Review:
    """Builds the controller, runs it in closed loop, and says what is wrong with the design.

    `plant` is the true one, as in `simulate`. `effort` multiplies the budget of work.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a StochasticOCP, not a {type(problem).__name__}")
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) < math.inf):
        raise ValueError(f"effort must be a positive number, not {effort!r:.80}")
    problem = calibrate(problem) if problem.needs_calibration else problem
    unverified = "no: this solver was built for the review. polyocp-compile --report verifies it."
    try:
        with trial_solver(problem) as solver:
            heading = Heading(None, [("Verified", unverified)])
            return review_solver(problem, solver, plant, effort, heading)
    except ToolchainError as error:
        raise CompileError(str(error)) from None


def review_solver(
    problem: Problem,
    solver: Any,
    plant: Any = None,
    effort: float = 1,
    heading: Heading | None = None,
) -> Review:
    """Without a `heading` there is no report, whose plots and margins take further runs."""
    with quietly():
        examination = examine(problem, solver, plant, effort)
        cures, verdicts = Cures(examination, plant, effort), examination.verdicts
        advice = {kind: cures.advice(kind) for kind in examination.found}
        page = page_of(examination, advice, heading, effort) if heading else ""
    findings = [Finding(kind, f"{verdicts[kind].text} {text}") for kind, text in advice.items()]
    return Review(findings, _skipped(examination), page)


def _skipped(examination: Examination) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for kind, subject in KINDS.items():
        if (verdict := examination.verdicts[kind]).outcome == "skipped":
            kinds.setdefault(verdict.text, []).append(subject)
    notes = examination.programme.notes if examination.programme else []
    return [*(f"{capitalised(listed(own))}: {text}" for text, own in kinds.items()), *notes]
