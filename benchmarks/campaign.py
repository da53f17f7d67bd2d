"""Holds the Riccati engine, alone, against independent verdicts on seeded random problems."""

import contextlib
import dataclasses
import functools
import sys
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import click
import numpy as np

import polyocp
from benchmarks.process_problems import process_trial
from benchmarks.random_problems import (
    blocked_trial,
    chain_trial,
    plant_trial,
    priced_trial,
    random_trial,
)
from benchmarks.sensor_problems import sensor_trial, step_faults
from polyocp.lowering.pipeline import lower
from polyocp.lowering.stagewise import Rows
from polyocp.reference.certified import solve_certified
from polyocp.reference.cone_program import ConeProgram
from polyocp.runtime.internals import riccati_multipliers
from polyocp.verification.dual_bound import dual_bound
from polyocp.verification.rollout import Rollout

FAMILIES = {
    "random": random_trial,
    "priced": priced_trial,
    "chain": chain_trial,
    "plant": plant_trial,
    "sensors": sensor_trial,
    "blocked": blocked_trial,
    "process": process_trial,
}
PROBLEMS = dict(zip(FAMILIES, (80, 45, 15, 18, 26, 30, 36), strict=True))
TOLERANCE = 1e-6
AGREED = ("optimal", "infeasible")
NO_VERDICT = "the reference has no verdict"
REFUTED = "the reference says infeasible, but the policy checks out"


@dataclass
class Pair:
    """One problem and state. An outcome that starts with FAULT is the engine's."""

    family: str
    seed: int
    state: int
    outcome: str
    iterations: int
    cost_error: float = 0.0


def relative(error, size):
    return abs(error / size) if error else 0.0


def roll_out(form, x, solution):
    """In numpy, which shares no code with the engine. Also gives the size of the cost's terms."""
    states, units = len(x), form.units
    x0 = np.r_[(x - units.origin[:states]) / units.z[:states], form.x0[states:]]
    rollout = Rollout(dataclasses.replace(form, x0=x0), solution)
    prices = rollout.stage_cost - np.sum(rollout.residual**2)
    return rollout, (rollout.cost - prices + abs(prices)) * units.cost


def judge(form, x, solution, find_reference, multipliers=None):
    """The outcome, and the cost's relative error. The reference is spared where a dual bound from
    the engine's `multipliers` confirms the cost."""
    if solution.status == "optimal":
        rollout, size = roll_out(form, x, solution)
        cost_error = relative(rollout.cost * form.units.cost - solution.cost, size)
        errors = rollout.dynamics_error, rollout.row_error, cost_error, not rollout.is_causal
        if not np.max(errors) <= TOLERANCE:
            return "FAULT: optimal, but the policy does not check out", 0.0
        if multipliers is not None:
            with contextlib.suppress(np.linalg.LinAlgError):
                bound = dual_bound(rollout, multipliers) * form.units.cost
                if (gap := relative(solution.cost - bound, size)) <= TOLERANCE / 10:
                    return "optimal", gap
    if solution.status == "infeasible" and solution.blame is None:
        return "FAULT: infeasible, but nothing is blamed", 0.0
    reference = find_reference()
    if reference.status not in AGREED:
        return f"{NO_VERDICT}, and the engine says {solution.status}", 0.0
    if (reference.status, solution.status) == ("infeasible", "optimal"):
        return REFUTED, 0.0
    if solution.status != reference.status:
        return f"FAULT: {solution.status}, but the reference is {reference.status}", 0.0
    error = relative(solution.cost - reference.cost, size) if solution.status == "optimal" else 0.0
    return (solution.status if error <= TOLERANCE else "FAULT: the cost is off"), error


def is_per_row(name, part):
    return isinstance(part, np.ndarray) and name != "costs"


def first_steps(form, N):
    """A relaxation: the rows before step N alone, on a horizon that ends there."""
    kept = form.rows.step < N
    rows = {name: part[kept] for name, part in vars(form.rows).items() if is_per_row(name, part)}
    stages = {name: getattr(form, name)[:N] for name in ("A", "B", "E", "c", "w_mean")}
    ends = {"F": 0 * form.F[: N + 1], "reference": form.reference[: N + 1]}
    ends |= {"spread": form.spread[: N + 1], "holds": tuple(k for k in form.holds if k < N)}
    return dataclasses.replace(form, rows=Rows(**rows), groups=(), price=None, **stages, **ends)


