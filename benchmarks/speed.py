"""Times the Riccati engine against generic solvers, prints one table and draws the scaling plot."""

import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

import click
import numpy as np
from matplotlib.figure import Figure

import polyocp
from benchmarks import peers, timing, workloads
from benchmarks.timing import duration

IPOPT, PADDED, REDUCED = "Ipopt, padded", "Clarabel, padded", "Clarabel, reduced"
SCS, COLD, WARM, FROM_C = "cvxpygen + SCS", "polyocp, cold", "polyocp, warm", "polyocp from C, cold"
HORIZONS = (25, 50, 100, 200, 500)
ROUNDS = 7
SAME_COST = 1e-5  # Ipopt and SCS stop earlier than the others


@dataclass
class Measurement:
    title: str
    build_seconds: float
    workspace: int = 0
    seconds: dict[str, list[float]] = field(default_factory=dict)

    def add(self, solver, seconds):
        self.seconds.setdefault(solver, []).extend(seconds)

    def median(self, solver):
        return np.median(self.seconds[solver])

    @property
    def baseline(self):
        """The faster of the padded peers, or else Clarabel on the reduced form."""
        padded = [peer for peer in (IPOPT, PADDED) if peer in self.seconds]
        return min(padded, key=self.median) if padded else REDUCED


def compile_in(folder, problem, backend):
    return polyocp.compile(
        problem, output=folder, name="solver", backend=backend, verify=False, review=False
    )


def measure(workload, folder, with_peers=True, states_per_round=150):
    """Each round times every solver, so that a busy spell of the machine falls on all of them."""
    rng, start = np.random.default_rng(0), perf_counter()
    module = compile_in(folder / "riccati", workload.problem, "riccati")
    result, solver = Measurement(workload.title, perf_counter() - start), module.Solver()
    others = {REDUCED: peers.clarabel_reduced(workload)} if with_peers else {}
    if with_peers and workload.padded_case:
        others[PADDED] = peers.clarabel_padded(workload)
        others[IPOPT] = peers.ipopt_padded(workload)
        others[SCS] = peers.generated(compile_in(folder / "scs", workload.problem, "cvxpygen"))

    every_state = []
    for _ in range(ROUNDS):
        solver = module.Solver()
        drawn = (workload.draw_state(rng) for _ in range(states_per_round))
        states = [x for x in drawn if solver.solve(x).status != "infeasible"]
        for name, solve in others.items():
            (cost, seconds), ours = solve(states[0]), solver.solve(states[0]).cost
            if not abs(cost / ours - 1) < SAME_COST:
                raise click.ClickException(f"{workload.title}: {name} has {cost}, we have {ours}")
            result.add(name, [seconds])
        result.add(COLD, timing.cold_seconds(solver, states))
        runs = timing.closed_loops(solver, workload, states[: states_per_round // 6], rng)
        result.add(WARM, timing.warm_seconds(solver, runs))
        every_state += states
    result.workspace, seconds = timing.from_c(module, every_state)
    result.add(FROM_C, seconds)
    return result


def print_table(results):
    print("| Problem | Solver | Median | 99% | Worst | Speed-up |\n|---|---|---|---|---|---|")
    for result in results:
        for solver in (IPOPT, PADDED, REDUCED, SCS, COLD, WARM, FROM_C):
            if solver not in result.seconds:
                continue
            median, tail, worst = map(
                duration, np.percentile(result.seconds[solver], [50, 99, 100])
            )
            ratio = result.median(result.baseline) / result.median(solver)
            speed_up = f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2g}×"
            tail = tail if solver.startswith("polyocp") else ""
            print(f"| {result.title} | {solver} | {median} | {tail} | {worst} | {speed_up} |")


def draw_scaling(results, path):
    figure = Figure(figsize=(8, 3), layout="constrained")
    time, memory = figure.subplots(1, 2)
    for solver in (COLD, WARM):
        time.loglog(HORIZONS, [1e6 * r.median(solver) for r in results], "o-", label=solver)
    memory.loglog(HORIZONS, [result.workspace / 1024 for result in results], "o-")
    for ax, label in ((time, "median control() in µs"), (memory, "workspace in KiB")):
        first = ax.lines[0].get_ydata()[0] / HORIZONS[0]
        ax.loglog(HORIZONS, first * np.array(HORIZONS), "k:", label="proportional to N")
        ax.set(xlabel="horizon N of the reactor", ylabel=label)
        ax.set_xticks(HORIZONS, map(str, HORIZONS))
        ax.set_xticks([], minor=True)
        ax.set_yticks((20, 50, 100, 200, 500), map(str, (20, 50, 100, 200, 500)))
        ax.set_yticks([], minor=True)
    time.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def time_study(folder):
    solver = compile_in(folder, workloads.example("four_tank"), "riccati").Solver()
    starts, start = np.random.default_rng(0).uniform(-1, 1, (1000, 4)), perf_counter()
    study = solver.simulate(starts, steps=50, seed=0, progress=False)
    seconds, failed = perf_counter() - start, np.count_nonzero(study.failed)
    return f"The paper's study, 1,000 runs of 50 steps: {duration(seconds)}, {failed} failed solves"


@click.command(help=__doc__)
@click.option("--plot", type=Path, default="figures/scaling.png", show_default=True)
def main(plot):
    cases = [workloads.reactor(), workloads.four_tank(), workloads.saturated()]
    cases += [workloads.saturated(tracks=True), workloads.mass_chain()]
    jobs = [(case, True, 150) for case in cases]
    jobs += [(workloads.reactor(N), False, 18) for N in HORIZONS]
    with tempfile.TemporaryDirectory() as scratch, click.progressbar(jobs, file=sys.stderr) as bar:
        results = [measure(job[0], Path(scratch, str(n)), *job[1:]) for n, job in enumerate(bar)]
        study = time_study(Path(scratch, "study"))
    print_table(results[: len(cases)])
    by_horizon = dict(zip(HORIZONS, results[len(cases) :], strict=True))
    cold, warm = (by_horizon[500].median(s) / by_horizon[50].median(s) for s in (COLD, WARM))
    print(f"\nFrom N = 50 to 500 the reactor takes {cold:.1f}× as long cold, and {warm:.1f}× warm")
    for result in (*results[: len(cases)], by_horizon[500]):
        size, build = result.workspace / 1024, duration(result.build_seconds)
        print(f"{result.title}: workspace {size:.0f} KiB, generated and built in {build}")
    print(study)
    draw_scaling(list(by_horizon.values()), plot)
    print(f"The scaling plot is in {plot}")


if __name__ == "__main__":
    main()
