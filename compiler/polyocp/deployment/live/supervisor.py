"""Decides at each sample who has control: the runner, or the plant's operator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class Trouble(NamedTuple):
    """Something wrong at one sample, and after how many in a row control is given back."""

    message: str
    limit: int


class Supervisor:
    """Control is taken at a sample without any trouble.

    Once it has been given back, an operator may have stepped in. So it is not taken again until
    manual mode has been seen, and automatic mode is asked for anew.
    """

    def __init__(self) -> None:
        self.in_control = False
        self.gave_back = ""  # why
        self._in_a_row: dict[str, int] = {}

    def decide(self, automatic: bool | None, troubles: Mapping[str, Trouble]) -> str:
        """`automatic` is None while the mode cannot be read. Returns what has changed, if any."""
        self._in_a_row = {subject: self._in_a_row.get(subject, 0) + 1 for subject in troubles}
        if automatic is False:
            had_control, self.in_control, self.gave_back = self.in_control, False, ""
            return "Watching: the mode is manual" if had_control else ""
        if self.in_control:
            for subject, trouble in troubles.items():
                if (count := self._in_a_row[subject]) >= trouble.limit:
                    self.in_control = False
                    self.gave_back = f"{trouble.message}, for {count} samples in a row"
                    return f"Gave control back: {self.gave_back}"
        elif automatic and not self.gave_back and not troubles:
            self.in_control = True
            return "Took control"
        return ""

    def mode(self, automatic: bool | None) -> str:
        if self.in_control:
            return "automatic"
        return "gave back" if self.gave_back else "waiting" if automatic else "watching"
