"""ARX models as predictors: by least squares, or long and regularised, and then reduced.

The prediction-error fit assumes that the plant is linear and of low order. Where it is neither, an
ARX model often predicts better.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from polyocp.identification.fitting.predictor import NOISE_FLOOR, Predictor
from polyocp.identification.fitting.records import Record, excerpt
from polyocp.identification.fitting.regression import longest_past, regress, windows
from polyocp.uncertainty.checks import Array

_MOST_LAGS = 30
_MOST_COEFFICIENTS = 400  # for each output
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Arx:
    """ŷ(k) = constant + Σ coefficients[j] z(k − 1 − j), where z is u beside y."""

    coefficients: Array  # shape (lags, outputs, inputs + outputs)
    constant: Array

    def innovations(self, record: Record) -> Array:
        """Before a record's first row, that row stands in."""
        lags = len(self.coefficients)
        table = np.pad(np.hstack([record.u, record.y]), [(lags, 0), (0, 0)], "edge")
        terms = (table[lags - 1 - j : -1 - j] @ part.T for j, part in enumerate(self.coefficients))
        return record.y - self.constant - sum(terms)

    def responses(self, horizon: int) -> Array:
        """What an innovation adds to the outputs 0, 1, … steps later."""
        ny = len(self.constant)
        responses, feedback = [np.eye(ny)], self.coefficients[:, :, -ny:]
        for _ in range(horizon - 1):
            responses.append(sum(map(np.matmul, feedback, reversed(responses))))
        return np.array(responses)


class Regression:
    """The ARX models of some records, and their reduction to state space."""

    def __init__(self, records: list[Record]) -> None:
        self._records = [replace(r, rest=None) for r in excerpt(records, _MOST_ROWS, _MOST_ROWS)]
        self._nu, self._ny = records[0].u.shape[1], records[0].y.shape[1]
        self._width = self._nu + self._ny
        most = min(_MOST_LAGS, _MOST_COEFFICIENTS // self._width)
        self.most_lags = longest_past(self._records, most, rows_each=2)

    @cached_property
    def _longest_products(self) -> Array:
        return _products(windows(self._records, self.most_lags))

    def _moments(self, lags: int) -> tuple[int, Array, Array]:
        """The count, mean and covariance of z(k), z(k − 1), …, z(k − lags)."""
        size = 1 + (lags + 1) * self._width
        products = self._longest_products[:size, :size]
        # With fewer lags, more of each record's first rows have their whole past.
        starts = [record[: self.most_lags] for record in self._records]
        if max(map(len, starts)) > lags:
            products = products + _products(windows(starts, lags))
        rows = products[0, 0]
        mean = products[0, 1:] / rows
        return int(rows), mean, products[1:, 1:] / rows - np.outer(mean, mean)

    def fit(self, lags: int | None) -> Arx:
        """By least squares with so many lags. For None, with the most lags and regularised."""
        count, past = lags or self.most_lags, slice(self._width, None)
        rows, mean, covariance = self._moments(count)
        outputs = slice(self._nu, self._width)
        if lags:
            flat = regress(covariance[past, past], covariance[past, outputs])
        else:
            flat = np.array([self._regularised(rows, covariance, o) for o in range(self._ny)])
        coefficients = flat.reshape(self._ny, count, -1).transpose(1, 0, 2)
        return Arx(coefficients, mean[outputs] - flat @ mean[past])

    def _regularised(self, rows: int, covariance: Array, output: int) -> Array:
        """The posterior mean under a prior of smooth coefficients that decay: the TC kernel.

        The inputs, the output itself and the other outputs each have a size and a rate of decay,
        which maximise the marginal likelihood.
        """
        width, own = self._width, self._nu + output
        lag, column = np.divmod(np.arange(self.most_lags * width), width)
        # In that prior, the differences between successive coefficients are independent.
        summed = 1.0 * ((lag[:, None] <= lag) & (column[:, None] == column))
        gram = rows * summed.T @ covariance[width:, width:] @ summed
        right = rows * summed.T @ covariance[width:, own]
        groups = np.eye(3)[np.where(column < self._nu, 0, np.where(column == own, 1, 2))]
        to_log_variance = np.hstack([groups, -groups * lag[:, None] / 5])

        def posterior(prior: Array) -> tuple[Array, float, Array]:
            """Its mean, −2 log of the marginal likelihood, and the gradient of that."""
            std = np.exp(to_log_variance @ prior / 2)
            root = linalg.cholesky(gram * np.outer(std, std) + np.eye(len(std)), lower=True)
            inverse = linalg.lapack.dtrtri(root, lower=True)[0]
            mean = inverse.T @ (inverse @ (std * right))
            variance = max(covariance[own, own] - mean @ (std * right) / rows, NOISE_FLOOR)
            slope = 1 - np.sum(inverse**2, axis=0) - mean**2 / variance
            misfit = rows * np.log(variance) + 2 * np.log(np.diag(root)).sum()
            return std * mean, misfit, to_log_variance.T @ slope

        best = optimize.minimize(
            lambda prior: posterior(prior)[1:],
            np.repeat([0.0, 1.0], 3),
            jac=True,
            bounds=[(-15, 14)] * 3 + [(0.1, 15)] * 3,
            options={"maxiter": 40, "ftol": 1e-6},
        )
        return summed @ posterior(best.x)[0]

    def truncations(self, arx: Arx, most: int) -> list[Predictor]:
        """Of the orders 1 to `most`, by balanced truncation with the log's own covariance.

        Block j of the full state is what the past adds to ŷ(k + j), so F is a shift, and every
        truncation is stable.
        """
        lags, ny, width = arx.coefficients.shape
        _, mean, covariance = self._moments(lags)
        padded = np.concatenate([arx.coefficients, np.zeros_like(arx.coefficients)])
        hankel = np.vstack([np.hstack(list(padded[j : j + lags])) for j in range(lags)])
        spread = hankel @ covariance[width:, width:] @ hankel.T
        directions = np.linalg.eigh(spread)[1][:, ::-1]
        F = directions.T @ np.eye(lags * ny, k=ny) @ directions
        G, C = directions.T @ hankel[:, :width], directions[:ny]
        level = arx.constant + hankel[:ny] @ mean[width:]
        found = []
        for n in range(1, min(most, len(F)) + 1):
            # The constant keeps the mean prediction.
            state = np.linalg.lstsq(C[:, :n], level, rcond=1e-6)[0]
            constant = state - F[:n, :n] @ state - G[:n] @ mean[:width]
            found.append(Predictor(F[:n, :n], np.column_stack([G[:n], constant]), C[:, :n]))
        return found


def _products(lags: Array) -> Array:
    table = np.column_stack([np.ones(len(lags)), lags.reshape(len(lags), np.prod(lags.shape[1:]))])
    return table.T @ table
