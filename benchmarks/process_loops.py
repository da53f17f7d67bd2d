"""Closed loops of process plants, run by `step`: matrices of first-order lags with dead times."""

from dataclasses import dataclass, field
from time import thread_time

import control
import daqp
import numpy as np

from polyocp import ChanceConstraint, MeanConstraint, Normal, StochasticOCP

# Each path's gain, lag and dead time, in minutes. The fractionator's are from Prett and Morari's
# "The Shell Process Control Workshop" (1987); its last two inputs are disturbances.
FRACTIONATOR = [
    [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27), (1.20, 45, 27), (1.44, 40, 27)],
    [(5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15), (1.52, 25, 15), (1.83, 20, 15)],
    [(3.66, 9, 2), (1.65, 30, 20), (5.53, 40, 2), (1.16, 11, 0), (1.27, 6, 0)],
    [(5.92, 12, 11), (2.54, 27, 12), (8.10, 20, 2), (1.73, 5, 0), (1.79, 19, 0)],
    [(4.13, 8, 5), (2.38, 19, 7), (6.23, 10, 2), (1.31, 2, 0), (1.26, 22, 0)],
    [(4.06, 13, 8), (4.18, 33, 4), (6.53, 9, 1), (1.19, 19, 0), (1.17, 24, 0)],
    [(4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0), (1.14, 24, 0), (1.26, 32, 0)],
]
ZONES = np.array([0.005, 0.005, 0.5, 0.5, 0.5, 0.5, 0.5])
INPUT_LIMIT, MOVE_WEIGHT, ZONE_WEIGHT = 0.5, 0.01, 1e3
# Wood and Berry's (1973), with the feed last and without its dead times.
COLUMN = [
    [(12.8, 16.7, 1), (-18.9, 21.0, 3), (3.8, 14.9, 0)],
    [(6.6, 10.9, 7), (-19.4, 14.4, 3), (4.9, 13.2, 0)],
]


@dataclass
class Sample:
    cold: bool
    y: np.ndarray
    updates: dict
    last_input: np.ndarray
    free_response: np.ndarray  # of the outputs over the horizon, if the inputs stay as they are


@dataclass
class ProcessLoop:
    """`changes` maps a sample to what is updated there. A `w_mean` also acts on the plant."""

    paths: np.ndarray
    dt: float
    problem: StochasticOCP
    samples: int
    changes: dict = field(default_factory=dict)
    sensor_noise: float = 0.0

    def step_responses(self, count):
        """Of shape (count, outputs, inputs and disturbances)."""
        gain, lag, dead_time = np.moveaxis(self.paths, 2, 0)
        since = np.maximum(self.dt * np.arange(count)[:, None, None] - dead_time, 0)
        return -gain * np.expm1(-since / lag)

    def record(self, solver):
        """The plant is the sum of its step responses, which shares nothing with the solver."""
        N, nu, rng = self.problem.N, self.problem.nu, np.random.default_rng(0)
        responses = self.step_responses(self.samples + N + 1)
        y, applied, samples = np.zeros(responses.shape[:2]), np.zeros(responses.shape[2]), []

        def apply(k, entries, values):
            y[k:] += responses[: len(y) - k, :, entries] @ (values - applied[entries])
            applied[entries] = values

        for k in range(self.samples):
            updates = self.changes.get(k, {})
            apply(k, slice(nu, None), updates.get("w_mean", applied[nu:]))
            reading, ahead = rng.normal(y[k], self.sensor_noise), y[k + 1 : k + N + 1]
            samples.append(Sample(k == 0, reading, updates, applied[:nu].copy(), ahead.copy()))
            solver.update(**updates)
            apply(k, slice(nu), solver.step(reading))
        return samples


