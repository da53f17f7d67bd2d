"""The unit of a column of times, from its header or from its numbers."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from polyocp.uncertainty.checks import Array

HOUR, DAY = 3600.0, 86400.0

# The first spelling is the one for messages. A plural's s may follow any of over two letters.
_SPELLINGS = {
    1e-9: "nanosecond ns nsec nano nanosec",
    1e-6: "microsecond us μs usec μsec micro microsec",
    1e-3: "millisecond ms msec milli millisec millisekunden",
    1.0: "second s sec sek sekunde sekunden seconde segundo secondi",
    60.0: "minute min minuten minuto minuti",
    HOUR: "hour h hr hrs std stunde stunden heure hora",
    DAY: "day d tag tage tagen jour dia día giorni",
    7 * DAY: "week wochen",
}
_SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_SECONDS |= {f"{word}s": seconds for word, seconds in _SECONDS.items() if len(word) > 2}
_TIME = re.compile(r"time(stamp)?|zeit(stempel)?|temps|tiempo|tempo|elapsed|epoch|unix(time)?")
_USUAL_STEPS = np.outer([0.1, 1, 60, HOUR], [1, 2, 2.5, 3, 4, 5, 6, 10, 12, 15, 20, 30]).ravel()


def seconds_in(unit: str) -> float | None:
    return _SECONDS.get(unicodedata.normalize("NFKC", unit).casefold().strip())


def _words(header: str) -> list[str]:
    """`timeMs`, `TIMEMS` and `time [ms]` all give time and ms."""
    header = re.sub(r"(?i)[ _]of[ _]day|[ _]since[ _][^(\[]*", " ", header)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^t)(?=[A-Z])", " ", header)
    folded = re.sub(r"[μµ]", "u", spaced.casefold())
    return re.findall(r"[^\W\d_]+", _TIME.sub(r" \g<0> ", folded))


def stated_unit(header: str) -> float | None:
    """In seconds. A unit with a factor, as in `time (10 ms)`, counts that many times."""
    words = _words(header)
    unit = next((_SECONDS[word] for word in reversed(words) if word in _SECONDS), None)
    factor = re.search(r"[(\[][x×*]? ?(\d+(?:\.\d+)?) ?[^\W\d]+[)\]]", header)
    return unit and unit * (float(factor[1]) if factor else 1)


def suggests_time(header: str) -> bool:
    """As `sampling_time`, `millis` and `t_ms` do."""
    words = _words(header)
    only_units = all(word in _SECONDS or word in ("t", "ts") for word in words)
    if words[:2] in (["last", "changed"], ["last", "updated"]):  # Home Assistant
        return True
    return any(map(_TIME.fullmatch, words)) or (only_units and len("".join(words)) > 1)


def to_seconds(values: Array, header: str, given: float | None, notes: list[str]) -> Array:
    """From any origin. Each conversion and each assumption is noted."""
    distinct = np.unique(values[np.isfinite(values)])
    typical = distinct[len(distinct) // 2] if len(distinct) else 0.0
    unit, overrule = given or stated_unit(header), "time_unit= (--time-unit)"
    epochs = [step for step in (1e-3, 1e-6, 1e-9) if 5e8 < typical * step < 4e9]
    if unit:
        if unit != 1:
            notes.append(f"The time is in {_name(unit)}, and was converted to seconds.")
    elif epochs:
        unit = epochs[0]
        notes.append(f"The time was read as {_name(unit)} since 1970. {overrule} overrules that.")
    elif 25_000 < typical < 75_000 and _counts_days(distinct, header):
        unit = DAY
        notes.append(f"The time was read as a spreadsheet's days. {overrule} overrules that.")
    else:
        unit = 1.0
        notes.append(f"The time states no known unit, so seconds were assumed. See {overrule}.")
    seconds = (values - typical) * unit
    return np.round(seconds, 3) if unit >= DAY else seconds


def _name(unit: float) -> str:
    return f"{_SPELLINGS[unit].split()[0]}s" if unit in _SPELLINGS else f"units of {unit:g} s"


def _counts_days(distinct: Array, header: str) -> bool:
    """Seconds since midnight are of the same size. But days are odd fractions that make round
    numbers of seconds."""
    steps = np.diff(distinct)
    if not len(steps) or (usual := np.quantile(steps, 0.5, method="lower")) > 1:
        return False
    if re.search(r"(?i)date|datum|serial|excel", header):
        return True
    is_odd = np.abs(steps - steps.round(7)) > 1e-9
    if np.mean(is_odd & (np.abs(steps * DAY - np.round(steps * DAY)) < 0.01)) > 0.5:
        return True
    step = steps[np.abs(steps / usual - 1) < 0.6].mean()
    off = np.abs(step * DAY / _USUAL_STEPS - 1).min()
    return bool(off < min(0.003, 0.2 * abs(float(f"{step:.2g}") / step - 1)))
