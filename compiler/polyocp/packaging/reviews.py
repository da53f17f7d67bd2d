"""The review as a stage of the compile."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from polyocp.packaging.options import Options
from polyocp.packaging.progress import Progress
from polyocp.problem import Problem
from polyocp.reviewing.checks.horizon import _unseen_inputs as unseen_inputs

Record = dict[str, Any]  # as the manifest stores it


def review_package(
    module: ModuleType, problem: Problem, manifest: Record, options: Options, progress: Progress
) -> Record | None:
    """`manifest` says what was verified, and holds the last review if the package is up to date."""
    if not options.review:
        return None
    if manifest.get("review"):
        return manifest["review"]
    with progress.stage("Review"):
        unseen = () if problem.has_cvxpy_terms else unseen_inputs(problem)
    text = "{!r} reaches no cost and no constraint within the horizon."
    names = [problem.input_names[j] for j in unseen]
    return {"findings": [{"kind": "horizon", "message": text.format(name)} for name in names]}


def warnings_of(review: Record | None) -> list[str]:
    """For the log of `polyocp.compile`."""
    findings = review["findings"] if review else []
    return [f"Review, {finding['kind']}: {finding['message']}" for finding in findings]


def summary_lines(review: Record | None) -> list[tuple[str, str]]:
    """Labels and texts, for the summary of polyocp-compile."""
    if review is None:
        return [("Reviewed", "no")]
    return [("Finding", f"{found['kind']}: {found['message']}") for found in review["findings"]]