def spec(paths, dt, nu, **fields):
    gain, lag, dead_time = np.moveaxis(paths, 2, 0)
    system = control.tf(gain[..., None], np.stack([lag, np.ones_like(lag)], axis=2))
    others = list(range(nu, gain.shape[1]))
    fields |= {"w": [Normal(0, 0.01)] * len(others), "v": [Normal(0, 0.001)] * len(gain)}
    return StochasticOCP.from_system(
        system, dt=dt, input_delay=dead_time, disturbances=others, offset_free=True, **fields
    )


def fractionator(N=20, **fields):
    """Zone control, through a step of both disturbances and then its reverse."""
    rows = [MeanConstraint(u=j, lower=-INPUT_LIMIT, upper=INPUT_LIMIT) for j in range(3)]
    rows += [
        MeanConstraint(y=i, lower=-zone, upper=zone, quadratic_penalty=ZONE_WEIGHT)
        for i, zone in enumerate(ZONES)
    ]
    paths = np.array(FRACTIONATOR)
    problem = spec(paths, 4, 3, N=N, R_du=MOVE_WEIGHT, constraints=rows, **fields)
    changes = {5: {"w_mean": np.full(2, 0.5)}, 80: {"w_mean": np.full(2, -0.5)}}
    return ProcessLoop(paths, 4, problem, 160, changes)


def column(stretch=1, chance=True, N=100, **fields):
    """Set-point changes under limits, with `stretch` times the published dead times."""
    kind, risk = (ChanceConstraint, {"risk": 0.1}) if chance else (MeanConstraint, {})
    rows = [kind(u=j, lower=-0.5, upper=0.5, **risk) for j in range(2)]
    rows += [kind(du=j, lower=-0.05, upper=0.05, **risk) for j in range(2)]
    rows += [kind(y=1, lower=-0.5, upper=0.5, penalty=100, **risk)]
    paths = np.array(COLUMN) * [1, 1, stretch]
    problem = spec(paths, 1, 2, N=N, Qy=1, R_du=1, constraints=rows, **fields)
    changes = {k: {"y_ref": [top, 0]} for k, top in ((0, 2), (25, 0.5), (50, 3), (75, 1))}
    return ProcessLoop(paths, 1, problem, 100, changes, sensor_noise=0.001)


def stepped(module):
    """A cold sample gets a new solver, so it pays for all that a first step does."""
    solvers = []

    def solve(sample):
        if sample.cold:
            solvers[:] = [module.Solver()]
        start = thread_time()
        if sample.updates:
            solvers[0].update(**sample.updates)
        u = solvers[0].step(sample.y)
        return thread_time() - start, u

    return solve


def daqp_zones(loop):
    """The fractionator's QP in its moves and its zones' slacks, set up once and warm-started."""
    N, nu = loop.problem.N, loop.problem.nu
    responses = loop.step_responses(N + 1)[:, :, :nu]
    later = np.maximum(np.arange(1, N + 1)[:, None] - np.arange(N), 0)
    outputs = responses[later].swapaxes(1, 2).reshape(-1, N * nu)
    inputs, slacks = np.kron(np.tri(N), np.eye(nu)), np.eye(len(outputs))
    rows = np.block([[inputs, np.zeros((N * nu, len(slacks)))], [outputs, slacks]])
    weights = np.repeat([MOVE_WEIGHT, ZONE_WEIGHT], [N * nu, len(slacks)])
    half_widths = np.r_[np.full(N * nu, INPUT_LIMIT), np.tile(ZONES, N)]
    model, sense = daqp.Model(), np.zeros(len(rows), np.intc)
    model.setup(np.diag(weights), 0 * weights, rows, half_widths, -half_widths, sense)

    def solve(sample):
        free = np.r_[np.tile(sample.last_input, N), sample.free_response.ravel()]
        bounds = {"bupper": half_widths - free, "blower": -half_widths - free}
        cold = {"sense": 0 * sense} if sample.cold else {}
        start = thread_time()
        model.update(**bounds, **cold)
        moves = model.solve()[0]
        return thread_time() - start, sample.last_input + moves[:nu]

    return solve
