"""The problems that are timed, and the states that they are solved from."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from polyocp import ChanceConstraint, Normal, StochasticOCP

EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass
class Workload:
    title: str
    problem: StochasticOCP
    draw_state: Callable[[np.random.Generator], np.ndarray]
    padded_case: str | None = None  # the same problem in tests/cases, for the padded peers
    tracks: bool = False


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]


def reactor(N=50):
    paper = example("reactor")
    fields = {name: getattr(paper, name)[0] for name in ("A", "B", "E", "Q", "R", "w")}
    problem = StochasticOCP(N=N, x0=paper.x0, constraints=paper.constraints, **fields)
    return Workload(
        "reactor" if N == 50 else f"reactor, N = {N}",
        problem,
        lambda rng: paper.x0.mean * rng.uniform(0.5, 1.5, 2),
        "reactor" if N == 50 else None,
    )


def four_tank():
    return Workload("four tank", example("four_tank"), lambda r: r.uniform(-1, 1, 4), "four_tank")


def saturated(tracks=False):
    name = "four_tank_saturated"
    title = "saturated, tracking" if tracks else "saturated four tank"
    case = None if tracks else name
    return Workload(title, example(name), lambda rng: rng.uniform(-1.5, 1.5, 4), case, tracks)


def moving_reference(step):
    return np.array([np.sin(step / 3), np.cos(step / 4), 0, 0])


def mass_chain():
    """Six unit masses on unit springs between two walls. Each input pulls a pair together."""
    stiffness = -2 * np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-1)
    pulls = np.eye(6)[:, [0, 2, 3]] - np.eye(6)[:, [1, 4, 5]]
    A = np.block([[np.zeros((6, 6)), np.eye(6)], [stiffness, np.zeros((6, 6))]])
    B = np.vstack([np.zeros((6, 3)), pulls])
    problem = StochasticOCP.from_system(
        signal.StateSpace(A, B, np.eye(12), np.zeros((12, 3))),
        dt=0.5,
        N=30,
        E=np.eye(12)[:, 6:],
        w=[Normal(0, 0.06)] * 6,
        Q=1,
        R=1,
        constraints=[ChanceConstraint(x=i, lower=-2, upper=2, risk=0.1) for i in range(6)]
        + [ChanceConstraint(u=i, lower=-0.5, upper=0.5, risk=0.1) for i in range(3)],
    )
    return Workload("chain of 6 masses", problem, lambda rng: rng.uniform(-0.8, 0.8, 12))
