"""Times `step` with noise beside acados' real-time iteration without, on the published plants.

Each controller runs its own closed loop once. The two loops are then replayed in turn, and each
step counts with its least CPU time. Setting references is not timed.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from time import thread_time

import numpy as np

import polyocp
from benchmarks import published
from benchmarks.acados_rti import RealTimeIteration, Setup
from benchmarks.timing import duration

RADAU = {"collocation_type": "GAUSS_RADAU_IIA"}
MIRROR = {"regularize_method": "MIRROR"}
COST_ONLY = {"exact_hess_dyn": 0, "exact_hess_constr": 0}  # of the Hessian; faster where it serves
# The first four are acados' own examples, with their integrators. Of the others, those that are
# stiff get collocation, and the rest the classical method, which is faster.
SETUPS = {
    "cart_pole": Setup("ERK"),
    "cstr_exothermic": Setup("ERK", options={"levenberg_marquardt": 2.5e-6}),
    "diff_drive": Setup("IRK", 2, options={"sim_method_jac_reuse": 1, "qp_tol": 1e-4}),
    "race_car": Setup("ERK", steps=3, symbol="MX"),
    "range_bearing": Setup("DISCRETE"),
    "cstr_klatt": Setup("DISCRETE", units=([1, 1, 100, 100], [100, 2000], 1)),
    "kite": Setup("DISCRETE", options=MIRROR),
    "double_pendulum": Setup("DISCRETE", options=MIRROR, shifts=True),  # or it stays down
    "bioreactor": Setup("IRK", 2, 2, RADAU | MIRROR, ([1, 1, 1, 100], 0.2, 1)),
    "polymerisation": Setup(
        "IRK", 2, 2, RADAU | MIRROR | COST_ONLY, ([1e3] * 3 + [10] * 5 + [1e3], [1e4, 10, 10], 1e3)
    ),
}


def references(source, N, step, x):
    if hasattr(source, "following"):
        return source.following(x)
    paths = source.moving(source.STEPS + N + 1) if hasattr(source, "moving") else {}
    return {key: path[step : step + N + (key != "u_ref")] for key, path in paths.items()}


class Ours:
    """Its plant has noise and parameters drawn from their laws, which it has to learn."""

    def __init__(self, source, problem, module, rng):
        self.problem, self.module, self.rng = problem, module, rng
        self.x0, self.parameters = problem.x0.sample(1, rng)[0], problem.parameters.means
        if law := problem.parameters.law:
            self.parameters[: len(law)] = law.sample(1, rng)[0]
        self.w = problem.w[0].sample(source.STEPS, rng)
        if hasattr(source, "disturbances"):
            self.w = source.disturbances(1, source.STEPS, rng)[0]
        self.v = None if problem.v is None else problem.v[0].sample(source.STEPS, rng)

    def start(self, _):
        self.solver = self.module.Solver()

    def step(self, step, x, moved):
        if self.v is not None:
            given = [*self.w[step], *self.parameters]
            x = self.problem.outputs.observe(list(x), [0.0] * self.problem.nu, given) + self.v[step]
        self.solver.update(**moved)
        start = thread_time()
        u = self.solver.step(x)
        return thread_time() - start, u, self.solver.status != "optimal"


class Acados:
    """Its plant is its model, and it sees the state. It starts from our first plan."""

    def __init__(self, source, problem, iteration, plan):
        self.iteration, self.plan = iteration, plan
        self.x0, self.parameters = problem.x0.mean, problem.parameters.means
        self.w = np.tile(problem.w[0].mean, (source.STEPS, 1))

    def start(self, moved):
        self.iteration.start(self.plan.x_mean, self.plan.u_mean, moved)

    def step(self, _, x, moved):
        self.iteration.prepare(x, moved)
        start = thread_time()
        self.iteration.solver.solve()
        return thread_time() - start, *self.iteration.finish()


def loop(source, problem, controller, states):
    """The seconds of each step, and whether it failed. The first run fills in the `states`."""
    controller.start(references(source, problem.N, 0, states[0]))
    seconds, failed = np.zeros(source.STEPS), np.ones(source.STEPS, bool)
    for step, w in enumerate(controller.w):
        x = states[step]
        if not np.isfinite(x).all():  # the plant is lost, and the remaining steps count as failed
            seconds[step:] = np.nan
            break
        moved = references(source, problem.N, step, x)
        seconds[step], u, failed[step] = controller.step(step, x, moved)
        if len(states) == step + 1:
            given = [*w, *controller.parameters]
            states.append(np.array(problem.dynamics.advance(list(x), list(u), given)))
    return seconds, failed


def measure(name, rounds, cache):
    """For us and for acados: the warm steps' seconds, whether each step failed, and the states."""
    source, problem = published.source(name), published.problem(name)
    quick = {"verify": False, "review": False}
    module = polyocp.compile(problem, name=name, output=Path(cache, name), **quick)
    iteration = RealTimeIteration(name, problem, SETUPS[name], Path(cache, "acados"))
    controllers = (
        Ours(source, problem, module, np.random.default_rng(0)),
        Acados(source, problem, iteration, module.Solver().solve()),
    )
    paths = [[np.array(controller.x0)] for controller in controllers]
    runs = [
        [loop(source, problem, *pair) for pair in zip(controllers, paths, strict=True)]
        for _ in range(rounds)
    ]
    seconds, failed = np.moveaxis(np.array(runs), 2, 0)
    return seconds.min(axis=0)[:, 1:], failed.any(axis=0), paths


def row(name, seconds, failed):
    """acados' failed steps are left out of its times, as they run to a limit. Ours are not."""
    ours, theirs = seconds[0], np.where(failed[1, 1:], np.nan, seconds[1])
    cells = [name]
    for statistic in (np.nanmedian, np.nanmax):
        own, other = statistic(ours), statistic(theirs)
        cells += [duration(own), duration(other), f"{own / other:.2f}"]
    counts = (f"{count} of {failed.shape[1]}" for count in failed.sum(axis=1))
    return f"| {' | '.join([*cells, *counts])} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=published.NAMES)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", help="a folder that keeps the built solvers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Plant | Median | acados | Ratio | Slowest | acados | Ratio | Failed | acados |")
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names:
            seconds, failed, _ = measure(name, arguments.rounds, arguments.cache or folder)
            print(row(name, seconds, failed), flush=True)


if __name__ == "__main__":
    main()
