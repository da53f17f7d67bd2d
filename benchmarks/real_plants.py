"""Times closed loops of real plants against deterministic solvers, and prints three tables."""

import dataclasses
import tempfile
from time import perf_counter

import click
import numpy as np

import polyocp
from benchmarks import deterministic, loops
from benchmarks.timing import duration

RUNS, ROUNDS = 5, 3
WITHOUT_NOISE = ("chain, 12 states, rates", "chain, 30 states", "quadcopter", "Wood-Berry column")
GROWTH = {
    "chain with rates, N = 30 to 300": [
        lambda N=N: loops.chain_loop(12, 3, 0.25, N) for N in (30, 300)
    ],
    "quadcopter, N = 10 to 100": [lambda N=N: loops.quadcopter(N) for N in (10, 100)],
    "quadcopter, N = 50 to 500": [lambda N=N: loops.quadcopter(N) for N in (50, 500)],
    "chain, 12 to 24 states": [lambda n=n: loops.chain_loop(n, n // 4) for n in (12, 24)],
    "chain, 24 to 48 states": [lambda n=n: loops.chain_loop(n, n // 4) for n in (24, 48)],
    "chain with rates, 12 to 24 states": [
        lambda n=n: loops.chain_loop(n, n // 4, 0.25) for n in (12, 24)
    ],
}


def generated(solver):
    def solve(step):
        if step.cold:
            solver.reset()
        start = perf_counter()
        solver.update(**step.updates)
        u = solver.control(step.x)
        return perf_counter() - start, u

    return solve


def prepare(loop, runs=RUNS):
    """Our solver, and the steps that it meets."""
    with tempfile.TemporaryDirectory() as folder:
        solver = polyocp.compile(
            loop.problem, output=folder, backend="riccati", verify=False, review=False
        ).Solver()
    return generated(solver), loops.record(solver, loop, runs, np.random.default_rng(0))


def race(entries):
    """The median and the 99th percentile for each pair of solver and steps. They take turns, and a
    step counts with its best round, which leaves out the machine's interruptions."""
    rounds = [
        [[solve(step)[0] for step in steps] for solve, steps in entries] for _ in range(ROUNDS)
    ]
    return [np.percentile(np.min(times, axis=0), [50, 99]) for times in zip(*rounds, strict=True)]


def print_row(title, times, ratios=()):
    cells = [
        *map(duration, np.ravel(times)),
        *(f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×" for ratio in ratios),
    ]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def print_heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def against_piqp(names):
    print_heading("Plant", "Median", "99%", "PIQP: median", "99%", "Ratio: median", "99%")
    for name in names:
        loop = loops.LOOPS[name]()
        solve, steps = prepare(loop)
        ours, piqp = race([(solve, steps), (deterministic.piqp_multistage(loop.problem), steps)])
        print_row(name, [ours, piqp], ours / piqp)


def without_noise(names):
    """Here all three solve the same problem, and so must agree."""
    print_heading("Without noise", "Median", "99%", "PIQP: median", "99%", "DAQP: median", "99%")
    for name in names:
        loop = loops.LOOPS[name]()
        problem = loops.without_noise(loop.problem)
        solve, steps = prepare(
            dataclasses.replace(loop, problem=problem, disturbance=loop.problem.w[0])
        )
        solvers = (
            solve,
            deterministic.piqp_multistage(problem),
            deterministic.daqp_condensed(problem),
        )
        for step in steps:
            inputs = [solver(step)[1] for solver in solvers]
            if not np.ptp(inputs, axis=0).max() < 1e-2:
                raise click.ClickException(f"{name}: the solvers give {inputs} from {step.x}")
        print_row(name, race([(solver, steps) for solver in solvers]))


def growth():
    """From cold, as a warm step's work depends on how many rows happen to be tight."""
    print_heading("Cold steps", "Median", "99%", "Larger: median", "99%", "Growth: median", "99%")
    for title, pair in GROWTH.items():
        entries = [prepare(dataclasses.replace(make(), steps=1), runs=20) for make in pair]
        small, large = race(entries)
        print_row(title, [small, large], large / small)


@click.command(help=__doc__)
@click.option(
    "--plant", "plants", type=click.Choice(list(loops.LOOPS)), multiple=True, help="Only these."
)
def main(plants):
    against_piqp(plants or loops.LOOPS)
    without_noise([name for name in WITHOUT_NOISE if not plants or name in plants])
    if not plants:
        growth()


if __name__ == "__main__":
    main()
