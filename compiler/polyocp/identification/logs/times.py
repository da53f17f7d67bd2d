"""A column of times as seconds: numbers, times of day, or dates."""

from __future__ import annotations

import contextlib
import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from polyocp.identification.errors import LogError
from polyocp.identification.logs.cells import as_numbers, as_text
from polyocp.identification.logs.columns import Table
from polyocp.identification.logs.layout import PACKED_STAMP, is_stamp
from polyocp.identification.logs.request import Request
from polyocp.identification.logs.units import DAY, HOUR, to_seconds
from polyocp.uncertainty.checks import Array

_OFFSETS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_OFFSETS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
_OFFSETS |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11}
# One zone for each rule of summer time that is in wide use.
_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York"]
_ZONES += ["Australia/Sydney", "Pacific/Auckland"]
_MAX_ODD_STAMPS = 20_000
# A workbook's clock past midnight comes as `1 day, 1:00:00`, or as a date at its calendar's start.
_ELAPSED = (
    r"^(?:(\d+) days?,? |((?:1899|190[04])-\d\d-\d\d) )?"
    r"(\d+):(\d\d(?:\.\d+)?)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?$"
)
_DAY_ZERO = {"1899": "1899-12-31", "1900": "1899-12-31", "1904": "1904-01-01"}
_HOUR_24 = r"([ T])24:00((?::00(?:\.0+)?)?(?:$|[^:\d]))"


def seconds(table: Table, request: Request, notes: list[str]) -> Array:
    """From any origin, and NaN where a stamp is missing."""
    stamps = table.stamps
    assert stamps is not None
    if stamps.dtype.kind == "m":
        return stamps.dt.total_seconds().to_numpy()
    if stamps.dtype.kind == "M":
        return _elapsed(stamps, stamps.dt.tz is None, notes)
    top = [cell for cell in as_text(stamps.head(100)) if cell]
    if stamps.dtype.kind in "iuf" or sum(map(is_stamp, top)) <= len(top) / 2:
        values = as_numbers(stamps, table.time_name, table.decimal)
        values[np.isinf(values)] = np.nan
        if not request.time_unit and (dates := _as_digits_of_dates(values)) is not None:
            notes.append("The time was read as the digits of a date, from the year down.")
            return _elapsed(dates, True, notes)
        return to_seconds(values, table.time_name, request.time_unit, notes)
    text = as_text(stamps)
    if re.match(PACKED_STAMP, top[0]):
        text = text.str.replace(PACKED_STAMP, r"\1-\2-\3 \4:\5:\6", regex=True)
    if re.search(r":\d\d [A-Z]+ \d{4}$", top[0]):
        text = text.str.replace(r" ([A-Z]+) (\d{4})$", r" \2 \1", regex=True)
        top = [cell for cell in text.head(100) if cell]
    if re.search(r":\d\d,\d", "".join(top)):
        text = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    if re.match(_ELAPSED, text[text != ""].iloc[0]):
        return _times_of_day(text, notes)
    if re.search(rf"\b({'|'.join(_OFFSETS)})$", top[0]):
        for name in text.str.extract(r"([A-Z]+)$")[0].dropna().unique():
            if name in _OFFSETS:
                text = text.str.replace(rf"\s*{name}$", f" {_OFFSETS[name]:+03}00", regex=True)
    if re.match(r"\d\d?/\d\d? +\d\d?:", top[0]):  # no year, as EnergyPlus writes it
        year = 2024 if text.str.match(r"0?2/29|29/0?2").any() else 2025
        text = text.str.replace(r"^(\d+/\d+) +", rf"\1/{year} ", regex=True)
    written, text = text, text.str.replace(_HOUR_24, r"\g<1>00:00\2", regex=True)
    first = text[text != ""].iloc[0]
    local = not re.search(r":[\d.]+\s*(Z|[-+]\d\d:?(\d\d)?)$", first)
    dates = _dates(text, first, request.day_first, notes)
    return _elapsed(dates + pd.to_timedelta((written != text).astype(int), "D"), local, notes)


def _as_digits_of_dates(values: Array) -> pd.Series | None:
    """20250330003000 is a date if every row's number is one."""
    known = values[np.isfinite(values)]
    if not len(known) or (known % 1).any():
        return None
    for digits in (8, 10, 12, 14):
        if 1990 <= known.min() / 10 ** (digits - 4) <= known.max() / 10 ** (digits - 4) < 2100:
            text = pd.Series(values * 10 ** (14 - digits)).astype("Int64").astype(str)
            dates = _read(text, "%Y%m%d%H%M%S")
            return dates if dates.notna().sum() == len(known) and (known % 100 < 60).all() else None
    return None


def _refuse_unread(text: pd.Series, parsed: pd.Series) -> None:
    if (wrong := parsed.isna() & (text != "")).any():
        raise LogError(
            f"row {text.index[wrong][0]} has {text[wrong].iloc[0]!r:.50} as its time, which is "
            "not a time like those of the other rows"
        )


