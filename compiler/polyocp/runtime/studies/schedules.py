"""References, forecasts, bounds and matrices that move on in time, as the windows that C sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..loading.library import Library
from ..values import forecasts
from ..values.arrays import over_time
from ..values.bounds import read_bounds
from ..values.table import VALUES, WEIGHTS
from ..values.value import Description, Schedule
from .tally import InForce

_SCHEDULED = {name: value for name, value in VALUES.items() if value.scheduled}


def checked(description: Description, given: Mapping[str, Any], w_mean: Any) -> dict[str, Any]:
    """`simulate`'s moving values. Forecasts by name become a w_mean, beside the present one."""
    named, others = forecasts.take_out(description, given, _SCHEDULED)
    for name in others.keys() - _SCHEDULED.keys():
        raise TypeError(f"simulate() got an unexpected keyword argument {name!r}")
    moving = {name: value for name, value in others.items() if value is not None}
    if named:
        present = forecasts.spec_means(description) if w_mean is None else np.atleast_2d(w_mean)
        w_mean = moving.get("w_mean", present[0])
        times = np.arange(max(len(np.atleast_1d(value)) for value in (w_mean, *named.values())))
        rows = over_time("w_mean", w_mean, description["nw"], times)
        moving["w_mean"] = forecasts.written_into(
            description, rows, named, lambda name, value: over_time(name, value, 1, times)
        )
    for name in moving:
        VALUES[name].require(description)
    return moving


def schedules(
    library: Library, moving: Mapping[str, Any], steps: int, preview: bool
) -> Iterator[Schedule]:
    now = np.arange(steps)[:, None]
    description = {**library.description, "setters": library.data["setters"]}
    for name, given in moving.items():
        yield from VALUES[name].schedules(description, given, now, preview, library.real)


def in_force(
    library: Library, told: Mapping[str, Any], moving: Mapping[str, Any], steps: int, u_prev: Any
) -> InForce:
    """What does not move holds as at the first step of each plan, which is the one applied."""
    description, times = library.description, np.arange(steps + 1)
    cost, values = dict(description["stage_cost"]), {}
    for name in told.keys() & cost.keys() & set(WEIGHTS):
        cost[name] = told[name].reshape(-1, *told[name].shape[-2:])[0]
    for name, spec in cost["values"].items():
        held = np.atleast_2d(told.get(name, spec))[0]
        values[name] = over_time(name, moving.get(name, held), len(spec), times)
    bounds = _bounds(description, told.get("bounds", {}), moving.get("bounds", {}), times)
    rounding = 1e-3 if library.real == np.float32 else 1e-6
    return InForce(description | {"stage_cost": cost}, values, bounds, u_prev, rounding)


def _bounds(
    description: Description, told: Mapping[str, Any], moving: Any, times: np.ndarray
) -> dict[str, list[np.ndarray]]:
    """Each constraint's lower and upper bound at these times."""

    def read(field: str, bound: Any, constraint: Any) -> np.ndarray:
        return over_time(field, bound, len(constraint["x"]), times, infinite=True)

    bounds = {}
    for c in description["constraints"]:
        label, shape = c["label"], (len(c["steps"]), len(c["x"]))
        pair = told.get(label, (c["lower"], c["upper"]))
        first = (np.broadcast_to(bound, shape)[np.argmin(c["steps"])] for bound in pair)
        bounds[label] = [read(label, bound, c) for bound in first]
    return bounds | {c["label"]: list(pair) for c, pair in read_bounds(description, moving, read)}
