"""Times closed loops of real plants against deterministic solvers, and prints the tables."""

import dataclasses
import tempfile
from functools import partial
from time import thread_time

import click
import numpy as np

import polyocp
from benchmarks import loops, process_loops
from benchmarks.deterministic import daqp_condensed, piqp_multistage
from benchmarks.hpipm import hpipm
from benchmarks.loops import chain_loop, quadcopter
from benchmarks.process_loops import ProcessLoop, column, fractionator
from benchmarks.timing import duration

RUNS, ROUNDS = 5, 3
SAME_INPUT = 1e-2
WITHOUT_NOISE = (
    "chain, 12 states, rates",
    "chain, 30 states",
    "quadcopter",
    "Wood-Berry column",
    "rendezvous, N = 50",
)
GROWTH = {
    "chain with rates, N = 30 to 300": [partial(chain_loop, 12, 3, 0.25, N) for N in (30, 300)],
    "quadcopter, N = 50 to 500": [partial(quadcopter, N) for N in (50, 500)],
    "chain, 12 to 24 states": [partial(chain_loop, n, n // 4) for n in (12, 24)],
    "chain, 24 to 48 states": [partial(chain_loop, n, n // 4) for n in (24, 48)],
}
PROCESS_CHANGES = {
    "column, ten times the dead times": [column, partial(column, 10)],
    "the same with limits on the mean": [partial(column, times, False) for times in (1, 10)],
    "column, control_horizon=5": [column, partial(column, control_horizon=5)],
    "fractionator, control_horizon=5": [fractionator, partial(fractionator, control_horizon=5)],
}


def generated(solver):
    def solve(step):
        if step.cold:
            solver.reset()
        start = thread_time()
        solver.update(**step.updates)
        u = solver.control(step.x)
        return thread_time() - start, u

    return solve


def prepare(loop, runs=RUNS):
    """Our solver, and the steps that it meets."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"backend": "riccati", "verify": False, "review": False}
        module = polyocp.compile(loop.problem, output=folder, **options)
        solver = module.Solver()
    if isinstance(loop, ProcessLoop):
        return process_loops.stepped(module), loop.record(solver)
    return generated(solver), loops.record(solver, loop, runs, np.random.default_rng(0))


def race(entries):
    """The median and the 99th percentile for each pair of solver and steps. They take turns, and a
    step counts with its best round, in processor time, which leaves out interruptions."""
    rounds = [
        [[solve(step)[0] for step in steps] for solve, steps in entries] for _ in range(ROUNDS)
    ]
    return [np.percentile(np.min(times, axis=0), [50, 99]) for times in zip(*rounds, strict=True)]


def print_row(title, times, ratios, missing=0):
    cells = [
        *map(duration, np.ravel(times)),
        *[""] * missing,
        *(f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×" for ratio in ratios),
    ]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def print_heading(title, *others):
    columns = [title, "Median", "99%"]
    columns += [cell for other in (*others, "Ratio") for cell in (f"{other}: median", "99%")]
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def against(title, solve, steps, peers, missing=0):
    """Each ratio is to the peer that is the faster by that measure."""
    ours, *theirs = race([(solver, steps) for solver in (solve, *peers)])
    print_row(title, [ours, *theirs], ours / np.min(theirs, axis=0), missing)


def check_agreement(title, solvers, steps):
    for index, step in enumerate(steps):
        inputs = [solver(step)[1] for solver in solvers]
        if not np.ptp(inputs, axis=0).max() < SAME_INPUT:
            raise click.ClickException(f"{title}: at step {index} the solvers give {inputs}")


def with_noise(names):
    print_heading("Plant", "HPIPM", "PIQP")
    for name in names or loops.LOOPS:
        loop = loops.LOOPS[name]()
        against(name, *prepare(loop), [hpipm(loop.problem), piqp_multistage(loop.problem)])


def without_noise(names):
    """Here all solve the same problem, and so must agree."""
    print_heading("No chance constraint", "DAQP", "HPIPM")
    for name in names or WITHOUT_NOISE:
        loop = loops.LOOPS[name]()
        problem = loops.without_noise(loop.problem)
        solve, steps = prepare(
            dataclasses.replace(loop, problem=problem, disturbance=loop.problem.w[0])
        )
        peers = daqp_condensed(problem), hpipm(problem)
        check_agreement(name, [solve, *peers], steps)
        against(name, solve, steps, peers)
    if not names:
        loop = fractionator()
        (solve, steps), peer = prepare(loop), process_loops.daqp_zones(loop)
        check_agreement("fractionator", [solve, peer], steps)
        against("Shell fractionator", solve, steps, [peer], missing=2)


def compare(title, pairs, prepared):
    print_heading(title, "Changed")
    for name, pair in pairs.items():
        before, after = race([prepared(make()) for make in pair])
        print_row(name, [before, after], after / before)


def growth(_):
    """From cold, as a warm step's work depends on how many rows happen to be active."""
    compare("Cold steps", GROWTH, lambda loop: prepare(dataclasses.replace(loop, steps=1), 20))


def process(_):
    compare("Process plant", PROCESS_CHANGES, prepare)


TABLES = {table.__name__: table for table in (with_noise, without_noise, growth, process)}


@click.command(help=__doc__)
@click.option("--table", "tables", type=click.Choice(list(TABLES)), multiple=True)
@click.option(
    "--plant", "plants", type=click.Choice(list(loops.LOOPS)), multiple=True, help="Only these."
)
def main(tables, plants):
    for table in tables or list(TABLES)[: 2 if plants else None]:
        TABLES[table](plants)


if __name__ == "__main__":
    main()
