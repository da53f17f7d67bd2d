"""The compile from end to end: lower, generate, build, verify, review, publish."""

from __future__ import annotations

import contextlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from polyocp.calibration.tuning import calibrate
from polyocp.codegen.building import loaded_library, package_description, write_files
from polyocp.codegen.identity import generator_hash, generator_version, hash_of, problem_hash
from polyocp.codegen.loading import load_package, loaded_briefly
from polyocp.codegen.names import module_name
from polyocp.codegen.object_cache import CachingToolchain
from polyocp.codegen.rendering import render
from polyocp.deployment.fmu.export import Export
from polyocp.lowering.pipeline import lower
from polyocp.lowering.stagewise import Stagewise
from polyocp.packaging import publishing
from polyocp.packaging.engines import choose_engines
from polyocp.packaging.locks import locked
from polyocp.packaging.options import Options
from polyocp.packaging.progress import Progress
from polyocp.packaging.reviews import review_package, warnings_of
from polyocp.problem import Problem
from polyocp.runtime.rebuild import ToolchainError
from polyocp.verification.checks import verify_solver
from polyocp.verification.errors import CompileError, VerificationError


@dataclass(frozen=True)
class Outcome:
    package: Path
    manifest: dict[str, Any]
    notices: list[str]
    rebuilt: bool
    review: dict[str, Any] | None = None


def compile(
    problem: Problem,
    *,
    output: str | os.PathLike[str] = "generated",
    name: str = "solver",
    backend: str = "auto",
    verify: bool = True,
    precision: str = "double",
    portable: bool = False,
    review: bool = True,
) -> ModuleType:
    """Writes, builds, verifies and reviews the package `output/name`, and returns it, loaded.

    The arguments are those of polyocp-compile. If it raises CompileError, the package that was
    there is still whole.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a StochasticOCP, not a {type(problem).__name__}")
    options = Options(Path(output), name, backend, verify, precision, portable, review)
    outcome = compile_package(problem, options, Progress())
    for notice in outcome.notices + warnings_of(outcome.review):
        logging.getLogger("polyocp").warning(notice)
    return load_package(outcome.package)


def compile_package(problem: Problem, options: Options, progress: Progress) -> Outcome:
    try:
        return _compile(problem, options, progress)
    except ToolchainError as error:
        raise CompileError(str(error)) from None
    except OSError as error:
        place = error.filename or options.output
        raise CompileError(f"The solver cannot be written: {place}: {error.strerror}") from None


def _compile(problem: Problem, options: Options, progress: Progress) -> Outcome:
    name = module_name(options.name)
    target = Path(os.path.realpath(options.output.expanduser() / name))
    export = Export.prepare(problem, name, options.fmu) if options.fmu else None
    if problem.needs_calibration:
        with progress.stage("Calibrate"):
            problem = calibrate(problem)
    with progress.stage("Transcribe"):
        form = lower(problem)
        description = package_description(problem, form)
        choice = choose_engines(form, options.backend, options.single)
        toolchain = CachingToolchain.find(options.portable)
        previous = _previous_manifest(target)
    notices = [choice.notice] if choice.notice else []
    if name != options.name:
        notices.append(f"Python cannot import {options.name!r}, so the package is {name}.")

    def generate(engines: tuple[str, ...]) -> dict[str, bytes]:
        with progress.stage("Generate"):
            return render(form, description, name, engines, options.single)

    files = None if form.custom is None else generate(choice.engines)
    record: dict[str, Any] = {
        "version": generator_version(),
        "sizes": _sizes(form),
        "problem_hash": problem_hash(form, description, files or {}),
        "build_hash": hash_of(generator_hash(), name, choice.engines, options.single, toolchain),
    }
    if export:
        record["fmu"] = export.record
    if previous and _is_up_to_date(previous, record, options.verify, target):
        review = review_package(load_package(target), problem, previous, options, progress)
        notices += previous.get("left_out", [])
        return Outcome(target, previous, notices, rebuilt=False, review=review)

    if previous and "fmu" in previous and not export:
        notices.append("The old solver's FMU was removed. --fmu writes one of the new.")

    def make(files: dict[str, bytes]) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with publishing.staging_folder(target) as package:
            with progress.stage("Build") as report:
                write_files(package, files)
                toolchain.build(package, report)
            with loaded_briefly(package) as module:
                record["library"] = loaded_library(module)
                record["verification"] = None
                if options.verify:
                    with progress.stage("Verify") as report:
                        record["verification"] = verify_solver(module, problem, form, report)
                record["review"] = review_package(module, problem, record, options, progress)
            if export:
                with progress.stage("FMU") as report:
                    write_files(package, {export.file: export.build(problem, form, files, report)})
            with progress.stage("Publish"):
                publishing.write_manifest(package, files, record)
                publishing.publish(package, target)

    try:
        make(files or generate(choice.engines))
    except VerificationError as error:
        if not error.passed:
            raise
        alone = f"the solver has the {error.passed[0]} engine alone"
        record["left_out"] = [f"One engine failed verification, so {alone}. {error.fault}"]
        make(generate(error.passed))
    notices += record.get("left_out", [])
    return Outcome(target, record, notices, rebuilt=True, review=record["review"])


def _sizes(form: Stagewise) -> dict[str, int]:
    return {
        "N": form.N,
        "states": form.plant_states,
        "inputs": form.nu,
        "PCE terms": form.terms,
        "constraint rows": len(form.rows),
    }


def _previous_manifest(target: Path) -> dict[str, Any] | None:
    if not target.parent.is_dir():
        return None
    with locked(target.parent):
        return publishing.read_manifest(target)


def _is_up_to_date(
    previous: dict[str, Any], record: dict[str, Any], verify: bool, target: Path
) -> bool:
    """Whether the package that is there is what this compile would give, and still works."""
    same = all(previous.get(key) == value for key, value in record.items())
    checked = previous.get("verification") or not verify
    if (
        same
        and checked
        and all((target / path).is_file() for path in publishing.own_files(previous))
    ):
        with contextlib.suppress(CompileError):
            return loaded_library(load_package(target)) == previous["library"]
    return False
