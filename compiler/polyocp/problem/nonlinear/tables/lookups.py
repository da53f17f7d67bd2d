"""The two operations that tables add to CasADi's: finding a piece, and reading a row.

Both are calls of functions that hold their own numbers, so a pickled trace needs nothing else.
Both are constant between jumps, so all of a table's derivatives come from its polynomials.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polyocp.problem.nonlinear.symbols import casadi
from polyocp.uncertainty.checks import Array

LOCATE, ROW = "polyocp_locate", "polyocp_row"
_DERIVATIVE = re.compile(rf"((fwd|adj)\d+_)+({LOCATE}|{ROW})")


class Table(NamedTuple):
    """Equal numbers have equal names, so the C holds them once."""

    name: str
    rows: Array


def locator(starts: Array) -> Any:
    """From x to the index of the last of `starts` that is not above it, or else to zero."""
    ca, bisect = casadi(), {"lookup_mode": "binary"}
    return _holding(LOCATE, starts, lambda held, x: ca.low(ca.vertcat(held, np.inf), x, bisect))


def row_reader(rows: Array) -> Any:
    """From an index to that row."""
    width = rows.shape[1]
    columns = casadi().DM(range(width))
    return _holding(ROW, rows.ravel(), lambda held, index: held[width * index + columns])


def _holding(name: str, numbers: Array, read: Callable[[Any, Any], Any]) -> Any:
    ca, whole = casadi(), {"never_inline": True}
    argument = ca.MX.sym("argument")
    held = ca.Function("numbers", [argument], [ca.MX(ca.DM(numbers))], whole)
    # CasADi's `is_diff_in` would spare the derivatives' calls, but fills them with NaN.
    return ca.Function(name, [argument], [read(held(argument), argument)], whole)


def table_of(lookup: Any) -> Table:
    rows = lookup.find_functions()[0](0).full().reshape(-1, lookup.numel_out(0))
    return Table(f"table_{hashlib.sha256(rows.tobytes()).hexdigest()[:12]}", rows)


def is_derivative(function: Any) -> bool:
    """Whether CasADi made it as a lookup's derivative, which is zero."""
    return _DERIVATIVE.fullmatch(function.name()) is not None
