"""Stretches of a log without gaps, and the choice among them where a log is very long."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from polyocp.uncertainty.checks import Array

Delays = tuple[int, ...]

# A rest before a record counts as much as this many rows of it, at most.
REST_ROWS = 100
_MAX_RECORDS = 100


@dataclass(frozen=True)
class Record:
    """One row for each sample. `u` holds the inputs, then the measured disturbances."""

    u: Array
    y: Array
    missing: NDArray[np.bool_]  # the cells of y that were filled in
    scored: NDArray[np.bool_]  # the rows whose prediction error counts
    rest: Array | None = None  # u and y before the first row, if the plant was at rest then

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice) -> Record:
        rest = None if rows.start else self.rest
        return Record(self.u[rows], self.y[rows], self.missing[rows], self.scored[rows], rest)

    def table(self, history: int = REST_ROWS) -> Array:
        """u beside y, after `history` rows of the rest if there was one."""
        table = np.hstack([self.u, self.y])
        return table if self.rest is None else np.vstack([np.tile(self.rest, (history, 1)), table])

    def delayed(self, delays: Delays, lead: int) -> Record:
        """With each input shifted by its dead time. Unless the plant was at rest, the earlier
        inputs are unknown, and the first `lead` rows go."""
        table = self.table(lead)
        columns = [table[lead - d : len(table) - d, i] for i, d in enumerate(delays)]
        return replace(self[lead if self.rest is None else 0 :], u=np.column_stack(columns))


def delayed(records: list[Record], delays: Delays, lead: int | None = None) -> list[Record]:
    lead = max(delays) if lead is None else lead
    return [record.delayed(delays, lead) for record in records if len(record) > lead + 10]


def stacked(records: list[Record]) -> Array:
    return np.vstack([record.table() for record in records])


def scored_rows(records: list[Record]) -> int:
    return sum(int(record.scored.sum()) for record in records)


def excerpt(records: list[Record], rows: int, longest: int) -> list[Record]:
    """About `rows` rows in pieces of at most `longest`, from where the inputs move most."""
    pieces = []
    for record in records:
        cuts = np.linspace(0, len(record), -(-len(record) // longest) + 1).astype(int)
        pieces += [record[start:end] for start, end in pairwise(cuts)]
    nu = records[0].u.shape[1]
    movement = np.array([len(piece) * piece.table()[:, :nu].var(axis=0) for piece in pieces])
    # Each input's liveliest piece comes before any input's second.
    rank = np.argsort(np.argsort(-movement, axis=0, kind="stable"), axis=0).min(axis=1)
    order = np.argsort(rank, kind="stable")[:_MAX_RECORDS]
    lengths = np.array([len(pieces[place]) for place in order])
    return [pieces[place] for place in np.sort(order[np.cumsum(lengths) - lengths < rows])]
