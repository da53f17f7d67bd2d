"""The log: a CSV file with a row for each sample, which a later run goes on with."""

from __future__ import annotations

import codecs
import contextlib
import csv
import fcntl
import io
import itertools
import math
import os
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from polyocp.deployment.live.link import RefusedError

_TAIL_BYTES = 2**20
# What a spreadsheet would run as a formula, or might turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W?\d+$",
    re.IGNORECASE,
)


def _cell(value: float | str) -> str:
    if not isinstance(value, str):
        return "" if math.isnan(value) else repr(float(value))
    text = "".join(letter if letter.isprintable() else " " for letter in value)
    return f"'{text}" if _NOT_TEXT.match(text) else text


def _line(cells: Iterable[str]) -> bytes:
    """A semicolon is quoted too, as it separates cells in many a spreadsheet."""
    quoted = ('"' + c.replace('"', '""') + '"' if re.search('[",;]', c) else c for c in cells)
    return (",".join(quoted) + "\n").encode()


class Log:
    """Each row is one write to the system, so a kill leaves whole rows."""

    def __init__(self, path: Path, names: Sequence[str], dt: float) -> None:
        """`names` start with that of the time. A file with other columns is left as it is."""
        header = _line(map(_cell, names))
        # Without the mark, a spreadsheet reads UTF-8 as a code page.
        self._header = header if header.isascii() else codecs.BOM_UTF8 + header
        self._digits = "milliseconds" if round(dt, 3) == dt else "microseconds"
        self._files: list[int] = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            others = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(2))
            self.path = next(filter(self._continues, itertools.chain([path], others)))
            self._tail = self._whole_rows()
        except OSError as error:
            self.close()
            if isinstance(error, BlockingIOError):
                raise RefusedError(f"another polyocp-run is running, and logs to {path}") from None
            raise RefusedError(f"log: {path} cannot be written: {error.strerror}") from None

    def _continues(self, path: Path) -> bool:
        """Every file on the way stays locked, so that one plant does not get two controllers."""
        self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        self._files.append(self._file)
        fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(self._file).st_size:
            return os.pread(self._file, len(self._header), 0) == self._header
        os.write(self._file, self._header)
        return True

    def _whole_rows(self) -> bytes:
        """The last ones. A row that a power cut has left unfinished is dropped."""
        size = os.fstat(self._file).st_size
        tail = os.pread(self._file, _TAIL_BYTES, max(0, size - _TAIL_BYTES))
        whole, _, unfinished = tail.rpartition(b"\n")
        if unfinished:
            os.ftruncate(self._file, size - len(unfinished))
        return whole.partition(b"\n")[2]

    def last_rows(self, count: int, numbers: int) -> list[tuple[float, list[float]]]:
        """From earlier runs: each row's time and its first numbers, with NaN where it has none."""
        rows = []
        for line in self._tail.decode(errors="replace").split("\n")[-count:]:
            with contextlib.suppress(ValueError, csv.Error):
                time, *cells = next(csv.reader(io.StringIO(line)), [])
                if len(cells) >= numbers:
                    values = [float(cell or "nan") for cell in cells[:numbers]]
                    rows.append((datetime.fromisoformat(time).timestamp(), values))
        return rows

    def write(self, instant: float, cells: Iterable[float | str]) -> None:
        time = datetime.fromtimestamp(instant, UTC).isoformat(timespec=self._digits)
        row = _line([time.replace("+00:00", "Z"), *map(_cell, cells)])
        if (written := os.write(self._file, row)) < len(row):
            os.ftruncate(self._file, os.fstat(self._file).st_size - written)
            raise OSError(0, "The disk is full")

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())
