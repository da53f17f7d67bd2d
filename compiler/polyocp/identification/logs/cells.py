"""Columns of cells as numbers. A column's index is the row that a message names."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from polyocp.identification.errors import LogError
from polyocp.uncertainty.checks import Array

_MISSING = {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "nan"}
_MISSING |= {"null", "none", "nat", "<na>", "\\n", "#div/0!", "#value!", "#num!", "#ref!"}
_SWITCHES = dict.fromkeys(["true", "on", "yes", "open", "running", "heating"], "1")
_SWITCHES |= dict.fromkeys(["false", "off", "no", "closed", "stopped", "idle"], "0")
# What historians, OPC servers and home automation write in place of a value, in lower case.
_STATUS = (
    r"^(?:bad|uncertain|err\b|ovf|undef|[*?#]{2,})|unavail|unknown|error|fail|fault|invalid|stale"
    r"|time ?out|timed out|off-?line|shut|scan off|configure|pt created|not? ?(?:connect|data|good"
    r"|sample|result|value|avail|found)|disconnect|(?:over|under|out of) ?(?:range|flow|load|serv)"
    r"|missing|comm(?:s|unication)? ?loss|no_data|^inp out|^substituted|^questionable"
)
# A cell that says that the value is lost. An empty cell may only mean that it has not changed.
BAD = np.inf
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{decimal}\d*)?"


def as_text(column: pd.Series) -> pd.Series:
    """Stripped, and empty where the cell is missing."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    return text.where(~text.str.lower().isin(_MISSING), "")


def is_status(text: pd.Series) -> pd.Series:
    return text.str.lower().str.contains(_STATUS)


def as_numbers(column: pd.Series, name: str, decimal: str | None) -> Array:
    """NaN where a cell is missing, and BAD where it is infinite or a status word."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        text = as_text(column)
        status = is_status(text)
        text = text.where(~status, "")
        plain = _plain(text, name, decimal)
        wrong = pd.to_numeric(plain, errors="coerce").isna() & (text != "")
        if wrong.any():
            raise LogError(
                f"row {text.index[wrong][0]} has the text {text[wrong].iloc[0]!r:.40} in the "
                f"number column {name!r}. Correct the cell, or empty it if the value is missing"
            )
        values = plain.where(text != "", "nan").to_numpy(dtype=object).astype(float)
        values[status.to_numpy(bool)] = BAD
    return np.where(np.isinf(values), BAD, values)


def _plain(text: pd.Series, name: str, decimal: str | None) -> pd.Series:
    """With a decimal point, and nothing between the thousands."""
    plain = text.str.normalize("NFKC").str.lower().replace(_SWITCHES).str.replace("−", "-")
    plain = plain.str.replace(r"(?<=\d)[ '’](?=\d{3})|^'", "", regex=True)
    if decimal is None:
        commas = plain[plain.str.contains(",", regex=False)]
        grouped = commas.str.fullmatch(_GROUPED.format(group=",", decimal=r"\."))
        if len(commas) and grouped.all() and not commas.str.contains(r"\.|,.*,").any():
            raise LogError(
                f"{commas.iloc[0]!r} in row {commas.index[0]} of {name!r} may have a decimal comma "
                "or a comma between thousands. Say which with decimal=',' or '.' (--decimal)"
            )
        decimal = "." if grouped.all() else ","
    group = "." if decimal == "," else ","
    grouped = plain.str.fullmatch(
        _GROUPED.format(group=re.escape(group), decimal=re.escape(decimal))
    )
    if (plain.str.contains(group, regex=False) == grouped).all():
        plain = plain.str.replace(group, "", regex=False)
    elif not plain.str.contains(decimal, regex=False).any():
        decimal = group  # this column has the other mark throughout
    return plain.str.replace(decimal, ".", regex=False)
