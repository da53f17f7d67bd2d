"""Reproduces the result figures of the PolyOCP.jl paper. From the project's root, run:

python examples/paper_figures.py [folder]

It compiles both of the paper's examples, and writes four pictures to the folder (default figures/).
"""

import sys
import tempfile
import time
from pathlib import Path

import four_tank
import matplotlib.pyplot as plt
import numpy as np
import reactor

import polyocp
from polyocp import plot

STEPS = range(0, 51, 10)


def axes_3d(columns=1):
    size = (6.4 * columns, 4.8)
    return plt.subplots(1, columns, figsize=size, subplot_kw={"projection": "3d"}, layout="tight")


def reactor_figures(solver):
    solution = solver.solve()
    print(f"Reactor: {solution.status}, expected cost {solution.cost:.4f}")

    figure, ax = axes_3d()
    plot.coefficients(solution, state=0, terms=30, ax=ax)
    ax.set_title("Reactor: the first 30 PCE coefficients")
    yield "reactor_coefficients", figure

    figure, ax = axes_3d()
    plot.densities(solution, state=0, steps=STEPS, samples=10_000, ax=ax)
    ax.set_title("Reactor: densities over histograms of 10,000 samples")
    yield "reactor_densities", figure


def four_tank_figures(solver):
    starts = np.random.default_rng(0).uniform(-1, 1, (1000, 4))
    began = time.perf_counter()
    study = solver.simulate(starts, steps=50, seed=1)
    seconds = time.perf_counter() - began
    outside = np.count_nonzero(np.abs(study.x[:, :, :2]) > 2)
    print(f"Four tank: {study.status.size:,} solves in {seconds:.3f} s, {study.failures} failed")
    print(f"Levels 1 and 2 left [-2, 2] in {outside} of {study.x[:, :, :2].size:,} values")

    figure, grid = plt.subplots(2, 2, figsize=(9, 5.5), sharex=True, layout="constrained")
    for state, ax in enumerate(grid.flat):
        plot.paths(study, state, runs=10, bounds=(-2, 2) if state < 2 else None, ax=ax)
    figure.suptitle("Four tank: 10 closed loops")
    yield "four_tank_paths", figure

    figure, pair = axes_3d(columns=2)
    for state, ax in enumerate(pair):
        plot.histograms(study, state, steps=STEPS, bounds=(-2, 2), ax=ax)
    figure.suptitle("Four tank: distributions over 1,000 closed loops")
    yield "four_tank_distributions", figure


def main(folder="figures"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for spec, figures in [(reactor, reactor_figures), (four_tank, four_tank_figures)]:
            module = polyocp.compile(
                spec.problem, output=scratch, name=spec.__name__, backend="riccati"
            )
            for name, figure in figures(module.Solver()):
                path = Path(folder, f"{name}.png")
                figure.savefig(path, dpi=110)
                print(f"Wrote {path}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
