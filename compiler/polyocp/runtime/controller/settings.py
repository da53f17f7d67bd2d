"""A solver's run-time values, kept both in C and, for solutions to refer to, in Python."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..loading.library import Library
from ..values import updates
from ..values.table import VALUES, values_of
from ..values.value import Value

Shape = tuple[int, ...]
Saved = tuple[bytes, bytes, dict[str, Any]]

_FLOAT64 = np.dtype(np.float64)


class Settings:
    def __init__(self, library: Library, memory: Any) -> None:
        self._library, self._memory = library, memory
        self._bytes = library.ffi.buffer(memory, library.host.polyocp_settings_size())
        self._lent = library.ffi.new("char[]", library.host.polyocp_lent_history_size())
        library.function("keep_history")(memory, self._lent)
        self._history = library.ffi.buffer(self._lent)
        # The only part of the history that a refused update can have changed.
        self._u_prev = memoryview(self._history)[
            : library.description["nu"] * library.real.itemsize
        ]
        # Replaced by each update and never changed, as solutions hold on to it.
        self.values: dict[str, Any] = {}
        self._shortcuts = {
            (value.keyword, shape): self._shortcut(value, shape)
            for value in values_of(library.description)
            if value.shortcut
            for shape in {value.shape(library.description), value.full_shape(library.description)}
        }

    def _setter(self, name: str) -> Callable[..., int]:
        return functools.partial(self._library.function(f"set_{name}"), self._memory)

    def _shortcut(self, value: Value, shape: Shape) -> tuple[np.ndarray, Callable[[], int]]:
        """An array to copy the value into, and the call that sends that array."""
        staged = np.empty(shape, self._library.real)
        arguments = [self._library.pointer(staged)]
        if value.steps:
            arguments.append(shape[0] if len(shape) > len(value.axes) else 1)
        return staged, functools.partial(self._setter(value.keyword), *arguments)

    def update(self, values: Mapping[str, Any]) -> None:
        """Values that a loop sets at each step go straight to C, if they come as it wants them."""
        before = (self._bytes[:], bytes(self._u_prev)) if len(values) > 1 else None
        taken = {}
        for name, value in values.items():
            if type(value) is not np.ndarray or value.dtype is not _FLOAT64:
                break
            if (shortcut := self._shortcuts.get((name, value.shape))) is None:
                break
            staged, send = shortcut
            staged[...] = value
            if send():
                break
            taken[name] = value.copy()
        else:
            self.values = self.values | taken
            return
        before = before or (self._bytes[:], bytes(self._u_prev))
        try:
            self._check_and_send(values)
        except BaseException:
            self._bytes[:], self._u_prev[:] = before
            raise

    def _check_and_send(self, given: Mapping[str, Any]) -> None:
        library = self._library
        checked = updates.check_among(VALUES, library.description, given, self.values.get("w_mean"))
        # The estimate goes last, as a later refusal would not take it back.
        for name in sorted(checked, key=lambda name: VALUES[name].role == "estimate"):
            for call in VALUES[name].calls(library.data, checked[name]):
                with np.errstate(over="ignore"):
                    arguments = [self._for_c(argument) for argument in call.arguments]
                if self._setter(call.setter)(*arguments):
                    overflow = f"{name} is out of range for a {library.real} solver"
                    raise ValueError(call.refusal or overflow)
        self.values = updates.merge(self.values, checked)

    def _for_c(self, argument: Any) -> Any:
        if isinstance(argument, np.ndarray):
            return self._library.pointer(np.ascontiguousarray(argument, self._library.real))
        return self._library.ffi.NULL if argument is None else argument

    def note_a_restart(self) -> None:
        """Drops the values that the C's restart has put back to the spec's."""
        self.values = {n: v for n, v in self.values.items() if not VALUES[n].reset_by_restart}

    def saved(self) -> Saved:
        return self._bytes[:], self._history[:], self.values

    def restore(self, saved: Saved) -> None:
        """Onto a solver that has not solved yet."""
        self._bytes[:], self._history[:], self.values = saved
