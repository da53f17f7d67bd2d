"""Finds the requested columns, and the time, among a table's."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from polyocp.identification.errors import LogError
from polyocp.identification.logs import units
from polyocp.identification.logs.cells import as_numbers, as_text
from polyocp.identification.logs.layout import is_stamp
from polyocp.identification.logs.request import Request, likely_time, matches, position
from polyocp.uncertainty.checks import Array

_HOUR = re.compile(r"(?i)hour([ _]?ending)?|hr|he|stunde")


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]
    values: Array  # a column for each name: NaN in an empty cell, and BAD for a status word
    stamps: pd.Series | None  # as they were written, by row number
    time_name: str = ""  # with its unit, if it has one
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    own_times: bool = False  # each row belongs to one signal


def first_cells(frame: pd.DataFrame) -> list[str]:
    top = frame.head(20)
    return [next(filter(None, as_text(top.iloc[:, k])), "") for k in range(top.shape[1])]


def time_columns(
    headers: list[str], frame: pd.DataFrame, taken: list[int], request: Request
) -> tuple[int | None, int | None]:
    """The column of the time, and that of the day if it has one of its own."""
    firsts = first_cells(frame)
    dated = [k for k, cell in enumerate(firsts) if is_stamp(cell) and k not in taken]
    time = likely_time(headers, taken) if request.time is None else position(request.time, headers)
    if time is None:
        hinted = (
            k for k, name in enumerate(headers) if k not in taken and units.suggests_time(name)
        )
        time = dated[0] if dated else next((k for k in hinted if _rises(frame.iloc[:, k])), None)
    clocks = [k for k in dated if re.match(r"\d{1,2}:", firsts[k])]
    clocks = clocks or [k for k, h in enumerate(headers) if _HOUR.fullmatch(h) and k not in taken]
    days = [k for k in dated if not re.search(r"\d:\d", firsts[k]) or _only_days(frame.iloc[:, k])]
    if len(clocks) == 1 and len(days) == 1 and time in (*clocks, *days) and clocks != days:
        return clocks[0], days[0]
    return time, None


def _rises(column: pd.Series) -> bool:
    """Unlike a column that holds the hour of the day, or the sample time."""
    text = as_text(column.head(10_000)).str.replace(",", ".")
    steps = np.diff(pd.to_numeric(text, errors="coerce").dropna())
    return bool(np.sum(steps > 0) > max(len(steps) / 10, 100 * np.sum(steps < 0)))


def _only_days(column: pd.Series) -> bool:
    return bool(as_text(column.head(20)).str.endswith(" 00:00:00").all())


def stamps_of(frame: pd.DataFrame, time: int, date: int | None) -> pd.Series:
    if date is None:
        return frame.iloc[:, time]
    days = as_text(frame.iloc[:, date]).str.removesuffix(" 00:00:00")
    clocks = as_text(frame.iloc[:, time]).str.replace(r"^(\d\d?)(?:\.0)?$", r"\1:00", regex=True)
    return days + " " + clocks


def chosen(
    headers: list[str],
    unit_row: list[str],
    chunks: Iterable[pd.DataFrame],
    request: Request,
    decimal: str | None,
) -> Table:
    """From a table with a column for each signal."""
    signals = [position(column, headers) for column in request.signals]
    names = tuple(
        column
        if isinstance(column, str) and column and matches(column, headers)
        else headers[place] or f"column {place}"
        for column, place in zip(request.signals, signals, strict=True)
    )
    values: list[Array] = []
    stamps, time, date, own = [], None, None, list[int]()
    for chunk in chunks:
        if not values:
            time, date = time_columns(headers, chunk, signals, request)
            for place in signals:
                if [*signals, time].count(place) > 1:
                    raise LogError(f"the column {names[signals.index(place)]!r} is named twice")
            own = (
                []
                if time is None or date is not None
                else _own_times(headers, chunk, signals, time)
            )
        first = chunk.iloc[:, signals[0]]
        if first.dtype.kind not in "biuf":  # a header again, where files were joined
            chunk = chunk[as_text(first) != (headers[signals[0]] or None)]
        pairs = zip(signals, names, strict=True)
        table = np.column_stack([as_numbers(chunk.iloc[:, k], name, decimal) for k, name in pairs])
        values += [np.where(np.equal(own, k), table, np.nan) for k in set(own)] or [table]
        if time is not None:
            stamps += [stamps_of(chunk, k, date) for k in set(own) or [time]]
    if not values:
        raise LogError("too few rows: there are no numbers below the header")
    if time is None:
        return Table(names, np.vstack(values), None)
    name = f"{headers[time]} {unit_row[time]}".strip()
    notes = ["Each signal was read with the column of times on its left."] if own else []
    return Table(names, np.vstack(values), pd.concat(stamps), name, decimal, notes, bool(own))


def _own_times(headers: list[str], chunk: pd.DataFrame, signals: list[int], time: int) -> list[int]:
    """For each signal its column of times, in a trend's export of pairs of time and value."""
    firsts = first_cells(chunk)

    def is_like_the_time(k: int) -> bool:
        if is_stamp(firsts[time]):
            return is_stamp(firsts[k])
        return units.suggests_time(headers[k]) and _rises(chunk.iloc[:, k])

    own = [place - 1 for place in signals]
    if time not in own and not is_like_the_time(time):
        return []
    if min(own) < 0 or set(own) & set(signals) or not all(map(is_like_the_time, own)):
        return []
    return [] if all(chunk.iloc[:, k].equals(chunk.iloc[:, time]) for k in own) else own
