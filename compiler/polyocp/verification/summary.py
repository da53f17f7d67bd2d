"""What was verified, in words, for the compiler's summary and for the review's report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any


def verification_lines(record: dict[str, Any] | None) -> Iterator[tuple[str, str]]:
    """Labels and texts, for what `verify_solver` returned."""
    if not record:
        yield "Verified", "no"
        return
    how = "each as last linearised" if record["nonlinear"] else "cold and warm"
    if count := record["by_reference"]:
        yield "Verified", f"{count} initial states against the reference solve, {how}"
    if count := record["excused"]:
        yield "", f"on {count} of these the costs agree only within the reference's own error"
    if count := record["by_dual_bound"]:
        yield "Verified", f"{count} initial states by a rollout and a dual bound, {how}"
    if count := record["overruled"]:
        yield "", f"on {count} of these the reference solve disagrees, and the bound overrules it"
    yield "", f"{record['active']} with active constraints, {record['infeasible']} infeasible"
    if record["changed"]:
        yield "", f"and after an update of {', '.join(record['changed'])}"
    if record["nonlinear"]:
        yield "", "the generated model against f, and each plan against the model"
    if count := record["without_verdict"]:
        yield "", f"{count} more had no independent verdict, which proves nothing"
    judged = record["judged"]
    yield "Judged", f"{judged['plans']} plans in the spec's own terms, {_error(judged)}"
    for part in judged["unjudged"]:
        yield "", f"not judged: {part}"
    for engine, trial in record["engines"].items():
        said = [_error(trial)]
        if trial["seconds"] is not None:
            said.append(f"{_duration(trial['seconds'])} per cold solve")
        if trial["declined"]:
            said.append(f"did not converge on {trial['declined']}, which the other engine solved")
        yield engine, ", ".join(said)
    if record["spec_status"] in ("infeasible", "unbounded"):
        yield "Note", f"The problem is {record['spec_status']} at the spec's own x0."


def _error(record: dict[str, Any]) -> str:
    return f"worst error {record['worst_error']:.1e} (limit {record['tolerance']:.0e})"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.1f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"
