"""Step tests: inputs that move one way only, and plants that start at rest.

A response to one early step looks just like the decay of an unknown initial state. So a step test
shows the gain only if the fit knows that the plant was at rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyocp.identification.fitting.records import Record, stacked
from polyocp.uncertainty.checks import Array

# Shares of an input's range.
_MOVE = 0.1
_REVERSAL = 0.25
_STILL = 0.03  # of an output's range, over the time that its response takes


def rows_after_step(records: list[Record]) -> list[int | None]:
    """For each input, how long the log watches its step. None if it moves both ways."""
    found: list[int | None] = []
    for column, span in enumerate(np.ptp(stacked(records)[:, : records[0].u.shape[1]], axis=0)):
        watched, reverses = 0, False
        for u in (record.table(1)[:, column] for record in records):
            rise, fall = (np.max(v - np.minimum.accumulate(v)) for v in (u, -u))
            reverses |= min(rise, fall) > _REVERSAL * span
            if np.ptp(u) > _MOVE * span:
                watched = max(watched, len(u) - int(np.argmax(np.abs(u - u[0]) > np.ptp(u) / 2)))
        # Many short stretches of a lively input may each move one way by chance.
        found.append(None if reverses or len(records) > 10 else watched)
    return found


def with_stated_rest(record: Record, before: Array) -> Record:
    """`before` has a value for each input, or NaN where that is the first row's."""
    inputs = np.where(np.isnan(before), record.u[0, : len(before)], before)
    table = np.vstack([inputs, record.u[:, : len(before)]])
    rest = _rest(record, _first_move(table, np.ptp(table, axis=0)) - 1)
    return replace(record, rest=np.append(inputs, rest[len(inputs) :]))


def with_found_rest(
    records: list[Record], nu: int, notes: list[str], doubts: list[str]
) -> list[Record]:
    """Takes a flat baseline for rest, if some input has no later move to learn from."""
    spans = np.ptp(stacked(records)[:, :nu], axis=0)
    late = np.max([np.ptp(r.u[len(r) // 4 :, :nu], axis=0) for r in records], axis=0)
    stepped = rows_after_step(records)[:nu]
    if (late > _REVERSAL * spans).all() and not any(stepped):
        return records
    found = []
    for record in records:
        baseline = _first_move(record.u[:, :nu], spans)
        if record.rest is None and baseline < len(record):
            if _is_flat(record.y, baseline):
                record = replace(record, rest=_rest(record, baseline))
                notes.append(
                    f"The plant was taken to be at rest before the move in row {baseline}."
                )
            elif baseline < len(record) / 10 and any(stepped):
                doubts.append(
                    "The outputs already move before the step, so the log cannot settle the gain. "
                    "Wait for the plant to come to rest, or log for longer before the step."
                )
        found.append(record)
    return found


def _first_move(u: Array, spans: Array) -> int:
    moved = (np.abs(u - u[0]) > _MOVE * spans).any(axis=1)
    return int(np.argmax(np.append(moved, True)))


def _rest(record: Record, baseline: int) -> Array:
    """The reading in the row of the first move is still one at rest."""
    return np.append(record.u[: max(baseline, 1)].mean(axis=0), record.y[: baseline + 1].mean(0))


def _is_flat(y: Array, baseline: int) -> bool:
    """Whether the baseline's slope is within the noise, or too small to matter."""
    time = np.arange(baseline + 1) - baseline / 2
    slope = np.abs(time @ y[: baseline + 1]) / (time @ time)
    noise = np.diff(y, 2, axis=0).std(axis=0) / np.sqrt(6)
    response = np.abs(y[baseline:] - y[baseline])
    rise_time = 1 + np.argmax(response >= 0.63 * response.max(axis=0), axis=0)
    harmless = slope * rise_time < _STILL * np.ptp(y, axis=0)
    return bool((harmless | (slope < 4 * noise / np.sqrt(time @ time))).all())
