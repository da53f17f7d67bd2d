"""What polyocp-compile says at the end."""

from __future__ import annotations

import keyword
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from polyocp.codegen.loading import load_package
from polyocp.packaging.compiling import Outcome
from polyocp.packaging.risk_summary import risk_lines


def summarise(outcome: Outcome) -> str:
    build = load_package(outcome.package)._library.current()
    sizes, record = outcome.manifest["sizes"], outcome.manifest["verification"]
    precision = "single" if build.real.itemsize == 4 else "double"
    lines = [
        ("Sizes", ", ".join(f"{name} = {size}" for name, size in sizes.items())),
        ("Engines", f"{', then '.join(build.data['engines'])}, in {precision} precision"),
        ("Workspace", f"{build.host.polyocp_solver_size() / 1024:.1f} KiB"),
        *(_verification(record) if record else [("Verified", "no")]),
        *risk_lines(build.description["constraints"], record["risks"] if record else {}),
        *(("Note", notice) for notice in outcome.notices),
    ]
    place = _from_here(outcome.package)
    heading = f"Compiled {place}" if outcome.rebuilt else f"{place} is up to date: rebuild skipped"
    table = [f"  {label:<11}{text}" for label, text in lines]
    return "\n".join([heading, *table, "", "Import it with:", import_line(outcome.package)])


def _verification(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    how = "each as last linearised" if record.get("nonlinear") else "cold and warm"
    if count := record["by_reference"]:
        yield "Verified", f"{count} initial states against the reference solve, {how}"
    if count := record["by_dual_bound"]:
        yield "Verified", f"{count} initial states by a rollout and a dual bound, {how}"
    yield "", f"{record['active']} with active constraints, {record['infeasible']} infeasible"
    if record["changed"]:
        yield "", f"and after an update of {', '.join(record['changed'])}"
    if record.get("nonlinear"):
        yield "", "the generated model against f, and each plan against the model"
    if count := record["without_verdict"]:
        yield "", f"{count} more had no independent verdict, which proves nothing"
    for engine, trial in record["engines"].items():
        said = [f"worst error {trial['worst_error']:.1e} (limit {trial['tolerance']:.0e})"]
        if trial["seconds"] is not None:
            said.append(f"{_duration(trial['seconds'])} per cold solve")
        if trial["declined"]:
            said.append(f"did not converge on {trial['declined']}, which the other engine solved")
        yield engine, ", ".join(said)
    if record["spec_status"] in ("infeasible", "unbounded"):
        yield "Note", f"The problem is {record['spec_status']} at the spec's own x0."


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.1f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def _from_here(path: Path) -> Path:
    here = Path(os.path.realpath(Path.cwd()))
    return path.relative_to(here) if path.is_relative_to(here) and path != here else path


def import_line(package: Path) -> str:
    parents = _from_here(package).parent.parts
    if not all(part.isidentifier() and not keyword.iskeyword(part) for part in parents):
        return f"import sys; sys.path.insert(0, {str(package.parent)!r})\nimport {package.name}"
    return (
        f"from {'.'.join(parents)} import {package.name}" if parents else f"import {package.name}"
    )
