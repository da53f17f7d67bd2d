"""Finds the separator, the header and the first row of data, from the top of a text."""

from __future__ import annotations

import csv
import re
import statistics
from dataclasses import dataclass

from polyocp.identification.errors import LogError
from polyocp.identification.logs.request import Request, matches

SPACES = " "
SPARE_COLUMNS = 16  # for trailing separators

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_TOP_LINES = 400
_NUMBER = re.compile(
    r"[-+−]?(\d+([.,'’\u00a0\u202f]\d+| \d{3}(?!\d))*\.?|[.,]\d+)([eEdD][-+]?\d+)?"
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?(Z|[-+][\d:]+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{2,4}")
# As in a file's name: 20250330T003000, 2025-03-30_00-30-00.
PACKED_STAMP = r"((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)[T_ -]([0-2]\d)[-.]?([0-5]\d)[-.]?([0-5]\d)"
_STAMP = re.compile(rf"([^;\t|,]|, )*({_CLOCK.pattern}|{_DATE.pattern}|{PACKED_STAMP})[A-Za-z .]*")
_YEAR_LAST = re.compile(rf"\w{{3}} \w{{3}} +\d\d? {_CLOCK.pattern}( [A-Z]+)? \d{{4}}")  # C's ctime


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[str]  # empty texts where there is no header
    units: list[str]
    first_row: int  # counted from 0
    decimal: str | None  # None where the top of the text does not tell
    split_stamp: int | None  # the column of a date whose time of day a space has cut off


def is_stamp(cell: str) -> bool:
    if len(cell) >= 60 or _NUMBER.fullmatch(cell):
        return False
    return bool(_STAMP.fullmatch(cell) or _YEAR_LAST.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_stamp(cell) or bool(_DATE.fullmatch(cell))


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(text: str, request: Request) -> Layout:
    lines = text[: 2**22].split("\n", _TOP_LINES)[:_TOP_LINES]
    sample = [line for line in lines if line.strip(" \t,;|") and line[0] != "#"][-40:]
    separator = max(_SEPARATORS, key=lambda candidate: _plausibility(sample, candidate))
    if not _plausibility(sample, separator):
        raise LogError("too few rows or columns: no table of numbers was found")
    rows = [_cells(line.lstrip("#% "), separator) for line in lines]
    width = statistics.mode(len(_cells(line, separator)) for line in sample)
    usual = statistics.median(sum(map(is_value, _cells(line, separator))) for line in sample)
    words = [word for word in request.words if not word.isdecimal()]

    def is_data(row: list[str]) -> bool:
        values = sum(map(is_value, row))
        is_numeric = 2 * values > _texts(row) or (values >= usual and len(row) >= width)
        return values >= max(usual / 2, 1) and len(row) > width / 2 and is_numeric

    def names(place: int) -> list[str]:
        return (
            _spaced_names(lines[place], rows[place], width) if separator == SPACES else rows[place]
        )

    def found(place: int) -> int:
        return sum(bool(matches(word, names(place))) for word in words)

    filled = [place for place, row in enumerate(rows) if row]
    # A title may hold numbers too, but not for several rows on end.
    runs = (filled[k : k + 5] for k in range(len(filled)))
    body = next((run[0] for run in runs if all(is_data(rows[p]) for p in run)), len(rows))
    above = [place for place in filled if place < body]
    wide = [p for p in above if len(rows[p]) >= width - 1 and _texts(rows[p]) > len(rows[p]) / 2]
    header = max(reversed(above), key=found, default=None)
    if header is None or not found(header):
        header = max(wide[-2:], key=lambda p: sum(map(len, rows[p])), default=None)
    below = [place for place in filled if header is None or place > header]
    first = next((p for p in below if is_data(rows[p])), None)
    if first is None:
        raise LogError("too few rows: there are no numbers below the header")
    # An apostrophe keeps a spreadsheet from taking a name for a formula or a number.
    headers = [] if header is None else [re.sub(r"^'(?!.*'$)", "", name) for name in names(header)]
    units = rows[below[0]] if header is not None and below[0] < first else []
    data = [rows[place] for place in below if place >= first]
    stamp = _split_stamp(data[0], len(headers)) if separator == SPACES else None
    count = max(len(headers), width - (stamp is not None))
    if headers and len(headers) < count:
        if separator == SPACES or len(headers) != count - 1 or not _numbers_rows(data):
            raise LogError(
                f"the header in row {(header or 0) + 1} has {len(headers)} names, but the rows "
                f"have {count} cells. Quote the names and numbers that hold a {separator!r}"
            )
        headers = ["", *headers]
    headers, units = (row + [""] * (count - len(row)) for row in (headers, units))
    return Layout(
        separator, headers, units, first, request.decimal or _decimal(data, separator), stamp
    )


def _texts(row: list[str]) -> int:
    return sum(bool(cell) and not is_value(cell) for cell in row)


def _plausibility(sample: list[str], separator: str) -> float:
    """The share of the characters that lie in values, once the lines are split."""
    rows = [_cells(line, separator) for line in sample]
    if not rows or statistics.median(sum(map(is_value, row)) for row in rows) < 2:
        return 0.0
    # Tabs, semicolons and bars are never part of a value, so they are what they seem.
    if separator not in (",", SPACES):
        return 2.0
    cells = [cell for row in rows for cell in row if cell]
    share = sum(map(is_value, cells)) / len(cells)
    padded = separator == SPACES and any(cell.endswith(",") for cell in rows[-1])
    return 0.0 if padded else share


def _spaced_names(line: str, cells: list[str], width: int) -> list[str]:
    """Where spaces separate the columns, a name may hold some too."""
    line = line.lstrip("#% ").strip()
    with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    for names in (cells, re.split(r"\s{2,}", line), with_units):
        if len(names) in (width, width - 1):
            return names
    return cells


def _split_stamp(row: list[str], names: int) -> int | None:
    for place in range(len(row) - 1):
        if names < len(row) and _DATE.fullmatch(row[place]) and _CLOCK.fullmatch(row[place + 1]):
            return place
    return None


def _numbers_rows(data: list[list[str]]) -> bool:
    """Whether the first cell counts the rows, as it does without a name in R's files."""
    return all(row[0] == str(count) for count, row in enumerate(data[:-1], start=1))


def _decimal(data: list[list[str]], separator: str) -> str | None:
    numbers = [cell for row in data for cell in row if _NUMBER.fullmatch(cell)]
    # 1,234 and 1.234 prove nothing: either mark may group thousands.
    telling = [cell for cell in numbers if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell)]
    marks = [found[1] for cell in telling if (found := re.search(r"([.,])\d*([eE].*)?$", cell))]
    if marks:
        return statistics.mode(marks)
    if not any("," in cell for cell in numbers):
        return "."
    return "," if separator == ";" and not any("." in cell for cell in numbers) else None
