"""What a solver's description says of its readings, and of the spec's own run-time values."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from polyocp.runtime.values.forecasts import spec_means
from polyocp.runtime.values.table import values_of
from polyocp.runtime.values.value import Description, Value
from polyocp.uncertainty.checks import Array

SIDES = ("lower", "upper")


def reading_names(description: Description) -> list[str]:
    """In the order that `step` takes them."""
    outputs = description["outputs"]
    return [outputs["names"][i] for i in outputs["measured"]] or description["state_names"]


def signals_of(description: Description) -> dict[Value, Array]:
    """The references, prices and forecasts, each of shape (steps, components)."""
    cost = description["stage_cost"]
    spec = cost["values"] | cost.get("varying", {}) | {"w_mean": spec_means(description)}
    return {
        value: np.broadcast_to(spec[value.keyword], value.full_shape(description)).astype(float)
        for value in values_of(description)
        if value.role in ("reference", "price", "forecast") and value.keyword in spec
    }


def known_parameters(description: Description) -> dict[str, Array]:
    """A nonlinear plant's, with a value for each step."""
    return {
        name: np.broadcast_to(value, (description["N"] + 1, *np.shape(value))).astype(float)
        for name, value in description.get("known", {}).items()
    }


def bounds_of(constraint: Mapping[str, Any]) -> Array:
    """Of shape (sides, steps, faces)."""
    shape = len(constraint["steps"]), len(constraint["x"])
    return np.array([np.broadcast_to(constraint[side], shape) for side in SIDES], float)


def distinct(names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    """On one line each. A name that an earlier one has, or that is taken, gains underscores."""
    found = dict.fromkeys(taken)
    for given in names:
        name = "".join(letter if letter.isprintable() else " " for letter in given)
        while name in found:
            name += "_"
        found[name] = None
    return list(found)[len(taken) :]
