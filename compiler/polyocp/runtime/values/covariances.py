"""Factors of covariances and weights, and the laws of W under another covariance."""

from __future__ import annotations

import numpy as np

from ..kalman import correct
from .value import Description

# A user's arithmetic, perhaps in single precision, leaves errors of this size in a correlation.
_ROUNDING = 1e-6


def semidefinite_root(field: str, matrices: np.ndarray) -> np.ndarray:
    """A factor of a matrix, or of each in a stack. The checks ignore units."""
    std = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    divisors = np.where(std > 0, std, 1)
    correlation = matrices / divisors[..., None, :] / divisors[..., None]
    mirrored = correlation.swapaxes(-1, -2)
    if np.abs(correlation - mirrored).max() > _ROUNDING:
        raise ValueError(f"{field} must be symmetric")
    values, vectors = np.linalg.eigh((correlation + mirrored) / 2)
    if values.min() < -_ROUNDING or matrices[std == 0].any():
        raise ValueError(f"{field} must be positive semidefinite, but has a negative eigenvalue")
    values[values < 8 * std.shape[-1] * np.finfo(float).eps] = 0
    return std[..., None] * ((vectors * np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2))


def whiten(spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`spread` as Cholesky's square factor times unit rows, and which of those are not zero."""
    parts = correct(np.zeros((0, spread.shape[1])), np.zeros((len(spread), 0)), spread)
    return parts.root, parts.innovations, np.diag(parts.root) > 0


def cholesky(covariances: np.ndarray) -> list[np.ndarray]:
    """Of each in a stack. A singular one has columns of zeros."""
    return [whiten(root)[0] for root in semidefinite_root("w_cov", covariances)]


def laws_of_w(description: Description) -> list[np.ndarray]:
    """The coefficients of each W(k)."""
    laws = [np.array(law["coefficients"]) for law in description["laws"]]
    return [laws[number] for number in description["blocks"][1:]]


def check_components(description: Description, w_cov: np.ndarray) -> None:
    for law, root in zip(laws_of_w(description), cholesky(w_cov), strict=True):
        for j in np.flatnonzero((np.diag(root) > 0) & ~whiten(law[:, 1:])[2]):
            raise ValueError(
                f"w_cov gives component {j} a spread of its own, which the spec's w does not. "
                "The spec's law says what shape it has, so give it a typical spread there."
            )


def rescaled_laws(laws: list[np.ndarray], w_cov: np.ndarray) -> list[np.ndarray]:
    """Each step's coefficients with that covariance. The whitened components keep their laws."""
    roots = cholesky(np.broadcast_to(w_cov, (len(laws), *w_cov.shape[-2:])))
    pairs = zip(laws, roots, strict=True)
    return [np.hstack([law[:, :1], root @ whiten(law[:, 1:])[1]]) for law, root in pairs]