def ask_reference(problem, x, blame):
    """Its status and cost. The steps up to the blame mostly show infeasibility, and far sooner."""
    form = lower(problem, {"x0": x})
    if blame and (steps := blame.step + 2) < form.N:
        answer = solve_certified(ConeProgram(first_steps(form, steps)).problem)
        if answer.status == "infeasible":
            return answer
    answer = solve_certified(ConeProgram(form).problem)
    return dataclasses.replace(answer, cost=answer.cost * form.units.cost)


def run_trial(seed, states=8, family="random"):
    """All but the first state start warm from the one before, which has nothing to do with it.
    The first always meets the reference, but on the chains, where that takes too long."""
    trial, pairs = FAMILIES[family](seed, states), []
    form = lower(trial.problem)
    with tempfile.TemporaryDirectory() as folder:
        options = {"output": folder, "name": f"trial_{seed}", "backend": "riccati"}
        module = polyocp.compile(trial.problem, verify=False, review=False, **options)
        solver = module.Solver()
        if family in ("sensors", "process"):
            faults = step_faults(module, trial.problem)
            pairs += [Pair(family, seed, -1, f"FAULT: {fault}", 0) for fault in faults]
        for index, x in enumerate(trial.states):
            solution = solver.solve(x)
            if trial.problem.offset_free:  # the steady-state target may follow the state
                form = lower(trial.problem, {"x0": x})
            reference = functools.partial(ask_reference, trial.problem, x, solution.blame)
            proposal = riccati_multipliers(solver) if index or family == "chain" else None
            outcome, error = judge(form, x, solution, reference, proposal)
            pairs.append(Pair(family, seed, index, outcome, solution.iterations, error))
    return pairs


def run_or_fail(seed, states, family):
    """One trial's exception must not cost a long run its other results."""
    try:
        return run_trial(seed, states, family)
    except Exception as error:
        return [Pair(family, seed, -1, f"FAULT: {error!r}", 0)]


def report(pairs):
    print(f"{len(pairs)} pairs of problem and state")
    for outcome, count in Counter(pair.outcome for pair in pairs).most_common():
        print(f"{count:7}  {outcome}")
    print(f"Worst relative error of the cost: {max(pair.cost_error for pair in pairs):.1e}")
    iterations = defaultdict(list)
    for pair in pairs:
        if pair.iterations and pair.outcome in AGREED:
            iterations[pair.outcome].append(pair.iterations)
    print("Iterations, where any were needed:   pairs  median     90%     99%    most")
    for outcome, counts in sorted(iterations.items()):
        figures = "".join(f"{n:8.0f}" for n in np.percentile(counts, [50, 90, 99, 100]))
        print(f"  {outcome:32}{len(counts):8}{figures}")
    for pair in pairs:
        if pair.outcome not in AGREED:
            print(f"{pair.family} seed {pair.seed}, state {pair.state}: {pair.outcome}")


@click.command(help=__doc__)
@click.option("--family", "families", type=click.Choice(list(FAMILIES)), multiple=True)
@click.option("--problems", type=int, help="Of each family. The default makes 20,000 pairs.")
@click.option("--states", default=80, show_default=True, help="For each problem.")
@click.option("--first-seed", default=0, show_default=True)
@click.option("--workers", type=int, help="Processes; by default one for each core.")
def main(families, problems, states, first_seed, workers):
    counts = {family: problems or PROBLEMS[family] for family in families or FAMILIES}
    with ProcessPoolExecutor(workers) as pool:
        jobs = [
            pool.submit(run_or_fail, first_seed + n, states, family)
            for family, count in counts.items()
            for n in range(count)
        ]
        with click.progressbar(jobs, file=sys.stderr) as progress:
            pairs = [pair for job in progress for pair in job.result()]
    report(pairs)
    sys.exit(any(pair.outcome.startswith("FAULT") for pair in pairs))


if __name__ == "__main__":
    main()
