"""The ways to write one plant. Each takes it and a generator, and gives None if it cannot."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np
from scipy import linalg, signal, stats

from polyocp import StochasticOCP

SECONDS = [1e-3, 0.1, 1, 60]  # sample times
UNITS_OF_TIME = [1e-6, 1e-3, 60, 3600]


class Writing(NamedTuple):
    """`make` takes the rest of the spec. Its numbers are the plant's times these units."""

    make: Callable[..., StochasticOCP]
    of_outputs: np.ndarray | float = 1.0
    of_inputs: np.ndarray | float = 1.0


def _units(plant, rng):
    """The sample time in another unit of time, and other units for the outputs and inputs."""
    dt = rng.choice(SECONDS) / rng.choice(UNITS_OF_TIME)
    return dt, *(10 ** rng.uniform(-6, 6, count) for count in plant.shape)


def _from_system(plant, system, **arguments):
    disturbances = list(range(plant.nu, plant.nu + plant.nw)) or None
    return functools.partial(
        StochasticOCP.from_system, system, disturbances=disturbances, **arguments
    )


def _from_matrices(plant, A, B, C, **arguments):
    E = {"E": B[:, plant.nu :]} if plant.nw else {}
    return functools.partial(StochasticOCP, A=A, B=B[:, : plant.nu], C=C, **E, **arguments)


def _table(plant, entry, *timebase):
    pairs = [[entry(i, j) for j in range(plant.shape[1])] for i in range(plant.ny)]
    return control.tf(*([[pair[k] for pair in row] for row in pairs] for k in (0, 1)), *timebase)


def _in_time(polynomial, dt):
    return polynomial * dt ** np.arange(len(polynomial) - 1.0, -1, -1)


def transfer_function(plant, rng):
    system = _table(plant, plant.fraction)
    return Writing(_from_system(plant, system, dt=1, input_delay=plant.delays))


def transfer_function_in_other_units(plant, rng):
    dt, y, u = _units(plant, rng)

    def entry(i, j):
        top, bottom = plant.fraction(i, j)
        return _in_time(top, dt) * y[i] / u[j], _in_time(bottom, dt)

    make = _from_system(plant, _table(plant, entry), dt=dt, input_delay=dt * plant.delays)
    return Writing(make, y, u)


def zeros_and_poles(plant, rng):
    if plant.shape != (1, 1):
        return None
    (dt, y, u), (top, bottom) = _units(plant, rng), plant.fraction(0, 0)
    gain = top[0] / bottom[0] * dt ** (len(top) - len(bottom)) * y[0] / u[0]
    system = signal.ZerosPolesGain(np.roots(top) / dt, np.roots(bottom) / dt, gain)
    return Writing(_from_system(plant, system, dt=dt, input_delay=dt * plant.delays), y, u)


def sampled_transfer_function(plant, rng):
    """Dead times are powers of z. Only where scipy's coefficients still hold the plant."""
    if (plant.delays % 1).any():
        return None
    entries, expected = {}, plant.step_responses
    for i, j in plant.paths:
        (top,), bottom, _ = signal.cont2discrete(plant.fraction(i, j), 1)
        entries[i, j] = top, np.pad(bottom, (0, late := int(plant.delays[i, j])))
        own = signal.lfilter(np.pad(top, (late, 0)), bottom, np.ones(len(expected)))
        if np.abs(own - expected[:, i, j]).max() > 1e-8 * np.abs(expected[:, i]).max():
            return None
    system = _table(plant, lambda i, j: entries.get((i, j), ([0], [1])), 1)
    return Writing(_from_system(plant, system))


def _continuous(plant):
    """A, B and C, if each input has one dead time."""
    if (plant.delays != plant.delays[0]).any():
        return None
    A, B, C = plant.matrices
    return A, B @ np.eye(plant.shape[1])[[j for _, j in plant.paths]], C


def common_denominator(plant, rng):
    """As a conversion from matrices leaves it: each path has all poles, and rounding residues."""
    if (matrices := _continuous(plant)) is None or len(matrices[0]) > 6:
        return None
    columns = [signal.ss2tf(*matrices, np.zeros(plant.shape), j) for j in range(plant.shape[1])]
    system = _table(plant, lambda i, j: (columns[j][0][i], columns[j][1]))
    return Writing(_from_system(plant, system, dt=1, input_delay=plant.delays))


def matrices_in_other_units(plant, rng):
    """Continuous, with the dead times as arguments."""
    if (matrices := _continuous(plant)) is None:
        return None
    (A, B, C), (dt, y, u) = matrices, _units(plant, rng)
    x = 10 ** rng.uniform(-6, 6, (len(A), 1))
    system = signal.StateSpace(x * A / x.T / dt, x * B / u / dt, y[:, None] * C / x.T, 0 * C @ B)
    return Writing(_from_system(plant, system, dt=dt, input_delay=dt * plant.delays[0]), y, u)


def dead_times_as_states(plant, rng):
    return Writing(_from_matrices(plant, *plant.sampled))


def _balanced(A, B, C):
    """With states of like sizes, as those must be that are mixed or rounded together."""
    responses = [np.linalg.matrix_power(A, k) @ B for k in range(12)]
    x = np.abs(responses).max(axis=(0, 2))[:, None]
    return A * x.T / x, B / x, C * x.T


def other_coordinates(plant, rng):
    A, B, C = _balanced(*plant.sampled)
    left, right = (
        stats.ortho_group.rvs(len(A), random_state=rng) if len(A) > 1 else 1 for _ in "lr"
    )
    T = np.dot(left * 10 ** rng.uniform(-0.7, 0.7, len(A)), right).reshape(A.shape)
    return Writing(_from_matrices(plant, T @ A @ linalg.inv(T), T @ B, C @ linalg.inv(T)))


def rounding_residues(plant, rng):
    """In place of all zeros, or of some."""
    share, (A, B, C) = rng.choice([0.2, 1]), _balanced(*plant.sampled)
    A, B, C, D = (
        m + (m == 0) * (rng.random(m.shape) < share) * rng.normal(0, 3e-17, m.shape)
        for m in (A, B, C, np.zeros((plant.ny, plant.nu)))
    )
    return Writing(_from_matrices(plant, A, B, C, D=D))


def linear_function(plant, rng):
    """Only for small plants, as a trace takes long."""
    A, B, C = plant.sampled
    if len(A) > 6:
        return None

    def f(x, u, w):
        return A @ x + B[:, : plant.nu] @ u + (B[:, -1] * w[0] if plant.nw else 0)

    start = np.zeros(len(A))
    return Writing(functools.partial(StochasticOCP.from_dynamics, f, x0=start, nu=plant.nu, C=C))


WRITINGS = [
    transfer_function,
    transfer_function_in_other_units,
    zeros_and_poles,
    sampled_transfer_function,
    common_denominator,
    matrices_in_other_units,
    dead_times_as_states,
    other_coordinates,
    rounding_residues,
    linear_function,
]
