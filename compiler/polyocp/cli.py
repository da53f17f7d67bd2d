"""The command polyocp-compile."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
from pathlib import Path
from typing import Any

import click

from polyocp.packaging.options import BACKENDS, FMI_VERSIONS, PRECISIONS, Options
from polyocp.packaging.progress import Progress, outliving_its_reader
from polyocp.verification.errors import CompileError


@click.command(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.argument("spec", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="generated",
    metavar="DIR",
    help="The folder to put the package in.",
)
@click.option("--name", metavar="NAME", help="The package's name.  [default: the spec's stem]")
@click.option(
    "--backend",
    type=click.Choice(BACKENDS),
    default="auto",
    help="riccati is fast and small, cvxpygen takes every spec, and auto holds both.",
)
@click.option("--verify/--no-verify", default=True, help="Check the solver against the reference.")
@click.option("--review/--no-review", default=True, help="Try the controller in closed loop.")
@click.option("--strict", is_flag=True, help="Fail if the review has a finding.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    metavar="FILE",
    help="Write the review as an HTML page.",
)
@click.option(
    "--precision",
    type=click.Choice(PRECISIONS),
    default="double",
    help="single is for microcontrollers, and gives the Riccati engine alone.",
)
@click.option("--portable", is_flag=True, help="Build for any processor of this one's family.")
@click.option(
    "--fmu",
    type=click.Choice(FMI_VERSIONS),
    help="Also write NAME/NAME.fmu, for co-simulation in this version of FMI.",
)
@click.version_option(package_name="polyocp")
def main(spec: Path, name: str | None, report: Path | None, **choices: Any) -> None:
    """Compile SPEC, a Python file that defines `problem`, into the package DIR/NAME.

    The package holds a Python module and, in c/, a standalone C project. CC and CFLAGS choose the
    C compiler and add to its flags.
    """
    if not choices["review"] and (report or choices["strict"]):
        raise click.UsageError("--report and --strict need the review: leave out --no-review.")
    if report and report.exists() and report.samefile(spec):
        raise click.UsageError(f"--report would overwrite the spec, {spec}.")
    # Looking for garbage among the libraries' objects would take a tenth of a short compile.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Imported late, so that --help does not wait for cvxpy.
    from polyocp.packaging.compiling import compile_package
    from polyocp.packaging.spec_file import as_a_script, explain, load_problem
    from polyocp.packaging.summary import summarise

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in ("stdout", "stderr"):
        if (own := getattr(sys, f"__{stream}__")) and own is getattr(sys, stream):
            setattr(sys, stream, outliving_its_reader(own))
    reviews: list[Any] = []
    on_review = reviews.append if report else None
    options = Options(name=spec.stem if name is None else name, on_review=on_review, **choices)
    report = report and report.absolute()  # the spec may change the working folder
    progress, spec = Progress(sys.stdout), spec.absolute()
    try:
        # Custom terms run the spec's code during the compile, too.
        with as_a_script(spec):
            with progress.stage("Read spec"):
                problem = load_problem(spec)
            outcome = compile_package(problem, options, progress)
        click.echo("\n" + summarise(outcome))
    except (Exception, SystemExit) as error:
        if os.environ.get("POLYOCP_TRACEBACK"):
            raise
        message = str(error) if isinstance(error, CompileError) else explain(error, spec)
        raise click.ClickException(message) from None
    finally:
        # Last, as it may lie in the package; and also if --strict has stopped the compile.
        if report and reviews:
            _save(reviews[-1], report)


def _save(review: Any, path: Path) -> None:
    try:
        review.save(path)
    except OSError as error:
        message = f"The report cannot be written: {error.filename or path}: {error.strerror}"
        raise click.ClickException(message) from None


if __name__ == "__main__":
    main()
