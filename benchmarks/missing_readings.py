"""Times `step` while readings are missing, beside the same solver's step with a steady filter.

Each loop is run once, and then replayed from Python. A step counts with its best time of all
rounds. Run it for the table.
"""

import runpy
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import polyocp
from benchmarks.plants.chain import chain
from polyocp import ChanceConstraint, Normal, StochasticOCP

STEPS, ROUNDS = 100, 9
PERIOD = 10  # of the slow analyser, in samples


def cart():
    return StochasticOCP(
        N=20,
        A=[[1, 0.1], [0, 1]],
        B=[0.005, 0.1],
        Q=[10, 1],
        R=0.1,
        w=[Normal(0, 0.002), Normal(0, 0.01)],
        v=[Normal(0, 0.01)] * 2,
        constraints=[ChanceConstraint(x=0, upper=1, risk=0.05, penalty=1e3)],
    )


def sensed_chain(masses=6):
    """Three of the masses have a sensor."""
    plain = chain(masses, 3, noise=0.01)
    fields = {name: getattr(plain, name)[0] for name in ("A", "B", "E", "Q", "R", "w")}
    C = np.eye(2 * masses)[:masses:2]
    return StochasticOCP(
        N=plain.N, C=C, v=[Normal(0, 0.01)] * len(C), constraints=plain.constraints, **fields
    )


def column():
    path = Path(__file__).parents[1] / "examples/distillation_column.py"
    return runpy.run_path(str(path))["problem"]


def patterns(readings):
    """For each step and reading, whether it is missing."""
    steps, is_first = np.arange(STEPS)[:, None], np.arange(readings) == 0
    return {
        "none": np.zeros((STEPS, readings), bool),
        "one, once": is_first & (steps == 5),
        f"one, at {PERIOD - 1} of {PERIOD} steps": is_first & (steps % PERIOD > 0),
    }


def step_times(module, problem, missing):
    noise = problem.v[0].sample(STEPS, rng=0).reshape(missing.shape)
    sensor_noise = np.where(missing, np.nan, noise)[None]
    study = module.Solver().simulate(sensor_noise=sensor_noise, seed=0)
    assert not study.failures
    solver, best = module.Solver(), np.full(STEPS, np.inf)
    for _ in range(ROUNDS):
        solver.restart()
        for k, y in enumerate(study.readings[0]):
            start = perf_counter()
            solver.step(y)
            best[k] = min(best[k], perf_counter() - start)
    return best[1:]  # the first step starts cold


def report(name, module, problem):
    times = {
        pattern: step_times(module, problem, missing)
        for pattern, missing in patterns(len(problem.measured)).items()
    }
    steady = times.pop("none")
    for pattern, own in times.items():
        median, slowest = np.median(own) / np.median(steady), own.max() / np.median(steady)
        print(
            f"| {name} | {pattern} | {1e6 * np.median(steady):.1f} | {median:.1f} | {slowest:.1f} |"
        )


def main():
    print("| Plant | Missing | Steady step, µs | Median, as a ratio | Slowest, as a ratio |")
    print("|---|---|---|---|---|")
    for name, problem in {"cart": cart(), "chain": sensed_chain(), "column": column()}.items():
        with tempfile.TemporaryDirectory() as folder:
            module = polyocp.compile(problem, output=folder, backend="riccati", verify=False)
            report(name, module, problem)


if __name__ == "__main__":
    main()
