"""A model's errors several steps ahead, which are the ones that a plan depends on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from polyocp.identification.fitting.records import Delays, Record
from polyocp.uncertainty.checks import Array

Test = tuple[Record, int]  # with its first row that was held out

_MOST_ROWS = 100_000


class Forecaster(Protocol):
    def innovations(self, record: Record) -> Array: ...
    def responses(self, horizon: int) -> Array: ...


def delayed_tests(tests: list[Test], delays: Delays, lead: int | None = None) -> list[Test]:
    lead = max(delays) if lead is None else lead
    shifted = ((r.delayed(delays, lead), len(r) - start) for r, start in tests if len(r) > lead)
    return [(record, len(record) - held_out) for record, held_out in shifted]


def errors_ahead(responses: Array, innovations: Array) -> Iterator[Array]:
    """For 1, 2, … steps ahead, the error in each row from len(responses) − 1 on."""
    first, total = len(responses) - 1, 0.0
    for age, response in enumerate(responses):
        yield (total := total + innovations[first - age : len(innovations) - age] @ response.T)


def held_out_errors(model: Forecaster, tests: list[Test], horizon: int, settling: int) -> Array:
    """Shape (steps, rows, outputs). No prediction starts in a record's first `settling` rows."""
    responses, first = model.responses(horizon), horizon - 1
    parts = [np.zeros((horizon, 0, responses.shape[1]))]
    stride = 1 + sum(len(record) - start for record, start in tests) // _MOST_ROWS
    for record, start in tests:
        rows = np.flatnonzero(record.scored)
        rows = rows[rows >= max(start, first + settling)][::stride] - first
        if len(rows):
            innovations = model.innovations(record)[rows[0] :]
            steps = errors_ahead(responses, innovations)
            parts.append(np.array([errors[rows - rows[0]] for errors in steps]))
    return np.concatenate(parts, axis=1)
