"""The cone program in canonical form, and how its unknowns and Parameters meet the C's."""

from __future__ import annotations

from dataclasses import dataclass

from polyocp.backends.cvxpygen.canonical import Canonical
from polyocp.backends.cvxpygen.custom import CustomParameter
from polyocp.transcription.stagewise import Indices, Stagewise


@dataclass(frozen=True)
class Model:
    canonical: Canonical
    # For each step, (columns, nx + nu): where x holds that coefficient of Z(k), or -1 if it is zero.
    places: list[Indices]
    # For each field of the C's parameters: columns of the maps, and the entry that each reads.
    fields: dict[str, tuple[Indices, Indices]]
    custom: tuple[CustomParameter, ...]
