"""Writes random plants in many ways, and holds each against step responses from scipy."""

import functools
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

import click

from benchmarks.invariance.trial import READ, SOLVED, run_trial


def report(outcomes):
    """Prints a table and each fault. Returns how many there are."""
    faults = [outcome for outcome in outcomes if outcome.verdict not in (READ, SOLVED)]
    print(f"{'':34}{'specs':>8}{'solved':>8}{'faults':>8}")
    for field in ("writing", "kind"):
        solved = [outcome for outcome in outcomes if outcome.verdict == SOLVED]
        counts = [Counter(getattr(o, field) for o in some) for some in (outcomes, solved, faults)]
        for name in counts[0]:
            print(f"{name:34}" + "".join(f"{count[name]:8}" for count in counts))
    errors = defaultdict(list)
    for outcome in outcomes:
        for name, error in outcome.errors.items():
            errors[name].append(error)
    for name, values in errors.items():
        print(f"Worst error of {len(values)}, {name}: {max(values):.1e}")
    for fault in faults:
        print(f"Seed {fault.seed}, {fault.writing}, {fault.kind}: {fault.verdict:.200}")
    return len(faults)


@click.command(help=__doc__)
@click.option("--plants", default=5000, show_default=True)
@click.option("--solves", default=1, show_default=True, help="How many writings of each to solve.")
@click.option("--first-seed", default=0, show_default=True)
@click.option("--workers", type=int, help="Processes; by default one for each core.")
def main(plants, solves, first_seed, workers):
    seeds = range(first_seed, first_seed + plants)
    with ProcessPoolExecutor(workers) as pool:
        trials = pool.map(functools.partial(run_trial, solves=solves), seeds, chunksize=10)
        with click.progressbar(trials, plants, file=sys.stderr) as progress:
            outcomes = [outcome for trial in progress for outcome in trial]
    sys.exit(bool(report(outcomes)))


if __name__ == "__main__":
    main()