def _times_of_day(text: pd.Series, notes: list[str]) -> Array:
    found = text.str.extract(_ELAPSED)
    parts = found.iloc[:, 2:].set_axis(range(4), axis=1)
    _refuse_unread(text, parts[0])
    hours, minutes, rest = (parts[k].astype(float).to_numpy() for k in range(3))
    hours = np.where(parts[3].notna(), hours % 12 + 12 * parts[3].isin(["PM", "pm"]), hours)
    dated = {
        day: (pd.Timestamp(day) - pd.Timestamp(_DAY_ZERO[day[:4]])).days
        for day in found[1].dropna().unique()
    }
    days = np.nan_to_num(found[0].astype(float)) + np.nan_to_num(found[1].map(dated).astype(float))
    values, period = DAY * days + HOUR * hours + 60 * minutes + np.nan_to_num(rest), DAY
    if parts[2].isna().all():
        if (minutes % 1 > 0).any():  # a spreadsheet's mm:ss.0
            values, period = values / 60, HOUR
        notes.append(f"The times were read as {'hours' if period == DAY else 'minutes'} first.")
    known = np.isfinite(values)
    if values[known].max() <= period:
        values[known] = np.unwrap(values[known], period=period)
    return values


def _dates(text: pd.Series, first: str, day_first: bool | None, notes: list[str]) -> pd.Series:
    if not re.match(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}", first):
        parsed = _parsed(text, first, day_first=False)
    elif day_first is not None or re.match(r"\d+\.", first):  # with dots, the day comes first
        parsed = _parsed(text, first, day_first is not False)
    else:
        readings = [_parsed(text, first, choice) for choice in (True, False)]
        # The wrong order fails on some dates, or jumps by a month at midnight.
        flaws = [(dates.isna().sum(), dates.max() - dates.min()) for dates in readings]
        if flaws[0] == flaws[1] and not readings[0].equals(readings[1]):
            raise LogError(
                f"the date {first!r} is ambiguous: it may start with the day or with the month. "
                "Say which with day_first=True or False (--day-first or --month-first)"
            )
        month_first = flaws[1] < flaws[0]
        parsed = readings[int(month_first)]
        if flaws[0][0] == flaws[1][0] and flaws[0] != flaws[1]:
            notes.append(
                f"The dates were read with the {'month' if month_first else 'day'} first, as the "
                "other order jumps by months. day_first= (--day-first, --month-first) overrules it."
            )
    _refuse_unread(text, parsed)
    return parsed


def _parsed(text: pd.Series, first: str, day_first: bool) -> pd.Series:
    """In UTC, and NaT where a stamp does not fit."""
    forms = ["ISO8601"]
    if found := re.match(r"\d{1,2}([-/.])\d{1,2}[-/.](\d{2,4})(,? +|T)?", first):
        order = ["%d", "%m"] if day_first else ["%m", "%d"]
        day = found[1].join([*order, "%Y" if len(found[2]) == 4 else "%y"])
        clocks = ["%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%H.%M.%S", "%I:%M:%S %p", "%I:%M %p"]
        clocks += ["%I:%M:%S.%f %p", *(clock + gap + "%z" for clock in clocks for gap in ("", " "))]
        forms = [day, *(day + gap + clock for gap in {found[3] or " ", " "} for clock in clocks)]
    with warnings.catch_warnings(action="ignore"):
        if not found:
            forms += [guess_datetime_format(first) or "ISO8601", "mixed"]
        parsed = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us, UTC]")
        # A log may mix forms, as where it drops the time at midnight or a zero fraction.
        while len(left := text[parsed.isna() & (text != "")]):
            fitting = (f for f in forms if _read(left.iloc[:1], f).notna().all())
            form = next(fitting, None)
            if form is None or (form == "mixed" and len(left) > _MAX_ODD_STAMPS):
                break
            parsed = parsed.fillna(_read(left, form))
    return parsed


def _read(text: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(text, format=form, utc=True, errors="coerce").dt.as_unit("us")


def _elapsed(dates: pd.Series, local: bool, notes: list[str]) -> Array:
    """`local` stamps have no zone, so they jump by an hour when summer time starts or ends."""

    def counted(moments: pd.Series) -> Array:
        return (moments - moments.min()).dt.total_seconds().to_numpy()

    def jumps(values: Array) -> int:
        steps = np.diff(values[np.isfinite(values)])
        usual = np.median(steps) if len(steps) else 0
        return int(np.sum(np.abs(np.abs(steps - usual) - HOUR) < min(abs(usual), HOUR) / 2))

    plain = counted(dates)
    if not local or not (before := jumps(plain)):
        return plain
    direction = 1 if np.nanmedian(np.diff(plain)) > 0 else -1
    for zone in _ZONES:
        with contextlib.suppress(Exception):  # pandas 2 raises pytz's errors, and pandas 3 its own
            naive = dates.dt.tz_localize(None).iloc[::direction]
            corrected = counted(naive.dt.tz_localize(zone, ambiguous="infer"))[::direction]
            if jumps(corrected) < before:
                notes.append(f"The clock changes for summer time, as in {zone}; that was undone.")
                return corrected
    return plain
