"""Regressions on the past. They show the dead times, and whether a log has anything to teach."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from polyocp.identification.fitting.predictor import NOISE_FLOOR, log_det
from polyocp.identification.fitting.records import REST_ROWS, Delays, Record
from polyocp.uncertainty.checks import Array

MAX_DELAY = 100


def windows(records: list[Record], past: int) -> Array:
    """Shape (rows, 1 + past, inputs + outputs): each scored row, then the ones before it."""
    parts = []
    for record in records:
        table, scored = record.table(past + REST_ROWS), record.scored
        if len(table) > past:
            scored = np.append(np.ones(len(table) - len(record), bool), scored)[past:]
            parts.append(sliding_window_view(table, past + 1, axis=0)[scored, :, ::-1])
    return np.concatenate(parts).transpose(0, 2, 1)


def longest_past(records: list[Record], most: int, rows_each: int) -> int:
    """As many lags as leave `rows_each` rows for each coefficient of a regression."""
    width = records[0].u.shape[1] + records[0].y.shape[1]
    for past in range(most, 1, -1):
        if sum(int(r.scored[past:].sum()) for r in records) >= rows_each * width * past:
            return past
    return 1


def nested_fits(regressors: Array, targets: Array) -> Array:
    """The log-determinant of the residual covariance with the first 0, 1, … regressors."""
    both = np.hstack([regressors, targets])
    both = both - both.mean(axis=0)
    gram, count = both.T @ both / len(both), regressors.shape[1]
    factor = linalg.cholesky(gram + 100 * NOISE_FLOOR * np.eye(len(gram)), lower=True)[count:]
    return np.array([log_det(factor[:, k:] @ factor[:, k:].T) for k in range(count + 1)])


def best_past(records: list[Record]) -> int:
    """The order of the ARX model that Akaike's criterion prefers."""
    most, nu = longest_past(records, 30, rows_each=6), records[0].u.shape[1]
    lags = windows(records, most)
    rows, _, width = lags.shape
    fits = nested_fits(lags[:, 1:].reshape(rows, -1), lags[:, 0, nu:])[width::width]
    return 1 + int(np.argmin(rows * fits + 2 * (width - nu) * width * np.arange(most)))


def dead_times(records: list[Record]) -> tuple[Delays, list[bool]]:
    """For each input, how many of its latest values explain nothing, and whether any value does."""
    nu, ny = records[0].u.shape[1], records[0].y.shape[1]
    most = longest_past(records, min(MAX_DELAY, 600 // nu), rows_each=3)
    lags = windows(records, most)
    own = lags[:, 1 : 1 + max(4, best_past(records) // 2), nu:].reshape(len(lags), -1)
    price = ny * np.log(len(lags))
    delays, acts = [], []
    for i in range(nu):
        others = np.delete(lags[:, 1:, :nu], i, axis=2).reshape(len(lags), -1)
        oldest_first = lags[:, :0:-1, i]
        fits = nested_fits(np.hstack([own, others, oldest_first]), lags[:, 0, nu:])[-most - 1 :]
        gains = -len(lags) * np.diff(fits)[::-1]  # of each lag, given all older ones
        # A step that lasts is seen first through its older lags, so no lag alone need stand out.
        worth = np.cumsum((gains - price / 2)[::-1])[::-1]
        acts.append(gains.max() > 2 * price or gains.sum() > ny * most + 4 * (2 * ny * most) ** 0.5)
        delays.append(int(np.argmax(worth)) if worth.max() > price else 0)
    return tuple(delays), acts


def set_by_feedback_alone(records: list[Record], column: int) -> bool:
    """Whether an input is a fixed linear function of the outputs. The log then shows the inverse
    of the controller as well as it shows the plant."""
    nu = records[0].u.shape[1]
    lags = windows(records, longest_past(records, 4, rows_each=6))
    own, outputs = lags[:, 1:, column], lags[:, :, nu:].reshape(len(lags), -1)
    fits = nested_fits(np.hstack([own, outputs]), lags[:, :1, column])
    return bool(fits[-1] - fits[own.shape[1]] < np.log(1e-3))
