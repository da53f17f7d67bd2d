"""The generated controller in closed loop with a plant, sample by sample."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from time import thread_time
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyocp.reviewing.running.budget import Budget, Prices
from polyocp.reviewing.running.plants import Plant
from polyocp.reviewing.running.signals import Signals
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array


class Noise(NamedTuple):
    """Of one run, about the means."""

    x0: Array
    parameters: Array
    w: Array  # (steps, nw)
    v: Array


class Failure(NamedTuple):
    time: int
    status: str
    blame: str | None  # the constraint most to blame; known for a run's first failure only


@dataclass(frozen=True, eq=False)
class Run:
    signals: Array  # a row for each sample
    seconds: Array  # that each step took
    failures: tuple[Failure, ...]

    def __len__(self) -> int:
        return len(self.signals)

    def then(self, later: Run) -> Run:
        moved = (failure._replace(time=failure.time + len(self)) for failure in later.failures)
        return Run(
            np.vstack([self.signals, later.signals]),
            np.concatenate([self.seconds, later.seconds]),
            (*self.failures, *moved),
        )


@dataclass(eq=False)
class Loop:
    solver: Any
    plant: Plant
    signals: Signals
    prices: Prices
    x: Array
    past: Array  # the earlier inputs, the newest last; the oldest stands for all before it
    reference: Array  # as signals

    @property
    def is_lost(self) -> bool:
        """Whether the plant has overflowed, or left the domain of f."""
        return not np.abs(self.x).max() < 1e150

    def fork(self, budget: Budget, plant: Plant | None = None) -> Loop:
        """An independent loop that goes on from here, on this plant or on a variant of it."""
        budget.spend(self.prices.copy)
        plant = plant or self.plant
        x = np.pad(self.x, (0, len(plant.A) - len(self.x)))
        return dataclasses.replace(self, solver=self.solver.copy(), plant=plant, x=x)

    def aim(self, reference: Array) -> None:
        self.reference = reference
        self.solver.update(**{self.signals.keyword: reference[self.signals.referenced]})

    def run(self, steps: int, budget: Budget, noise: Noise | None = None) -> Run:
        """It takes at least one sample, and stops early only if the budget or the plant ends."""
        plant, solver, prices = self.plant, self.solver, self.prices
        depth = max(plant.dead_time, len(self.past))
        u = np.pad(self.past, [(depth - len(self.past), 0), (0, 0)], "edge")
        u = np.vstack([u, np.zeros((steps, u.shape[1]))])
        width = (plant.dead_time + 1) * u.shape[1]
        windows = sliding_window_view(u[depth - plant.dead_time :].ravel(), width)[:: u.shape[1]]
        x, seconds = np.empty((steps, len(self.x))), np.empty(steps)
        w, v = _about_the_means(plant, steps, noise)
        failures: list[Failure] = []
        state, work, k = self.x, 0.0, 0
        for k, inputs in enumerate(windows):
            x[k], readings = state, plant.read(state, inputs, v[k])
            began = thread_time()
            u[depth + k] = solver.step(readings)
            seconds[k] = thread_time() - began
            work += prices.sample + prices.iteration * solver.iterations
            if solver.status != "optimal":
                blame = None if failures else solver.plan.blame
                work += 0 if failures else 4 * prices.copy
                failures.append(Failure(k, solver.status, blame and blame.constraint))
            state = plant.advance(state, inputs, w[k])
            if work >= budget.left or not math.fabs(state @ state) < 1e300:
                break
        budget.spend(work + 8 * prices.sample)
        count = k + 1
        self.x, self.past = state, u[: depth + count][-(3 * plant.dead_time + 8) :]
        signals = np.zeros((count, self.signals.size))
        if self.signals.has_states:
            signals[:, self.signals.x] = x[:count, : plant.nx]
        signals[:, self.signals.y] = plant.outputs(x[:count], windows[:count])
        signals[:, self.signals.u] = u[depth : depth + count]
        signals[:, self.signals.du] = np.diff(u[depth - 1 : depth + count], axis=0)
        return Run(signals, seconds[:count], tuple(failures))


def _about_the_means(plant: Plant, steps: int, noise: Noise | None) -> tuple[Array, Array]:
    """The surprises in w, and the sensors' errors with their bias."""
    bias = np.zeros(plant.nx) if plant.v is None else plant.v.mean
    if noise is None:
        return np.zeros((steps, plant.G.shape[1])), np.broadcast_to(bias, (steps, len(bias)))
    return noise.w, noise.v + bias


def draw_noise(plant: Plant, runs: int, steps: int, rng: np.random.Generator) -> list[Noise]:
    x0 = _deviations(plant.x0, runs, rng)
    w = _deviations(plant.w, runs * steps, rng).reshape(runs, steps, -1)
    v = np.zeros((runs * steps, 1)) if plant.v is None else _deviations(plant.v, runs * steps, rng)
    unknown = (
        np.zeros((runs, 0)) if plant.unknown is None else _deviations(plant.unknown, runs, rng)
    )
    return list(map(Noise, x0, unknown, w, v.reshape(runs, steps, -1)))


def _deviations(law: PCE, count: int, rng: np.random.Generator) -> Array:
    try:
        return law.sample(count, rng) - law.mean
    except ValueError:  # only two moments are known, so any law with those must be borne
        spread = law.coefficients[:, 1:]
        return rng.standard_normal((count, spread.shape[1])) @ spread.T
