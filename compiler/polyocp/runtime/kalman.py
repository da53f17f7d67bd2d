"""The Kalman filter's correction, on factors of covariances. The generated C does the same."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# What is left of a row is rounding if it is this small beside the terms that it was summed from.
_EXHAUSTED = 1e-10


class Correction(NamedTuple):
    """A reading that tells nothing new has an innovation and a column of zeros."""

    innovations: np.ndarray  # (readings, columns): orthonormal rows
    moves: np.ndarray  # (states, readings): of the estimate, for a unit of each innovation
    root: np.ndarray  # (readings, readings): lower triangular, from innovations to readings
    error: np.ndarray  # (states, columns): what is left

    @property
    def gain(self) -> np.ndarray:
        return self.moves @ np.linalg.inv(self.root + np.diag(np.diag(self.root) == 0))


def correct(error: np.ndarray, C: np.ndarray, sensor_noise: np.ndarray) -> Correction:
    """By Gram-Schmidt. `error` and `sensor_noise` have the same uncorrelated, unit columns."""
    count, sizes = len(C), np.linalg.norm(error, axis=1)
    terms = np.abs(C) @ sizes + np.linalg.norm(sensor_noise, axis=1)
    rows = np.vstack([C @ error + sensor_noise, error])
    innovations, factor = np.zeros((count, rows.shape[1])), np.zeros((len(rows), count))
    for i in range(count):
        if (length := np.linalg.norm(rows[i])) > _EXHAUSTED * terms[i]:
            innovations[i] = rows[i] / length
            factor[i:, i] = rows[i:] @ innovations[i]
            rows[i:] -= np.outer(factor[i:, i], innovations[i])
    left = rows[count:]
    left[np.linalg.norm(left, axis=1) <= _EXHAUSTED * sizes] = 0
    return Correction(innovations, factor[count:], factor[:count], left)
