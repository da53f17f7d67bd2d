"""Closed loops on published plants, with their cold first steps and their set-point changes."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.plants.chain import chain
from benchmarks.workloads import EXAMPLES
from polyocp import PCE, Polytope, StochasticOCP

PLANTS = Path(__file__).with_name("plants")


@dataclass
class Loop:
    """`draw_reference` gives a set-point at the first step, and again after each `period`."""

    problem: StochasticOCP
    draw_state: Callable[[np.random.Generator], np.ndarray]
    draw_reference: Callable[[np.random.Generator], np.ndarray] | None = None
    steps: int = 30
    period: int = 15
    disturbance: PCE | None = None  # the plant's, if it is not the problem's


@dataclass
class Step:
    cold: bool
    x: np.ndarray
    updates: dict[str, np.ndarray]


def plant(name):
    return runpy.run_path(str(PLANTS / f"{name}.py"))["problem"]


def changed(problem, **changes):
    """A time-invariant problem with other fields."""
    constant = ("A", "B", "E", "c", "Q", "R", "R_du", "w", "x_ref", "u_ref")
    fields = {name: getattr(problem, name)[0] for name in constant}
    whole = ("N", "QN", "x0", "u_prev", "constraints", "gauss", "state_names", "input_names")
    fields |= {name: getattr(problem, name) for name in whole}
    if problem.r is not None:
        fields |= {"q": problem.q, "r": problem.r}
    return StochasticOCP(**fields | changes)


def without_noise(problem):
    return changed(problem, x0=problem.x0.mean, w=list(problem.w[0].mean))


def chain_loop(states, inputs, rate=None, N=30):
    problem = chain(states // 2, inputs, N, rate)
    return Loop(problem, lambda rng: rng.uniform(-0.9, 0.9, states))


def quadcopter(N=10):
    def waypoint(rng):
        return np.r_[0, 0, 1, 2, -2, 1, np.zeros(6)] * rng.uniform(-0.2, 1, 12)

    return Loop(changed(plant("quadcopter"), N=N), lambda _: np.zeros(12), waypoint, 40, 20)


def wood_berry():
    problem = plant("wood_berry")
    x_ref = problem.x_ref[0]
    return Loop(problem, lambda _: 0 * x_ref, lambda rng: rng.uniform(0, 3.5) * x_ref, 60, 30)


def rendezvous(N=50):
    problem = plant("rendezvous")
    sight, *others = problem.constraints
    sight = Polytope(x=sight.x, upper=sight.upper, steps=range(1, N), risk=sight.risk)
    start = np.array([-0.277326417, -0.785516724, -2.82425351e-5, 2.1672171e-3])
    longer = changed(problem, N=N, constraints=[sight, *others])
    return Loop(longer, lambda rng: start * rng.uniform(0.9, 1.1, 4))


def cart_pole():
    problem = plant("cart_pole")
    return Loop(problem, lambda rng: np.array([rng.uniform(0.1, 0.29), 0, 0, 0]), steps=100)


def lane_keeping():
    """Under Cantelli's bound, which makes the most rows tight."""
    spec = runpy.run_path(str(EXAMPLES / "lane_keeping.py"))
    problem, lane = spec["lane_problem"](spec["GUST"], "cantelli"), spec["LANE"]

    def side(rng):
        return np.array([rng.choice([-lane, 0, lane]), 0, 0, 0])

    return Loop(problem, lambda _: np.zeros(4), side, 100, 50)


LOOPS = {
    "chain, 4 states, rates": lambda: chain_loop(4, 1, 0.25),
    "chain, 8 states, rates": lambda: chain_loop(8, 2, 0.25),
    "chain, 12 states": lambda: chain_loop(12, 3),
    "chain, 12 states, rates": lambda: chain_loop(12, 3, 0.25),
    "chain, 20 states, rates": lambda: chain_loop(20, 5, 0.25),
    "chain, 30 states": lambda: chain_loop(30, 8),
    "chain, 50 states": lambda: chain_loop(50, 12),
    "quadcopter": quadcopter,
    "quadcopter, N = 50": lambda: quadcopter(50),
    "Wood-Berry column": wood_berry,
    "rendezvous, N = 50": rendezvous,
    "rendezvous, N = 200": lambda: rendezvous(200),
    "cart and pole": cart_pole,
    "lane keeping": lane_keeping,
    "battery": lambda: Loop(plant("battery"), lambda rng: rng.uniform(0.5, 3.5, 1)),
}


def record(solver, loop, runs, rng):
    """The steps that the solver meets. A run ends where its chance constraints cannot be met."""
    problem, steps = loop.problem, []
    law = problem.w[0] if loop.disturbance is None else loop.disturbance
    for _ in range(runs):
        solver.reset()
        x, u = loop.draw_state(rng), problem.u_prev.copy()
        for k, w in enumerate(law.sample(loop.steps, rng)):
            updates = {"u_prev": u}
            if loop.draw_reference and k % loop.period == 0:
                updates["x_ref"] = loop.draw_reference(rng)
            solver.update(**updates)
            try:
                u = solver.control(x)
            except RuntimeError as failure:
                if failure.status != "infeasible":
                    raise
                break
            steps.append(Step(k == 0, x, updates))
            x = problem.A[0] @ x + problem.B[0] @ u + problem.E[0] @ w + problem.c[0]
    return steps
