"""Times the paper's problems against an earlier release's engine, which git's history holds."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

import polyocp
from benchmarks import timing, workloads
from polyocp.codegen.loading import load_package

ROUNDS = 50
WORKLOADS = {
    "reactor": workloads.reactor,
    "four_tank": workloads.four_tank,
    "four_tank_saturated": workloads.saturated,
}


def compile_released(name, folder):
    """A generated package holds all its code, so it runs beside today's."""
    spec = folder / "examples" / f"{name}.py"
    command = [sys.executable, "-m", "polyocp.cli", spec, "--backend=riccati", "--no-verify"]
    environment = os.environ | {"PYTHONPATH": str(folder / "compiler")}
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return load_package(folder / "generated" / name)


def compare(workload, solvers):
    """Each solver's median seconds, cold and warm. A solve counts with its best round."""
    rng = np.random.default_rng(0)
    drawn = (workload.draw_state(rng) for _ in range(200))
    states = [x for x in drawn if solvers[0].solve(x).status == "optimal"]
    runs = timing.closed_loops(solvers[0], workload, states[:30], rng)
    medians = []
    for time, cases in ((timing.cold_seconds, states), (timing.warm_seconds, runs)):
        rounds = [[time(solver, cases) for solver in solvers] for _ in range(ROUNDS)]
        medians.append(np.median(np.min(rounds, axis=0), axis=1))
    return np.transpose(medians)


@click.command(help=__doc__)
@click.option("--release", default="6da59d8", show_default=True, help="Its commit.")
def main(release):
    with tempfile.TemporaryDirectory() as scratch:
        folder, checkout = Path(scratch), Path(__file__).parents[1]
        archive = subprocess.run(["git", "archive", release], cwd=checkout, capture_output=True)
        if archive.returncode:
            print(f"\nThis checkout lacks commit {release}, so there is no comparison with it.")
            return
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        print(f"\n| Time, as a share of {release}'s | Cold | Warm |\n|---|---|---|")
        for name, make in WORKLOADS.items():
            workload = make()
            ours = polyocp.compile(
                workload.problem,
                output=folder / name,
                backend="riccati",
                verify=False,
                review=False,
            )
            now, then = compare(workload, [ours.Solver(), compile_released(name, folder).Solver()])
            print(f"| {workload.title} | {now[0] / then[0]:.2f} | {now[1] / then[1]:.2f} |")


if __name__ == "__main__":
    main()
