"""For offset_free: which integrating disturbance states are estimated, and how fast."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg

from polyocp.lowering import kalman
from polyocp.lowering.stagewise import Array, map_stack
from polyocp.problem import Problem
from polyocp.problem.plant.augmented import AugmentedPlant
from polyocp.problem.plant.sensors import sensor_rows

# Where a spec has no noise at all, the filter assumes this much, of a typical value.
_FAINT = 1e-5
# A disturbance state's unit is this share of a typical input, or of a typical state in one step.
_OF_INPUT, _OF_STATE = 1 / 8, 1 / 64
# A disturbance state adds nothing to those before it if the sensors tell so little of it apart.
_ALIKE = 1e-4


def choose_disturbance_states(problem: Problem, unit: Array) -> Array:
    """B_d, through which they enter the user's states: as many as sensors tell apart at rest.

    They explain any constant error in the readings, and that is what removes the offset. Input
    disturbances come first, then those that enter as W does. `unit` is the typical (S, U).
    """
    model, nx, count = problem.augmented, problem.nx, problem.augmented.uncertain
    x, u = unit[:count], unit[-problem.nu :]
    C = sensor_rows(problem)[:, :count] * x
    C = C[C.any(axis=1)] / np.linalg.norm(C[C.any(axis=1)], axis=1, keepdims=True)
    at_rest = np.vstack([model.A[0, :count, :count] * x / x[:, None] - np.eye(count), C])
    unexplained = np.linalg.svd(at_rest)[0][:nx, count:].T
    E = problem.E[0] / x[:nx, None]
    E = E[:, E.any(axis=0)] / np.abs(E[:, E.any(axis=0)]).max(axis=0)
    kinds = _OF_INPUT * problem.B[0] * u / x[:nx, None], _OF_STATE * E, _OF_STATE * np.eye(nx)
    B_d, explained = np.zeros((nx, 0)), np.zeros((0, len(unexplained)))
    for candidates in kinds:
        candidates = candidates[:, candidates.any(axis=0)]
        effects = unexplained @ (candidates / np.linalg.norm(candidates, axis=0))
        while effects.size:
            effects -= explained.T @ (explained @ effects)
            lengths = np.linalg.norm(effects, axis=0)
            if lengths[best := lengths.argmax()] <= _ALIKE:
                break
            B_d = np.column_stack([B_d, candidates[:, best]])
            explained = np.vstack([explained, effects[:, best] / lengths[best]])
    return x[:nx, None] * B_d


def choose_assumed_noise(
    problem: Problem, B_d: Array, noise: Array, sensor_noise: Array, unit: Array
) -> Array:
    """A factor of the noise that the filter assumes beside W, on the states and then the new ones.

    Those walk at random so that, at the frequency `rate`, they show in the readings as strongly as
    the innovations do. Their estimate then settles at about that rate, whatever the units.
    """
    count, rate = problem.augmented.uncertain, problem.offset_rate
    A, C = problem.augmented.A[0, :count, :count], sensor_rows(problem)[:, :count]
    B_d, faint = np.pad(B_d, [(0, count - len(B_d)), (0, 0)]), np.zeros((count, 0))
    steady = kalman.steady_state(A, noise, C, sensor_noise, unit[:count])
    if (np.diag(steady.root) == 0).any():
        faint = _FAINT * B_d
        steady = kalman.steady_state(A, np.hstack([noise, faint]), C, sensor_noise, unit[:count])
    closed = A - A @ steady.gain @ C
    effects = C @ np.linalg.solve((1 + rate) * np.eye(count) - closed, B_d)
    informative = np.diag(steady.root) > 0
    whitened = np.linalg.solve(steady.root[np.ix_(informative, informative)], effects[informative])
    return linalg.block_diag(faint, rate * kalman.narrow(np.linalg.pinv(whitened)))


def with_disturbance_states(model: AugmentedPlant, B_d: Array) -> AugmentedPlant:
    """With a constant state for each column of `B_d`, which it adds to the user's states."""
    count = B_d.shape[1]
    at = [model.uncertain] * count

    def widened(A: Array) -> Array:
        A = np.insert(np.insert(A, at, 0, axis=1), at, 0, axis=2)
        own = slice(model.uncertain, model.uncertain + count)
        A[:, : len(B_d), own], A[:, own, own] = B_d, np.eye(count)
        return A

    B, E, G = (map_stack(m, lambda m: np.insert(m, at, 0, 1)) for m in (model.B, model.E, model.G))
    C, start = np.insert(model.C, at, 0, axis=1), np.pad(model.start, (0, count))
    return dataclasses.replace(
        model, A=map_stack(model.A, widened), B=B, E=E, G=G, C=C, start=start
    )
