"""What a user can ask of a compile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BACKENDS = ("auto", "cvxpygen", "riccati")
PRECISIONS = ("double", "single")
FMI_VERSIONS = (2, 3)


@dataclass(frozen=True)
class Options:
    output: Path
    name: str
    backend: str
    verify: bool
    precision: str
    portable: bool
    review: bool = True
    fmu: int | None = None  # the version of FMI
    strict: bool = False  # whether a finding fails the compile
    on_review: Callable[[Any], None] | None = None  # takes a Review that has its report

    def __post_init__(self) -> None:
        for field, choices in (("backend", BACKENDS), ("precision", PRECISIONS)):
            if (value := getattr(self, field)) not in choices:
                raise ValueError(f"{field} must be one of {', '.join(choices)}, not {value!r}")
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a string, not {self.name!r}")

    @property
    def single(self) -> bool:
        return self.precision == "single"
