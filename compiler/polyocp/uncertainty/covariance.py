"""Square roots of covariances, which keep their accuracy whatever the components' units."""

from __future__ import annotations

import numpy as np

from polyocp.uncertainty.checks import Array

_EPSILON = np.finfo(float).eps
# What rounding in the user's own arithmetic may have done to a correlation.
_SLACK = 1e-8


def covariance_factor(cov: Array, field: str) -> Array:
    """A lower-trapezoidal F with F Fᵀ = cov, and one column for each direction that varies."""
    variances = np.diag(cov)
    if (variances < 0).any():
        raise ValueError(f"{field} must be positive semidefinite, but has a negative variance")
    std = np.sqrt(variances)
    scale = np.outer(std, std)
    if (np.abs(cov - cov.T) > _SLACK * scale).any():
        raise ValueError(f"{field} must be symmetric")
    varies = std > 0
    block = np.ix_(varies, varies)
    values, vectors = np.linalg.eigh(cov[block] / scale[block])
    if cov[~varies].any() or (values < -_SLACK).any():
        raise ValueError(f"{field} must be positive semidefinite, but has a negative eigenvalue")
    kept = values > 8 * len(values) * _EPSILON
    factor = np.zeros((len(cov), kept.sum()))
    if np.count_nonzero(cov) == varies.sum():
        factor[varies] = np.eye(varies.sum())
    else:
        factor[varies] = _triangular(vectors[:, kept] * np.sqrt(values[kept]))[0]
    return std[:, None] * factor


def whiten(samples: Array) -> tuple[Array, Array, Array]:
    """(mean, F, white) with samples = mean + white Fᵀ, and white's covariance the identity."""
    varies = np.ptp(samples, axis=0) > 0
    mean = np.where(varies, samples.mean(axis=0), samples[0])
    centred = (samples - mean)[:, varies]
    std = np.sqrt(np.mean(centred**2, axis=0))
    left, values, right = np.linalg.svd(centred / (std * np.sqrt(len(samples))), False)
    # Centring leaves rounding errors in proportion to the mean, and those are no direction.
    noise = 8 * _EPSILON * np.sum(1 + np.abs(mean[varies]) / std)
    kept = values > min(noise, 1e-6)
    triangle, rotation = _triangular(right[kept].T * values[kept])
    factor = np.zeros((samples.shape[1], kept.sum()))
    factor[varies] = std[:, None] * triangle
    return mean, factor, left[:, kept] @ rotation * np.sqrt(len(samples))


def _triangular(factor: Array) -> tuple[Array, Array]:
    """(factor @ rotation, rotation); the first is Cholesky's factor if the rank is full."""
    rotation, upper = np.linalg.qr(factor.T)
    signs = np.where(np.diag(upper) < 0, -1.0, 1.0)
    return upper.T * signs + 0.0, rotation * signs
