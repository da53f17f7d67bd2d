"""Excel's xlsx."""

from __future__ import annotations

import contextlib
import csv
import io
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from polyocp.identification.errors import LogError
from polyocp.identification.logs.limits import check_bytes
from polyocp.identification.logs.request import Request, matches

_DAMAGED = (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError)


def as_text(content: bytes, request: Request) -> str:
    """The sheet that has the requested columns, with tabs between its cells."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError('Reading xlsx needs openpyxl: pip install "polyocp[identify]"') from None
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with contextlib.closing(book):
            for row in _rows(_best_sheet(book, request)):
                writer.writerow(row)
                check_bytes(text.tell())  # a text is stored once, however many cells hold it
    except _DAMAGED as error:
        raise LogError(f"this is not an xlsx workbook that can be read: {error}") from None
    return text.getvalue()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    return sheet.iter_rows(values_only=True)


def _best_sheet(book: Any, request: Request) -> Any:
    scores = {}
    for sheet in book.worksheets:
        top = [row for row in islice(_rows(sheet), 100) if any(row)]
        cells = list({cell for row in top for cell in row if isinstance(cell, str)})
        scores[sheet.title] = sum(bool(matches(word, cells)) for word in request.words), len(top)
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise LogError(
            f"the sheets {best[0]!r} and {best[1]!r} both fit. Save the one to use on its own, "
            "or pass a list of DataFrames"
        )
    return book[best[0]]
