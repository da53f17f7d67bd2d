"""python -m benchmarks.review_campaign.cost [EXAMPLE ...]: the review's share of a compile."""

import os
import runpy
import tempfile
from pathlib import Path

import click

import polyocp

EXAMPLES = Path(__file__).parents[2] / "examples"


def cpu_seconds(problem, **options):
    """The C compiler's included."""
    began = sum(os.times()[:4])
    polyocp.compile(problem, **options)
    return sum(os.times()[:4]) - began


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
def main(names):
    specs = (path for path in EXAMPLES.glob("*.py") if "\nproblem = " in path.read_text("utf-8"))
    for name in names or sorted(path.stem for path in specs):
        problem = runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]
        with tempfile.TemporaryDirectory() as output:
            without = cpu_seconds(problem, output=output, review=False)
            # The package is now up to date, so these two differ by the review alone.
            added = -cpu_seconds(problem, output=output, review=False)
            added += cpu_seconds(problem, output=output)
        print(f"{name:24}{without:6.1f} s +{added:5.2f} s = +{added / without:.0%}", flush=True)


if __name__ == "__main__":
    main()
