"""A predictor's gains and slowest pole, with the standard errors that its rows leave."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.identification.fitting.predictor import Modes, Predictor, covariance
from polyocp.identification.fitting.records import Record
from polyocp.identification.fitting.refinement import normal_equations, rest_weight
from polyocp.uncertainty.checks import Array

STEADY = 1 + 1e-12  # the point z of the steady-state gain; not 1, for an exact integrator's sake


def gain(predictor: Predictor, z: float = STEADY) -> Array:
    return predictor.C @ np.linalg.solve(z * np.eye(len(predictor.F)) - predictor.A, predictor.B)


def step_responses(A: Array, B: Array, C: Array, steps: int) -> Array:
    """Shape (steps, outputs, inputs). The inputs step in row 0, so that row is zero."""
    modes = Modes(A)
    return np.stack([modes.states(np.tile(push, (steps, 1))) @ C.T for push in B.T], axis=-1)


class StandardErrors:
    """To first order, from the curvature of the likelihood."""

    def __init__(self, predictor: Predictor, records: list[Record], is_arx: bool) -> None:
        self._predictor = predictor
        records = [predictor.filled(record) for record in records]
        noise = covariance(predictor.residuals(records))
        curvature = normal_equations(predictor, records, noise, rest_weight(predictor))[0]
        if is_arx:  # a linear regression, in which G alone is fitted
            in_G = np.pad(np.ones(predictor.G.shape), [(0, 0), (len(predictor.C), 0)])
            fitted = np.append(in_G, np.zeros(predictor.C.size))
        else:
            fitted = np.ones(len(curvature))
        curvature = curvature * np.outer(fitted, fitted)
        scale = np.sqrt(np.diag(curvature).clip(0) + 1e-10 * np.diag(curvature).max() + 1e-300)
        values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
        self._root = vectors * (fitted / scale)[:, None] / np.sqrt(np.abs(values) + 1e-11)

    def of_gain(self, z: float = STEADY) -> Array:
        A, B, C = self._predictor.A, self._predictor.B, self._predictor.C
        inverse = np.linalg.inv(z * np.eye(len(A)) - A)
        columns = list(zip((inverse @ B).T, np.eye(B.shape[1]), strict=True))
        rows = zip(C @ inverse, np.eye(len(C)), strict=True)
        return np.array([[self._of(*row, *column) for column in columns] for row in rows])

    def slowest_pole(self) -> tuple[float, float, Array]:
        """The real pole that is nearest to 1, its standard error, and its residues."""
        A, B, C = self._predictor.A, self._predictor.B, self._predictor.C
        modes = Modes(A)
        place = np.argmin(np.abs(modes.poles - 1))
        left, right = modes.inverse[place].real, modes.vectors[:, place].real
        if modes.poles[place].imag:
            return 0.0, np.inf, np.zeros((len(C), B.shape[1]))
        error = self._of(left, np.zeros(len(C)), right, np.zeros(B.shape[1]))
        return float(modes.poles[place].real), error, np.outer(C @ right, left @ B)

    def _of(self, left: Array, output: Array, right: Array, input: Array) -> float:
        """Of a figure that changes by left·(ΔA right + ΔB input) + output·ΔC right."""
        seen = self._predictor.C @ right
        in_L_and_G = np.outer(left, np.concatenate([seen, input, seen, [0]]))
        in_C: Any = np.outer(output + left @ self._predictor.K, right)
        return float(np.linalg.norm(np.append(in_L_and_G, in_C) @ self._root))
