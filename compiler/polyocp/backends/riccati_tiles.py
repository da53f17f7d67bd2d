"""The pattern of a sparse matrix, four rows at a time; see the Riccati engine's algebra/."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polyocp.lowering.stagewise import Indices

_TILE = 4


@dataclass(frozen=True)
class Tiles:
    columns: Indices  # that are not zero, tile after tile
    first: Indices  # where each tile's begin
    cuts: Indices  # the rows at which general tiles and shifts take turns


def tiles(pattern: NDArray[np.bool_], ones: NDArray[np.bool_], offset: int) -> Tiles:
    """Row r is a shift if it has nothing but one of the constant `ones`, in column r + offset."""
    rows, columns = pattern.shape
    starts = np.arange(0, rows, _TILE)
    used = np.logical_or.reduceat(pattern, starts)
    is_shift = (pattern.sum(axis=1) == 1) & (ones & np.eye(rows, columns, offset, bool)).any(axis=1)
    shifts = np.add.reduceat(is_shift.astype(int), starts) == _TILE
    cuts = [0, *starts[np.diff(shifts, prepend=False)], _TILE * len(starts)]
    return Tiles(np.nonzero(used)[1], np.cumsum([0, *used.sum(axis=1)]), np.array(cuts))
