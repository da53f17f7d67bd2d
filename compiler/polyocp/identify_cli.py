"""The command polyocp-identify."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
from pathlib import Path
from typing import Any

import click

from polyocp.analysis.plots.held_out import report_figure
from polyocp.identification import Model, identify, starter

_LISTS = ("--input", "--output", "--disturbance", "--input-before")
_PLOT_MARK = "polyocp-identify"


class _ListsOfNames(click.Command):
    """click gives an option one value, so `--input a b` becomes `--input a --input b`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        option = None
        for word in args:
            if word.startswith("-") and not re.match(r"-\.?\d", word):
                option = name if (name := word.partition("=")[0]) in _LISTS else None
            elif option and spelt[-1] != option:
                spelt.append(option)
            spelt.append(word)
        return super().parse_args(ctx, spelt)


def _names(flag: str, required: bool, help: str) -> Any:
    name = flag.removeprefix("--") + "s"
    return click.option(flag, name, multiple=True, required=required, metavar="NAME...", help=help)


def _values(_: click.Context, __: click.Parameter, words: tuple[str, ...]) -> Any:
    """Numbers in the inputs' order, or NAME=NUMBER for some of them."""
    pairs = [word.rpartition("=")[::2] for word in words]
    values = [click.FLOAT(number) for _name, number in pairs]
    names = [name for name, _number in pairs if name]
    if names and len(names) < len(values):
        raise click.BadParameter("give a name with every value, or with none")
    return dict(zip(names, values, strict=True)) if names else values or None


@click.command(cls=_ListsOfNames, context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=click.Path(dir_okay=False))
@_names("--input", True, "The columns that the controller will set.")
@_names("--output", True, "The columns that it will read and control.")
@_names("--disturbance", False, "Measured columns that act on the plant, and cannot be set.")
@click.option("--time", metavar="NAME", help="The column of times or dates.")
@click.option("--time-unit", metavar="UNIT", help="Of that column: ns, us, ms, s, min, h or day.")
@click.option(
    "--input-before",
    "inputs_before",
    multiple=True,
    metavar="[NAME=]VALUE...",
    callback=_values,
    help="What the inputs were before the first row, while the plant was at rest.",
)
@click.option("--dt", type=float, metavar="SECONDS", help="The sample time. With --time, resample.")
@click.option(
    "-o",
    "spec",
    type=click.Path(dir_okay=False, path_type=Path),
    default="spec.py",
    show_default=True,
    help="The spec to write. The model and the plot go beside it.",
)
@click.option("--order", type=int, help="The number of states.  [default: the best]")
@click.option("--horizon", type=int, help="How many steps ahead to test the model.")
@click.option("--day-first/--month-first", default=None, help="How to read 03/04/2025.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, for 1,234.")
@click.option("--encoding", help="The code page, such as cp1251.")
@click.version_option(package_name="polyocp")
def main(logs: tuple[str, ...], spec: Path, **choices: Any) -> None:
    """Fit a model to one LOG or several, say whether it can be trusted, and write a spec.

    A column is given by its name, or by its position from 0.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        starter.check_place(spec)
        model = identify(logs, **choices)
        wrote_spec = starter.write(model, spec)
        plot = _save_plot(model, spec.with_suffix(".report.png"))
    except (ValueError, ImportError, OSError) as error:
        if os.environ.get("POLYOCP_TRACEBACK"):
            raise
        raise click.ClickException(str(error)) from None
    kept = f"Kept your edited {spec}; it now loads the new model. Delete it to get a new one."
    lines = [
        f"{model.report}\n",
        f"Wrote the model to {starter.model_path(spec)}.",
        plot,
        f"Wrote {spec}." if wrote_spec else kept,
        f"Next: polyocp-compile {spec}",
    ]
    click.echo("\n".join(lines))


def _save_plot(model: Model, path: Path) -> str:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return "No plot was drawn, as that needs matplotlib."
    with contextlib.suppress(FileNotFoundError):
        if _PLOT_MARK.encode() not in path.read_bytes():
            return f"No plot was drawn, as {path} holds another picture."
    figure = report_figure(model, Figure(layout="constrained"))
    figure.savefig(path, metadata={"Software": _PLOT_MARK})
    return f"Wrote the plot to {path}."


if __name__ == "__main__":
    main()
