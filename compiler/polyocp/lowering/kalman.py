"""The Kalman filter's covariances, as factors: one step of them, and the steady state."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from polyocp.lowering.stagewise import Array
from polyocp.lowering.unconstrained import triangle
from polyocp.problem import SpecError
from polyocp.problem.plant.subspaces import slow_modes
from polyocp.runtime.kalman import Correction, correct

_NEWTON_STEPS, _DOUBLINGS = 80, 44
# An error this small, beside its state's typical size, is what is left of none at all.
_NOTHING = 1e-20
# Of the powers of a transition matrix, in typical sizes.
_HUMP, _DIVERGED = 1e4, 1e30


def narrow(factor: Array) -> Array:
    """A factor of the same covariance that is no wider than it is high."""
    factor = factor[:, factor.any(axis=0)]
    return triangle(factor.T).T if factor.shape[1] > len(factor) else factor


def square(factor: Array) -> Array:
    factor = narrow(factor)
    return np.pad(factor, [(0, 0), (0, len(factor) - factor.shape[1])])


def advance(error: Array, A: Array, noise: Array, C: Array, sensor_noise: Array) -> Correction:
    """Predicts the error one step on, and corrects it with that step's readings."""
    prior = np.hstack([A @ error, noise, np.zeros((len(A), sensor_noise.shape[1]))])
    noise_of_readings = np.pad(sensor_noise, [(0, 0), (prior.shape[1] - sensor_noise.shape[1], 0)])
    correction = correct(prior, C, noise_of_readings)
    return correction._replace(error=square(correction.error))


def steady_state(A: Array, noise: Array, C: Array, sensor_noise: Array, unit: Array) -> Correction:
    """By Newton's method from a stabilising gain. `unit` is each state's typical size.

    Unlike scipy's solver by itself, that copes with exact sensors and with modes free of noise.
    """
    error, correction = np.zeros_like(A), None
    if not noise.any() and np.abs(np.linalg.eigvals(A)).max() <= 1:  # the error dies out
        return advance(error, A, noise, C, sensor_noise)
    unit = np.maximum(unit, np.linalg.norm(noise, axis=1))
    gain = _stabilising_gain(A, C, unit)
    for _ in range(_NEWTON_STEPS):
        kept = np.eye(len(A)) - gain @ C
        before, entering = np.linalg.norm(error, axis=1), [kept @ noise, gain @ sensor_noise]
        settled = _settled(kept @ A, np.hstack(entering), np.maximum(unit, before))
        if settled is None:  # the gain tends to zero on a mode that nothing disturbs
            break
        correction = advance(settled, A, noise, C, sensor_noise)
        gain, error = correction.gain, correction.error
        sizes = np.linalg.norm(error, axis=1)
        if (np.abs(sizes - before) <= 1e-13 * sizes + 1e-30 * unit).all():
            break
    if correction is None:
        raise SpecError("The plant is barely detectable: the filter's error does not settle")
    error[np.linalg.norm(error, axis=1) < _NOTHING * unit] = 0
    return advance(error, A, noise, C, sensor_noise)


def _stabilising_gain(A: Array, C: Array, unit: Array) -> Array:
    A, C = A * unit / unit[:, None], C * unit
    lengths = np.linalg.norm(C, axis=1)
    lengths[lengths == 0] = 1
    C = C / lengths[:, None]
    try:
        gain = _gain_for_unit_noise(A, C)
    except (ValueError, np.linalg.LinAlgError):
        # Among many slow lags that equation is ill-conditioned, but their modes need no gain.
        T, Z = slow_modes(A)
        try:
            gain = Z @ _gain_for_unit_noise(T, C @ Z)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise SpecError(f"The plant is barely detectable from its sensors: {error}") from None
    return unit[:, None] * gain / lengths


def _gain_for_unit_noise(A: Array, C: Array) -> Array:
    if not len(A):
        return C.T
    P = linalg.solve_discrete_are(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
    return np.asarray(np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T)


def _settled(transition: Array, entering: Array, unit: Array) -> Array | None:
    """A factor of Σ Φᵏ E Eᵀ Φᵏᵀ. None if that does not converge.

    The plant's own states keep its exact zeros. But where the powers of Φ grow much before they
    decay, squaring them moves the poles, unless Φ is triangular.
    """
    transition, entering = transition * unit / unit[:, None], entering / unit[:, None]
    if (factor := _doubled(transition, entering, _HUMP)) is not None:
        return unit[:, None] * factor
    triangular, rotation = linalg.schur(transition)
    factor = _doubled(triangular, rotation.T @ entering, _DIVERGED)
    return None if factor is None else unit[:, None] * rotation @ factor


def _doubled(transition: Array, entering: Array, largest: float) -> Array | None:
    factor = square(entering)
    for _ in range(_DOUBLINGS):
        if not (np.abs(transition) < largest).all():
            return None
        later, transition = transition @ factor, transition @ transition
        sizes = np.linalg.norm(factor, axis=1)
        if (np.linalg.norm(later, axis=1) <= 1e-9 * sizes + 1e-30).all():
            return factor
        factor = square(np.hstack([factor, later]))
    return None
