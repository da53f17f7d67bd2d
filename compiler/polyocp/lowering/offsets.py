"""For offset_free: which constant loads are estimated, and how fast they are taken to drift."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from polyocp.lowering import kalman
from polyocp.lowering.stagewise import Array
from polyocp.problem import Problem
from polyocp.problem.plant.sensors import sensor_rows

# Where a spec has no noise at all, the filter assumes this much, of a typical value.
_FAINT = 1e-5
# A unit of a load is this share of a typical input, or moves a state by this share in one step.
_OF_INPUT, _OF_STATE = 1 / 8, 1 / 64
# A load adds nothing to those before it if the sensors tell this little of it apart.
_ALIKE = 1e-4


def choose_loads(problem: Problem, unit: Array) -> Array:
    """Columns on the user's states: as many as the sensors can tell apart at rest.

    They explain any constant error in the readings, and that is what removes the offset. Loads on
    the inputs come first, then those that enter as W does. `unit` is the typical (S, U).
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
    loads, explained = np.zeros((nx, 0)), np.zeros((0, len(unexplained)))
    for candidates in kinds:
        candidates = candidates[:, candidates.any(axis=0)]
        effects = unexplained @ (candidates / np.linalg.norm(candidates, axis=0))
        while effects.size:
            effects -= explained.T @ (explained @ effects)
            lengths = np.linalg.norm(effects, axis=0)
            if lengths[best := lengths.argmax()] <= _ALIKE:
                break
            loads = np.column_stack([loads, candidates[:, best]])
            explained = np.vstack([explained, effects[:, best] / lengths[best]])
    return x[:nx, None] * loads


def choose_drift(
    problem: Problem, loads: Array, noise: Array, sensor_noise: Array, unit: Array
) -> Array:
    """A factor of the noise that the filter assumes beside W, on the states and then the loads.

    The loads drift so that, at the frequency `rate`, they show in the readings as strongly as the
    innovations do. Their estimate then settles at about that rate, whatever the units.
    """
    count, rate = problem.augmented.uncertain, problem.offset_rate
    A, C = problem.augmented.A[0, :count, :count], sensor_rows(problem)[:, :count]
    loads, faint = np.pad(loads, [(0, count - len(loads)), (0, 0)]), np.zeros((count, 0))
    steady = kalman.steady_state(A, noise, C, sensor_noise, unit[:count])
    if (np.diag(steady.root) == 0).any():
        faint = _FAINT * loads
        steady = kalman.steady_state(A, np.hstack([noise, faint]), C, sensor_noise, unit[:count])
    closed = A - A @ steady.gain @ C
    effects = C @ np.linalg.solve((1 + rate) * np.eye(count) - closed, loads)
    informative = np.diag(steady.root) > 0
    whitened = np.linalg.solve(steady.root[np.ix_(informative, informative)], effects[informative])
    return linalg.block_diag(faint, rate * kalman.narrow(np.linalg.pinv(whitened)))
