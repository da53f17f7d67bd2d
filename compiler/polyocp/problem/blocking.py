"""Move blocking: the steps at which `control_horizon` lets the mean input change."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.fields import SpecError


def read_control_horizon(given: Any, N: int) -> int | tuple[int, ...] | None:
    if given is None:
        return None
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_blocks = isinstance(given, Iterable) and not isinstance(given, str)
    listed = [
        int(item) if isinstance(item, float) and item.is_integer() else item
        for item in (given if is_blocks else [given])
    ]
    if not listed or not all(fields.is_integer(length) and length > 0 for length in listed):
        raise SpecError(
            "control_horizon must be a number of moves, or the lengths of blocks, in whole steps "
            f"of 1 or more, not {given!r:.80}"
        )
    if sum(listed) > N:
        raise SpecError(f"control_horizon covers {sum(listed)} steps, but the horizon has N = {N}")
    return tuple(map(int, listed)) if is_blocks else int(listed[0])


def held_steps(control_horizon: int | tuple[int, ...] | None, N: int) -> tuple[int, ...]:
    """All steps but the first of each block. The last block lasts to the end."""
    if control_horizon is None:
        return ()
    lengths = (1,) * control_horizon if isinstance(control_horizon, int) else control_horizon
    moves = set(itertools.accumulate(lengths[:-1], initial=0))
    return tuple(k for k in range(N) if k not in moves)
