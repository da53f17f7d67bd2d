"""Times a default compile of examples/reactor.py against an earlier release's, in turns."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np

RELEASE, CHECKOUT = "86f840d", Path(__file__).parents[1]
WEIGHT = "R=1,"


def compile_once(tree, spec, cache):
    """Seconds on the clock and of the processors, for the whole command."""
    path = [folder for folder in os.environ["PATH"].split(os.pathsep) if "ccache" not in folder]
    unset = ("CC", "CFLAGS", "LDFLAGS", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"PATH": os.pathsep.join(path), "POLYOCP_CACHE": str(cache)}
    environment["PYTHONPATH"] = str(tree / "compiler")

    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    start, command = clocks(), [sys.executable, "-m", "polyocp.cli", spec]
    subprocess.run(command, cwd=spec.parent, env=environment, check=True, stdout=subprocess.DEVNULL)
    return clocks() - start


def from_nothing_and_edited(tree, folder):
    """The edit is large enough to change the solver's units."""
    folder.mkdir()
    text, spec, times = (CHECKOUT / "examples/reactor.py").read_text(), folder / "reactor.py", []
    assert WEIGHT in text
    for weight in (WEIGHT, "R=30,"):
        spec.write_text(text.replace(WEIGHT, weight))
        times.append(compile_once(tree, spec, folder / "cache"))
    return times


@click.command(help=__doc__)
@click.option("--rounds", default=3, show_default=True, help="Each figure is the best of these.")
def main(rounds):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
        if archive.returncode:
            print(f"\nThis checkout lacks commit {RELEASE}, so there is no comparison with it.")
            return
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        times = [
            [
                from_nothing_and_edited(tree, folder / f"{name}-{number}")
                for name, tree in (("now", CHECKOUT), ("then", folder))
            ]
            for number in range(rounds)
        ]
    print(f"\n| Compile, on {os.cpu_count()} cores | Now | {RELEASE} | Share | Share of CPU time |")
    print("|---|---|---|---|---|")
    titles = "From nothing", "After a weight is edited"
    for title, now, then in zip(titles, *np.min(times, axis=0), strict=True):
        shares = " | ".join(f"{share:.2f}" for share in now / then)
        print(f"| {title} | {now[0]:.1f} s | {then[0]:.1f} s | {shares} |")


if __name__ == "__main__":
    main()
