"""A constant array of the public C API."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyocp.lowering.stagewise import Array

Macros = dict[str, tuple[int, str]]  # each one's value, and a comment


@dataclass(frozen=True)
class Table:
    name: str
    values: NDArray[Any]
    comment: str

    @property
    def type(self) -> str:
        if self.values.dtype.kind == "f":
            return "real"
        largest = self.values.max(initial=0)
        return "unsigned char" if largest < 2**8 else "short" if largest < 2**15 else "int"


def stages(name: str, stack: Array, comment: str) -> Table:
    """For the macro AT."""
    return Table(name, stack[:1] if np.all(stack == stack[:1]) else stack, comment)


def stages_and_final(name: str, stack: Array, comment: str) -> Table:
    """For the macro AT_OR_FINAL."""
    return Table(name, stack[[0, -1]] if np.all(stack[:-1] == stack[:1]) else stack, comment)
