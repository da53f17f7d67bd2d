"""ARX models with a prior on their coefficients, and their reduction to state space.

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
from polyocp.identification.fitting.regression import longest_past, windows
from polyocp.uncertainty.checks import Array

_MOST_LAGS = 30
_MOST_COEFFICIENTS = 400  # for each output
_MOST_ROWS = 20_000
_DOMINANT = 50  # times the rows' mean leverage
_REWEIGHTINGS = 6
_FLAT_PRIOR = 1e8  # a variance, in units of the noise's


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
        self.most_plain_lags = longest_past(self._records, most, rows_each=6)

    @cached_property
    def _longest_products(self) -> Array:
        """A few rows, such as a hammer test's impact, may have the leverage to decide the whole
        fit, and are where a plant is least linear. Then each row's leverage is bounded."""
        table, weights = _table(windows(self._records, self.most_lags)), 1.0
        for attempt in range(_REWEIGHTINGS):
            products = table.T @ (weights * table)
            inverse = np.linalg.inv(products + 1e-6 * np.eye(len(products)))
            leverage = np.sum(table @ inverse * table, axis=1, keepdims=True)
            if attempt == 0 and leverage.max() < _DOMINANT * leverage.mean():
                break
            weights = np.minimum(1, 2 * np.median(leverage) / leverage)
        return products

    def _moments(self, lags: int) -> tuple[int, Array, Array]:
        """The count, mean and covariance of z(k), z(k − 1), …, z(k − lags)."""
        size = 1 + (lags + 1) * self._width
        products = self._longest_products[:size, :size]
        # With fewer lags, more of each record's first rows have their whole past.
        starts = [record[: self.most_lags] for record in self._records]
        if max(map(len, starts)) > lags:
            table = _table(windows(starts, lags))
            products = products + table.T @ table
        rows = products[0, 0]
        mean = products[0, 1:] / rows
        return int(rows), mean, products[1:, 1:] / rows - np.outer(mean, mean)

    def fit(self, lags: int | None) -> Arx:
        """For None, with the most lags and a prior on all coefficients. Otherwise only the inputs'
        have one: least squares gives a smooth input huge coefficients that cancel."""
        count, width = lags or self.most_lags, self._width
        rows, mean, covariance = self._moments(count)
        gram, right = self._summed(rows * covariance)
        solved = []
        for output, prior in enumerate(self._priors):
            variances = np.vstack([prior[: count - 1], prior[count - 1 :].sum(axis=0)])
            if lags:
                variances[:, self._nu :] = _FLAT_PRIOR
            std = np.sqrt(variances.ravel())
            matrix = gram * np.outer(std, std) + np.eye(len(std))
            solved.append(std * np.linalg.solve(matrix, std * right[:, output]))
        differences = np.reshape(solved, (self._ny, count, width)).transpose(1, 0, 2)
        coefficients = np.cumsum(differences[::-1], axis=0)[::-1]
        explained = np.einsum("jos,js->o", coefficients, mean[width:].reshape(count, width))
        return Arx(coefficients, mean[self._nu : width] - explained)

    def _summed(self, products: Array) -> tuple[Array, Array]:
        """XᵀX and XᵀY, where the unknowns are the differences of successive coefficients."""
        width = self._width
        lag, column = np.divmod(np.arange(len(products) - width), width)
        sums = 1.0 * ((lag[:, None] >= lag) & (column[:, None] == column))
        return sums @ products[width:, width:] @ sums.T, sums @ products[width:, self._nu : width]

    @cached_property
    def _priors(self) -> list[Array]:
        """For each output, the variances of those differences, by lag and signal.

        They decay with the lag, which is the TC kernel. The inputs, the output itself and the
        other outputs each have the size and the rate that maximise the marginal likelihood.
        """
        rows, _, covariance = self._moments(self.most_lags)
        gram, right = self._summed(rows * covariance)
        lag, column = np.divmod(np.arange(len(gram)), self._width)
        priors = []
        for own in range(self._nu, self._width):
            groups = np.eye(3)[np.where(column < self._nu, 0, np.where(column == own, 1, 2))]
            to_logs = np.hstack([groups, -groups * lag[:, None] / 5])
            best = optimize.minimize(
                _evidence,
                np.repeat([0.0, 1.0], 3),
                (to_logs, gram, right[:, own - self._nu], covariance[own, own], rows),
                jac=True,
                bounds=[(-15, 14)] * 3 + [(0.1, 15)] * 3,
                options={"maxiter": 40, "ftol": 1e-6},
            )
            priors.append(np.exp(to_logs @ best.x).reshape(self.most_lags, -1))
        return priors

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
        level = arx.constant + arx.coefficients.sum(axis=0) @ mean[:width]
        found = []
        for n in range(1, min(most, len(F)) + 1):
            # The constant keeps the steady prediction at the signals' means.
            state = np.linalg.lstsq(C[:, :n], level, rcond=1e-6)[0]
            constant = state - F[:n, :n] @ state - G[:n] @ mean[:width]
            found.append(Predictor(F[:n, :n], np.column_stack([G[:n], constant]), C[:, :n]))
        return found


def _evidence(
    parameters: Array, to_logs: Array, gram: Array, right: Array, variance: float, rows: int
) -> tuple[float, Array]:
    """−2 log of the marginal likelihood, and its gradient. `variance` is the output's."""
    std = np.exp(to_logs @ parameters / 2)
    root = linalg.cholesky(gram * np.outer(std, std) + np.eye(len(std)), lower=True)
    inverse = linalg.lapack.dtrtri(root, lower=True)[0]
    mean = inverse.T @ (inverse @ (std * right))
    noise = max(variance - mean @ (std * right) / rows, NOISE_FLOOR)
    slope = 1 - np.sum(inverse**2, axis=0) - mean**2 / noise
    return rows * np.log(noise) + 2 * np.log(np.diag(root)).sum(), to_logs.T @ slope


def _table(lags: Array) -> Array:
    return np.column_stack([np.ones(len(lags)), lags.reshape(len(lags), np.prod(lags.shape[1:]))])
