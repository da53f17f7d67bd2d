"""What polyocp-compile says at the end."""

from __future__ import annotations

import keyword
import os
from pathlib import Path

from polyocp.codegen.loading import load_package, package_library
from polyocp.deployment.fmu.export import describe_fmu
from polyocp.packaging.compiling import Outcome
from polyocp.packaging.reviews import summary_lines
from polyocp.packaging.risk_summary import risk_lines
from polyocp.verification.summary import verification_lines


def summarise(outcome: Outcome) -> str:
    build = package_library(load_package(outcome.package))
    sizes, record = outcome.manifest["sizes"], outcome.manifest["verification"]
    precision = "single" if build.real.itemsize == 4 else "double"
    lines = [
        ("Sizes", ", ".join(f"{name} = {size}" for name, size in sizes.items())),
        ("Engines", f"{', then '.join(build.data['engines'])}, in {precision} precision"),
        ("Workspace", f"{build.host.polyocp_solver_size() / 1024:.1f} KiB"),
        *verification_lines(record),
        *risk_lines(build.description["constraints"], record["risks"] if record else {}),
        *summary_lines(outcome.review),
        *([("FMU", describe_fmu(outcome.manifest["fmu"]))] if "fmu" in outcome.manifest else []),
        *(("Note", notice) for notice in outcome.notices),
    ]
    place = _from_here(outcome.package)
    heading = f"Compiled {place}" if outcome.rebuilt else f"{place} is up to date: rebuild skipped"
    table = [f"  {label:<11}{text}" for label, text in lines]
    return "\n".join([heading, *table, "", "Import it with:", import_line(outcome.package)])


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
