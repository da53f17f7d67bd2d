"""The time is read in its unit, or the report says what was assumed."""

import numpy as np
import pandas as pd
import pytest

from polyocp.identification import LogError
from tests.support.logged import BODY, CLEAN, ROWS, assert_clean, read

HEADERS = {
    1e-9: ["time_ns"],
    1e-6: ["time_us", "Time (µs)", "micros", "t/μs"],
    1e-3: ["timeMs", "millis", "TIMEMS", "elapsed_msec", "t_ms", "Time, milliseconds"],
    1e-2: ["time (10 ms)"],
    1: ["Time (sec)", "seconds", "time_s", "Zeit in Sekunden", "Time of day [s]"],
    60: ["minutes", "Time [min.]", "Run time (mins)"],
    3600: ["Time [hour]", "time_h", "Zeit [Std]", "hours since start"],
    86400: ["Time (day)", "time_d", "Days"],
}


def timed(times, header="time"):
    return CLEAN.assign(time=times).rename(columns={"time": header})


@pytest.mark.parametrize(("unit", "header"), [(u, h) for u in HEADERS for h in HEADERS[u]])
def test_a_unit_in_the_header(unit, header):
    log = read(timed(CLEAN.time / unit, header), time=None)
    assert_clean(log)
    assert "assumed" not in " ".join(log.notes)


def test_a_unit_below_the_header(saved):
    log = read(saved("time,valve,level\n[hour],%,m\n" + BODY))
    assert log.dt == 600 * 3600


@pytest.mark.parametrize("header", ["time", "sampling_time", "Time (ticks)", "Time [m]"])
def test_assumed_seconds_are_noted_and_can_be_overruled(header):
    assert "seconds were assumed" in " ".join(read(timed(CLEAN.time, header), time=None).notes)
    log = read(timed(CLEAN.time / 60, header), time=None, time_unit="min")
    assert_clean(log)
    assert "assumed" not in " ".join(log.notes)


def test_the_option_overrules_the_header_and_is_checked():
    assert_clean(read(timed(CLEAN.time, "time (ms)"), time_unit="seconds"))
    with pytest.raises(LogError, match=r"time_unit must be one of.*'m'"):
        read(CLEAN, time_unit="m")


@pytest.mark.parametrize("step", [1, 10, 60, 600, 3600])
@pytest.mark.parametrize("digits", [6, 12])
def test_a_spreadsheets_days(step, digits):
    log = read(timed(np.round(45_678.3 + step * np.arange(ROWS) / 86_400, digits)))
    assert log.dt == step
    assert "spreadsheet's days" in " ".join(log.notes)


@pytest.mark.parametrize("step", [0.001, 0.0125, 0.1, 0.25, 2])
def test_seconds_since_midnight_are_not_days(step):
    assert read(timed(45_678 + step * np.arange(ROWS))).dt == step


@pytest.mark.parametrize("unit", [1e-3, 1e-6, 1e-9])
def test_an_epoch(unit):
    log = read(timed(((1.7e9 + CLEAN.time) / unit).astype("int64"), "ts"), time=None)
    assert_clean(log)
    assert "since 1970" in " ".join(log.notes)


def test_the_hour_of_the_day_is_not_the_time():
    assert "No time column" in read(timed(np.arange(ROWS) % 24, "hour"), time=None).notes[0]


@pytest.mark.parametrize(
    "form", [" {0:%m/%d}  {1}:00", "{0:%Y-%m-%d}T{1}:00Z", "{0:%d.%m.%Y} {1}", "{1}"]
)
@pytest.mark.parametrize("start", ["2025-01-31 12:00", "2024-02-28 22:00"])
def test_hour_24(form, start):
    stamps = []
    for moment in pd.date_range(start, periods=ROWS, freq="10min"):
        day = (moment - pd.Timedelta("1s")).normalize()
        hours, minutes = divmod((moment - day) // pd.Timedelta("1min"), 60)
        stamps.append(form.format(day, f"{hours:02}:{minutes:02}"))
    assert_clean(read(timed(stamps)))


def test_a_date_beside_an_hour_from_1_to_24():
    days = [f"2025-03-{1 + k // 24:02}" for k in range(ROWS)]
    log = read(timed(days, "Date").assign(Hour=1 + np.arange(ROWS) % 24), time=None)
    assert (log.dt, [len(record) for record in log.records]) == (3600, [ROWS])
