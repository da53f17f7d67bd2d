"""Splits the predictor's innovations into process and sensor noise that are independent.

In x(k+1) = A x + K e, y = C x + e, one noise drives both equations. The same readings come from

    x(k+1) = A x + gain·w,    y = C x + w + v

if the spectrum of w's part is the readings' less v's covariance. The readings having the same
spectrum, the Kalman filter of this form is the predictor.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from polyocp.identification.fitting.predictor import Predictor
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.covariance import whiten

# What is called sensor noise is left out of the output's risk, so it errs on the low side.
_SENSOR_SHARE, _DOUBTFUL_SENSOR_SHARE = 0.9, 0.5
_MAX_SAMPLES = 4000
_DRAWS = 100_000


@dataclass(frozen=True)
class Noise:
    """Each noise is its root times a white vector: a row of its samples, or else a normal one."""

    gain: Array
    process_root: Array
    sensor_root: Array
    process_samples: Array | None
    sensor_samples: Array | None

    def scaled(self, scale: Array) -> Noise:
        """For outputs that are `scale`, a column, times as large."""
        roots = scale * self.process_root, scale * self.sensor_root
        return Noise(self.gain / scale.T, *roots, self.process_samples, self.sensor_samples)


def split(predictor: Predictor, innovation: Array, residuals: Array, widening: float) -> Noise:
    """For innovations of covariance `innovation`·widening². The sensors take none of the excess,
    as an error of the model is an error in the true output."""
    sensor = _sensor_covariance(predictor, innovation)
    gain, process, sensor = _spectral_factor(predictor, widening**2 * innovation, sensor)
    roots = linalg.cholesky(process, lower=True), np.sqrt(sensor)
    if _looks_normal(residuals):
        return Noise(gain, *roots, None, None)
    if len(residuals) > _MAX_SAMPLES:
        # Evenly along their sizes, so that the tails keep their share.
        order = np.argsort(np.abs(residuals / residuals.std(axis=0)).max(axis=1))
        places = (np.arange(_MAX_SAMPLES) + 0.5) * len(order) / _MAX_SAMPLES
        residuals = residuals[order[places.astype(int)]]
    white = whiten(residuals)[2]
    if white.shape != residuals.shape:  # outputs that repeat each other
        return Noise(gain, *roots, None, None)
    # An innovation is a sum of many w and v, and so nearer to normal than they are.
    shares = _process_shares(predictor, gain, roots[0], widening**2 * innovation)
    mostly_process = (shares**2).sum(axis=0) > 0.5
    boost = np.where(mostly_process, 1 / np.clip((shares**3).sum(axis=0), 0.5, 1), 1)
    sensor_samples = None if mostly_process.all() else _sharpened(white, 1.0 * ~mostly_process)
    return Noise(gain, *roots, _sharpened(white, boost), sensor_samples)


def _sensor_covariance(predictor: Predictor, innovation: Array) -> Array:
    """A Kalman filter has K Λ = A P Cᵀ and Λ = C P Cᵀ + R, which fixes R."""
    gain = np.linalg.lstsq(predictor.A, predictor.K, rcond=1e-9)[0]
    share = 1 - np.diag(predictor.C @ gain @ innovation) / np.diag(innovation)
    sensor = np.clip(share, 0.01, 1) * np.diag(innovation)
    # R must also stay below the readings' spectrum at every frequency.
    angles = np.append(np.linspace(0, np.pi, 500), np.angle(predictor.modes.poles))
    shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(predictor.F)) - predictor.F
    inverse = np.eye(len(sensor)) - predictor.C @ np.linalg.solve(shifted, predictor.K[None])
    whitened = np.linalg.solve(np.linalg.cholesky(innovation), inverse * np.sqrt(sensor))
    room = min(1.0, np.linalg.norm(whitened, 2, axis=(1, 2)).max() ** -2)
    return np.diag(room * sensor * np.where(share > 1.1, _DOUBTFUL_SENSOR_SHARE, _SENSOR_SHARE))


def _spectral_factor(
    predictor: Predictor, innovation: Array, sensor: Array
) -> tuple[Array, Array, Array]:
    """The gain, and the covariances of w and v."""
    A, C, K = predictor.A, predictor.C, predictor.K
    unit = np.trace(innovation)
    for _ in range(12):
        # In terms of F, the Riccati equation stays well posed for integrating plants.
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            Q, S, R = K @ sensor @ K.T, K @ sensor, innovation - sensor
            P = unit * linalg.solve_discrete_are(
                predictor.F.T, C.T, -(Q + Q.T) / (2 * unit), (R + R.T) / (2 * unit), s=S / unit
            )
            process = C @ P @ C.T + R
            np.linalg.cholesky(process)
            return np.linalg.solve(process, (A @ P @ C.T + K @ innovation).T).T, process, sensor
        sensor = sensor / 2
    return K, innovation, sensor


def _looks_normal(residuals: Array) -> bool:
    """By Jarque and Bera's test, or by being too close for it to matter."""
    if not residuals.std(axis=0).all():
        return True
    departure = stats.skew(residuals) ** 2 + stats.kurtosis(residuals) ** 2 / 4
    return bool((departure < max(6 * 12 / len(residuals), 0.003)).all())


def _process_shares(predictor: Predictor, gain: Array, root: Array, innovation: Array) -> Array:
    """Row j: what each component of w(k − j) adds to its own output's innovation."""
    later = predictor.modes.free_response(predictor.C, 2000) @ (gain - predictor.K) @ root
    own = np.vstack([np.diag(root), np.diagonal(later, axis1=1, axis2=2)])
    return own / np.sqrt(np.diag(innovation))


def _sharpened(white: Array, boost: Array) -> Array:
    """White samples, `boost` times as far from their normal scores."""
    scores = special.ndtri((np.argsort(np.argsort(white, axis=0), axis=0) + 0.5) / len(white))
    return whiten(scores + boost * (white - scores))[2]


def simulated_innovations(predictor: Predictor, noise: Noise) -> Array:
    """What the predictor's errors would be if the noise were as stated."""
    rng = np.random.default_rng(0)
    w, v = (
        (rng.normal(size=(_DRAWS, len(root))) if rows is None else rng.choice(rows, _DRAWS))
        @ root.T
        for root, rows in (
            (noise.process_root, noise.process_samples),
            (noise.sensor_root, noise.sensor_samples),
        )
    )
    error = predictor.modes.states(w @ (noise.gain - predictor.K).T - v @ predictor.K.T)
    return w + v + error @ predictor.C.T
