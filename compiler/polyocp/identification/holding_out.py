"""Which rows the fit is kept from, so that they can test it."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import linalg

from polyocp.identification.fitting.ahead import Test
from polyocp.identification.fitting.records import Record, stacked
from polyocp.uncertainty.checks import Array

_HELD_OUT = 0.3
_SHORT = 100  # rows
# Of the log's variance, in the combination of inputs of which the fitted rows have least.
_ENOUGH_MOVEMENT = 0.1


def hold_out(records: list[Record]) -> tuple[list[Record], list[Test]]:
    """The end of each record. Where an input moves only there, the ends of several parts of it."""
    whole, splits = _input_covariance(records), []
    for count in range(1, 7):
        fitted, tests = _ends([part for record in records for part in _parts(record, count)])
        movement = linalg.eigvalsh(_input_covariance(fitted), whole)[0]
        if movement >= _ENOUGH_MOVEMENT:
            return fitted, tests
        splits.append((round(movement, 3), fitted, tests))
    return max(splits, key=lambda split: split[0])[1:]


def _input_covariance(records: list[Record]) -> Array:
    return np.atleast_2d(np.cov(stacked(records)[:, : records[0].u.shape[1]].T))


def _parts(record: Record, count: int) -> list[Record]:
    cuts = np.linspace(0, len(record), 1 + min(count, max(len(record) // _SHORT, 1))).astype(int)
    return [record[start:end] for start, end in pairwise(cuts)]


def _ends(records: list[Record]) -> tuple[list[Record], list[Test]]:
    """The end of each record, so that every experiment informs the fit and is tested. Where the
    records are too short to share, the last ones whole."""
    lengths = np.array([len(record) for record in records])
    kept = np.ceil((1 - _HELD_OUT) * lengths).astype(int)
    if np.median(lengths) < _SHORT:
        before = np.cumsum(lengths) - lengths
        kept = np.clip(math.ceil((1 - _HELD_OUT) * lengths.sum()) - before, 0, lengths)
    pairs = list(zip(records, kept.tolist(), strict=True))
    fitted = [record[:count] for record, count in pairs if count > 10]
    return fitted, [(record, count) for record, count in pairs if count < len(record)]
