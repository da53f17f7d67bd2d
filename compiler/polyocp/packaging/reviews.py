"""The review as a stage of the compile."""

from __future__ import annotations

import dataclasses
import os
import textwrap
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from polyocp.packaging.options import Options
from polyocp.packaging.progress import Progress
from polyocp.problem import Problem
from polyocp.reviewing.reviews import Heading, review_solver
from polyocp.verification.errors import CompileError
from polyocp.verification.summary import verification_lines

Record = dict[str, Any]  # as the manifest stores it


def review_package(
    module: ModuleType, problem: Problem, manifest: Record, options: Options, progress: Progress
) -> Record | None:
    """`manifest` says what was verified, and holds the last review if the package is up to date."""
    if not options.review:
        return None
    record = manifest.get("review")
    if options.on_review or not record or "error" in record:
        with progress.stage("Review"):
            record = _review(module, problem, manifest, options)
    if options.strict and (said := warnings_of(record)):
        raise CompileError("\n".join(["The review stops the compile, under --strict.", *said]))
    return record


def _review(module: ModuleType, problem: Problem, manifest: Record, options: Options) -> Record:
    heading = Heading(options.name, list(verification_lines(manifest["verification"])))
    try:
        review = review_solver(problem, module.Solver(), heading=options.on_review and heading)
    except Exception as error:
        # A solver that is built and verified is not to be lost for the sake of its review.
        if options.on_review or os.environ.get("POLYOCP_TRACEBACK"):
            raise
        return {"findings": [], "skipped": [], "error": f"{type(error).__name__}: {error}"}
    if options.on_review:
        options.on_review(review)
    return {"findings": list(map(dataclasses.asdict, review.findings)), "skipped": review.skipped}


def warnings_of(record: Record | None) -> list[str]:
    """For the log of `polyocp.compile`."""
    if record and "error" in record:
        return [f"The review could not be made: {record['error']}"]
    findings = record["findings"] if record else []
    return [f"Review, {finding['kind']}: {finding['message']}" for finding in findings]


def summary_lines(record: Record | None) -> Iterator[tuple[str, str]]:
    """Labels and texts, for the summary of polyocp-compile."""
    if record is None or "error" in record:
        yield "Reviewed", "no" if record is None else f"no, it stopped on {record['error']}"
        return
    count = len(record["findings"])
    yield "Reviewed", {0: "no findings", 1: "1 finding"}.get(count, f"{count} findings")
    texts = [("Finding", f"{found['kind']}: {found['message']}") for found in record["findings"]]
    for label, text in texts + [("Skipped", text) for text in record["skipped"]]:
        for place, line in enumerate(textwrap.wrap(text, 87, break_on_hyphens=False)):
            yield "" if place else label, line
