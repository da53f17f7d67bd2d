"""The bounds of named constraints, as a kind of run-time value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .arrays import by_name, over_time, per_step
from .value import Call, Description, Schedule, Value

Pair = tuple[np.ndarray, np.ndarray]  # lower and upper


class Bounds(Value):
    """A dict of pairs (lower, upper), by the constraints' names."""

    signature = "bounds"

    def labels(self, description: Description) -> list[list[str]]:
        return [list(_named(description)), ["lower", "upper"]]

    def check(self, description: Description, given: Any) -> dict[str, Pair]:
        def read(field: str, bound: Any, constraint: Any) -> np.ndarray:
            steps, faces = len(constraint["steps"]), len(constraint["x"])
            return per_step(field, bound, steps, faces, infinite=True)

        return {c["label"]: pair for c, pair in read_bounds(description, given, read)}

    def merge(self, current: Any, checked: Any) -> Any:
        return {**(current or {}), **checked}

    def calls(self, solver_data: Mapping[str, Any], checked: Any) -> Iterator[Call]:
        labels = [c["label"] for c in solver_data["description"]["constraints"]]
        for label, (lower, upper) in checked.items():
            if solver_data["real"] != "float64":
                lower, upper = rounded_inward(np.dtype(solver_data["real"]), lower, upper)
            yield Call(self.keyword, (labels.index(label), lower, upper, lower.size))

    def schedules(
        self, description: Description, given: Any, now: np.ndarray, preview: bool, real: np.dtype
    ) -> Iterator[Schedule]:
        def read(field: str, bound: Any, constraint: Any) -> np.ndarray:
            times = now + preview * np.array(constraint["steps"])
            return over_time(field, bound, len(constraint["x"]), times, infinite=True)

        for constraint, (lower, upper) in read_bounds(description, given, read):
            windows = np.stack(rounded_inward(real, lower, upper), axis=1)
            index = description["constraints"].index(constraint)
            yield Schedule(self.keyword, windows, lower[0].size, index)


def _named(description: Description) -> dict[str, Any]:
    return {c["label"]: c for c in description["constraints"] if c["named"]}


def read_bounds(
    description: Description, given: Any, read: Callable[[str, Any, Any], np.ndarray]
) -> Iterator[tuple[Any, Pair]]:
    """Each constraint that is named, with `read(field, bound, constraint)` of both its bounds."""
    known = _named(description)
    for name, pair in by_name("bounds", given, known):
        field, listed = f"bounds[{name!r}]", pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(listed, tuple | list) or len(listed) != 2:
            raise ValueError(f"{field} must be a pair (lower, upper), not {pair!r:.80}")
        lower, upper = (
            read(f"{field}'s {side} bound", absent if bound is None else bound, known[name])
            for side, bound, absent in zip(("lower", "upper"), pair, (-np.inf, np.inf), strict=True)
        )
        crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if crossed.any():
            low, high = lower[crossed][0], upper[crossed][0]
            raise ValueError(f"{field} is crossed: lower is {low:g} and upper is {high:g}")
        yield known[name], (lower, upper)


def rounded_inward(real: np.dtype, lower: np.ndarray, upper: np.ndarray) -> Pair:
    """The bounds in this precision, no wider than given if a number lies between."""
    with np.errstate(over="ignore"):
        low, high = lower.astype(real), upper.astype(real)
    raised = np.where((low < lower) & np.isfinite(low), np.nextafter(low, np.inf), low)
    lowered = np.where((high > upper) & np.isfinite(high), np.nextafter(high, -np.inf), high)
    return np.where(raised <= lowered, raised, low), np.where(raised <= lowered, lowered, high)
