"""Lets the filter correct an error of the model that the fitted rows cannot show.

A fit explains its own rows, so its filter trusts the model more than new rows deserve. A slowly
wandering disturbance on an input takes up such errors.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from polyocp.identification.fitting.predictor import Predictor
from polyocp.uncertainty.checks import Array

SIZES = np.logspace(-3, 0, 13)  # of a step of the drift, in deviations of its input
_POLE = 0.999


def with_drift(predictor: Predictor, innovation: Array, sizes: Array) -> Predictor:
    """The Kalman filter of the plant with one more state for each input whose size is not 0."""
    if not sizes.any():
        return predictor
    n, count = len(predictor.F), int(np.count_nonzero(sizes))
    below = [(0, count), (0, 0)]
    A = linalg.block_diag(predictor.A, _POLE * np.eye(count))
    A[:n, n:] = predictor.B[:, sizes > 0]
    C, K = np.pad(predictor.C, below[::-1]), np.pad(predictor.K, below)
    Q = np.diag(np.append(np.zeros(n), sizes[sizes > 0] ** 2))
    P = linalg.solve_discrete_are((A - K @ C).T, C.T, Q, innovation)
    K = np.linalg.solve(C @ P @ C.T + innovation, (A @ P @ C.T + K @ innovation).T).T
    constant = np.pad(predictor.G[:, -1:], below)
    return Predictor(A - K @ C, np.hstack([np.pad(predictor.B, below), K, constant]), C)
