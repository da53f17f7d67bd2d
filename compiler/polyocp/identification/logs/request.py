"""Which columns the user asks for, and how to find them among a log's."""

from __future__ import annotations

import codecs
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from polyocp.identification.errors import LogError
from polyocp.identification.logs.units import seconds_in
from polyocp.problem.fields import suggestion
from polyocp.uncertainty.checks import positive, real

Column = str | int

MAX_SIGNALS = 40

_BRACKETED_UNIT = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
# Without brackets only a known unit counts, or `level` would find `level_setpoint`.
_BARE_UNIT = re.compile(
    r"(?:\s+in\s+|\s*[/,]\s*|[\s_]+)(%|°?[cfk]|deg\s?[cf]?|[mckμ]?(?:m|s|g|w|v|a|l|pa|bar|wh|n|hz)"
    r"|sec|seconds|min|minutes|h|hr|hours|days|pct|percent|rpm|psi|(?:m3|l|kg|m)/(?:h|s|min))$"
)
_TIME_WORDS = (
    "timestamp",
    "datetime",
    "time",
    "date",
    "t",
    "zeit",
    "elapsed",
    "elapsedtime",
    "xvalue",
)


@dataclass(frozen=True)
class Request:
    inputs: tuple[Column, ...]
    disturbances: tuple[Column, ...]
    outputs: tuple[Column, ...]
    time: Column | None
    dt: float | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    time_unit: float | None  # in seconds
    inputs_before: tuple[float, ...] | None  # NaN where an input was as in the first row

    @staticmethod
    def checked(
        inputs: Any,
        disturbances: Any,
        outputs: Any,
        time: Any,
        dt: Any,
        day_first: bool | None,
        decimal: str | None,
        encoding: str | None,
        time_unit: Any = None,
        inputs_before: Any = None,
    ) -> Request:
        given = {"inputs": inputs, "disturbances": disturbances, "outputs": outputs, "time": time}
        groups = {field: _columns(field, value) for field, value in given.items()}
        for field in ("inputs", "outputs"):
            if not groups[field]:
                raise LogError(f"{field} must name at least one column")
        if len(times := groups.pop("time")) > 1:
            raise LogError(f"time must name one column, not {time!r}")
        if (count := sum(map(len, groups.values()))) > MAX_SIGNALS:
            raise LogError(f"{count} columns are above the limit of {MAX_SIGNALS}")
        if isinstance(dt, bool):
            raise LogError(f"dt must be the sample time, a number such as 0.1, not {dt}")
        if dt is not None:
            dt = positive(dt.total_seconds() if isinstance(dt, timedelta) else dt, "dt")
        if decimal not in (None, ".", ","):
            raise LogError(f"decimal must be '.' or ',', not {decimal!r}")
        try:
            codecs.lookup(encoding or "utf-8")
        except LookupError:
            raise LogError(f"encoding {encoding!r} is unknown: try one such as 'cp1252'") from None
        unit = None if time_unit is None else seconds_in(str(time_unit))
        if time_unit is not None and unit is None:
            raise LogError(
                f"time_unit must be one of 'ns', 'us', 'ms', 's', 'min', 'h' and 'day', not "
                f"{time_unit!r}"
            )
        return Request(
            **groups,
            time=times[0] if times else None,
            dt=dt,
            day_first=day_first,
            decimal=decimal,
            encoding=encoding,
            time_unit=unit,
            inputs_before=_before(inputs_before, groups["inputs"]),
        )

    @property
    def signals(self) -> tuple[Column, ...]:
        return (*self.inputs, *self.disturbances, *self.outputs)

    @property
    def words(self) -> list[str]:
        """The names to look for in a header."""
        return [name for name in (*self.signals, self.time) if isinstance(name, str) and name]


def _columns(field: str, value: Any) -> tuple[Column, ...]:
    if value is None:
        return ()
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for entry in listed:
        if isinstance(entry, bool) or not isinstance(entry, str | numbers.Integral):
            raise LogError(f"{field} must be names or positions of columns, not {entry!r:.60}")
    return tuple(str(entry) if isinstance(entry, str) else int(entry) for entry in listed)


def _before(given: Any, inputs: tuple[Column, ...]) -> tuple[float, ...] | None:
    if given is None:
        return None
    if isinstance(given, Mapping):
        names, values = [str(name) for name in inputs], [math.nan] * len(inputs)
        for name, value in given.items():
            if not (found := matches(str(name), names)):
                raise LogError(
                    f"inputs_before: {name!r} is no input. {suggestion(str(name), names)}"
                )
            values[found[0]] = real(value, "inputs_before")
        return tuple(values)
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(listed) not in (1, len(inputs)):
        raise LogError(f"inputs_before has {len(listed)} values, for {len(inputs)} inputs")
    return tuple(real(value, "inputs_before") for value in listed) * (len(inputs) // len(listed))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_and_unit(header: str) -> tuple[str, str]:
    folded = _folded(header)
    found = _BRACKETED_UNIT.search(folded) or _BARE_UNIT.search(folded)
    return (folded[: found.start()], found[1].strip()) if found and found.start() else (folded, "")


def squeezed(name: str) -> str:
    """The same for all spellings of a name that differ in case and spaces."""
    return re.sub(r"[\s_]+", "", _folded(name))


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that fit best: as written, but for case and spaces, or but for a unit."""
    for form, wanted in (
        (str.strip, name.strip()),
        (squeezed, squeezed(name)),
        (lambda header: squeezed(name_and_unit(header)[0]), squeezed(name)),
    ):
        if found := [place for place, header in enumerate(headers) if form(header) == wanted]:
            return found
    return []


def position(column: Column, headers: Sequence[str]) -> int:
    found = matches(column, headers) if isinstance(column, str) else []
    if len(found) > 1:
        choices = " and ".join(f"{place} ({headers[place]!r})" for place in found)
        raise LogError(f"{column!r} fits the columns {choices}. Give the full name or the position")
    if found:
        return found[0]
    if isinstance(column, int) or column.isdecimal():
        if not 0 <= int(column) < len(headers):
            raise LogError(f"there is no column {column}: they count from 0 to {len(headers) - 1}")
        return int(column)
    if not any(headers):
        raise LogError(
            f"there is no header, so no column is named {column!r}. Give the columns by position, "
            f"from 0 to {len(headers) - 1}"
        )
    named = [header for header in headers[:50] if header]
    raise LogError(f"there is no column {column!r}. {suggestion(column, named)}")


def likely_time(headers: Sequence[str], taken: Sequence[int]) -> int | None:
    """The column whose name says that it is the time."""
    bare = [re.sub(r"[\W_]+", "", name_and_unit(header)[0]) for header in headers]
    for word in _TIME_WORDS:
        for place, name in enumerate(bare):
            is_temperature = name == "t" and "T" in headers[place][:2]
            if name == word and place not in taken and not is_temperature:
                return place
    return None
