"""Parameters by name: the known ones of a nonlinear plant, or those of a spec's custom terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .arrays import by_name, over_time, per_step, real_array
from .value import Call, Description, Schedule, Value


class Parameters(Value):
    """A dict by name. Each has a setter of its own, and a plant's may differ by step."""

    signature = "parameters"

    def labels(self, description: Description) -> list[list[str]]:
        return [[*description["parameters"], *description.get("known", ())]]

    def check(self, description: Description, given: Any) -> dict[str, np.ndarray]:
        checked, known = {}, description.get("known", {})
        for name, value in self._items(description, given):
            field = f"{self.keyword}[{name!r}]"
            if name in known:
                rows = _for_each_step(field, value, description["N"], np.size(known[name]))
                checked[name] = rows.reshape(-1, *np.shape(known[name]))
                continue
            array, shape = real_array(field, value), tuple(description["parameters"][name])
            if array.squeeze().shape != tuple(n for n in shape if n != 1):
                raise ValueError(f"{field} must have shape {shape}, but has shape {array.shape}")
            checked[name] = array.reshape(shape)
        return checked

    def merge(self, current: Any, checked: Any) -> Any:
        return {**(current or {}), **checked}

    def calls(self, solver_data: Mapping[str, Any], checked: Any) -> Iterator[Call]:
        for name, array in checked.items():
            setter = f"parameter_{solver_data['setters'][name]}"
            if name in solver_data["description"].get("known", ()):
                yield Call(setter, (array, len(array)))
                continue
            refusal = (
                f"{self.keyword}[{name!r}] lacks the sign, bounds or symmetry that it declares, "
                "or is declared whole and is not"
            )
            yield Call(setter, (array,), refusal)

    def schedules(
        self, description: Description, given: Any, now: np.ndarray, preview: bool, real: np.dtype
    ) -> Iterator[Schedule]:
        """`description` must come with the package's "setters"."""
        ahead = np.arange(description["N"] + 1 if preview else 1)
        for name, value in self._items(description, given):
            field = f"{self.keyword}[{name!r}]"
            if name not in description.get("known", ()):
                raise ValueError(f"{field} belongs to a custom term, and cannot move in time")
            windows = over_time(field, value, np.size(description["known"][name]), now + ahead)
            with np.errstate(over="ignore"):
                windows = np.ascontiguousarray(windows, real)
            yield Schedule(f"parameter_{description['setters'][name]}", windows, len(ahead))

    def _items(self, description: Description, given: Any) -> list[tuple[str, Any]]:
        unknown = description.get("unknown", {}).get("shapes", {})
        for name in unknown.keys() & given.keys() if isinstance(given, Mapping) else ():
            raise ValueError(
                f"{self.keyword}[{name!r}] cannot be set, as it is unknown and step learns it. To "
                "set it, give the spec a number in place of its law."
            )
        return by_name(self.keyword, given, dict.fromkeys(self.labels(description)[0]))


def _for_each_step(field: str, value: Any, N: int, size: int) -> np.ndarray:
    """Only outputs read a parameter at step N, so N rows will do too."""
    rows = real_array(field, value)
    if rows.shape == (N, size) or (size == 1 and rows.shape == (N,)):
        rows = np.concatenate([rows, rows[-1:]])
    return per_step(field, rows, N + 1, size)
