"""Forecasts of single disturbances, given by name, as the w_mean that they amount to."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .value import Description, Value


def names_of(description: Description) -> list[str]:
    return description.get("disturbance_names", [])


def take_out(
    description: Description, given: Mapping[str, Any], table: Mapping[str, Value]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The forecasts, and the other values.

    A heat flow may well be called Q. Only if the spec has that value too does the keyword mean the
    value, and the forecast then goes in a dict, as w_mean={"Q": ...}.
    """
    names, others = names_of(description), dict(given)
    named = dict(others.pop("w_mean")) if isinstance(others.get("w_mean"), Mapping) else {}
    for name in named.keys() - set(names):
        known = f"Choose from {', '.join(map(repr, names))}" if names else "The spec names none"
        raise ValueError(f"w_mean has the unknown disturbance {name!r}. {known}.")
    for name in names:
        if name in others and not (name in table and table[name].is_in(description)):
            named[name] = others.pop(name)
    return {name: value for name, value in named.items() if value is not None}, others


def spec_means(description: Description) -> np.ndarray:
    """Shape (N, nw)."""
    laws = (description["laws"][block] for block in description["blocks"][1:])
    return np.array([[row[0] for row in law["coefficients"]] for law in laws])


def written_into(
    description: Description,
    w_mean: np.ndarray,
    named: Mapping[str, Any],
    as_column: Callable[[str, Any], np.ndarray],
) -> np.ndarray:
    rows = np.array(w_mean, float)
    for name, value in named.items():
        rows[:, [names_of(description).index(name)]] = as_column(name, value)
    return rows
