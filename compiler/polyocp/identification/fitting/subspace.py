"""A first predictor of any order, by predictor-based subspace identification.

Unlike N4SID it stays consistent under feedback, as it regresses on the past alone.
"""

from __future__ import annotations

import numpy as np

from polyocp.identification.fitting.predictor import Predictor
from polyocp.identification.fitting.records import Record
from polyocp.identification.fitting.regression import windows
from polyocp.uncertainty.checks import Array


def _regress(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors
    ridge = 1e-11 * np.diag(np.diag(gram) + 1e-9)
    return np.linalg.solve(gram + ridge, regressors.T @ targets).T.astype(float)


class Subspace:
    """The combinations of the last `past` samples that say most about the future."""

    def __init__(self, records: list[Record], past: int) -> None:
        self._nu = records[0].u.shape[1]
        lags = windows(records, past)
        rows, _, width = lags.shape
        mean = lags[:, 0].mean(axis=0)
        self._now = lags[:, 0]
        self._before = (lags[:, 1:] - mean).reshape(rows, -1)
        self._after = (lags[:, :-1] - mean).reshape(rows, -1)
        outputs = self._now[:, self._nu :]
        markov = _regress(np.column_stack([self._before, np.ones(rows)]), outputs)[:, :-1]
        # Block row j is the part of ŷ(k + j) that the samples before k already fix.
        ahead = np.vstack(
            [np.pad(markov[:, j * width :], [(0, 0), (0, j * width)]) for j in range(past)]
        )
        future = self._before @ ahead.T
        values, vectors = np.linalg.eigh(future.T @ future / rows)
        sizes = np.sqrt(np.maximum(values[::-1], 1e-14 * values[-1] + 1e-30))
        self._to_states = vectors[:, ::-1].T @ ahead / sizes[:, None]

    @property
    def highest_order(self) -> int:
        return len(self._to_states)

    def predictor(self, order: int) -> Predictor:
        to_states = self._to_states[:order].T
        states, following = self._before @ to_states, self._after @ to_states
        ones = np.ones((len(states), 1))
        output = _regress(np.hstack([states, ones]), self._now[:, self._nu :])
        C = output[:, :-1]
        # The predictor has no constant in its output, so the states take it on.
        shift = np.linalg.lstsq(C, output[:, -1], rcond=1e-3)[0]
        both = _regress(np.hstack([states + shift, self._now, ones]), following + shift)
        found = Predictor(both[:, :order], both[:, order:], C)
        return (
            found if found.radius < 0.999 else Predictor(0.99 * found.F / found.radius, found.G, C)
        )
