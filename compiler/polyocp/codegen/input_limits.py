"""The hard limits on one input, or on its rate, at step 0. `control` meets these exactly.

They come from the description, as scaling about an origin rounds the form's bounds.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyocp.runtime.values.bounds import rounded_inward


@dataclass(frozen=True)
class InputLimit:
    """lower ≤ factor · (the input, or its rate) ≤ upper, in the user's units."""

    constraint: int
    index: int  # among that constraint's rows
    input: int
    is_rate: bool
    factor: float
    lower: float
    upper: float


def input_limits(description: Mapping[str, Any], real: np.dtype) -> list[InputLimit]:
    """Rates come first, so that a limit on the input itself has the last word."""
    return sorted(_limits(description, real), key=lambda limit: not limit.is_rate)


def _limits(description: Mapping[str, Any], real: np.dtype) -> Iterator[InputLimit]:
    for number, constraint in enumerate(description["constraints"]):
        if constraint["soft"] or 0 not in constraint["steps"]:
            continue
        place, shape = constraint["steps"].index(0), np.shape(constraint["rows"])
        given = (np.broadcast_to(constraint[side], shape)[place] for side in ("lower", "upper"))
        lower, upper = (bound.tolist() for bound in rounded_inward(real, *given))
        late = np.zeros(shape[1], bool)  # whether earlier inputs reach that face through D
        for D in description["outputs"]["D"][1:] if "y" in constraint else ():
            late |= (np.array(constraint["y"]) @ D).any(axis=1)
        slopes_change = (
            "C" in description.get("runtime", ()) or "nonlinear" in description["outputs"]
        )
        if "y" in constraint and slopes_change:
            continue
        for face, a in enumerate(np.hstack([constraint["u"], constraint["du"]])):
            if np.count_nonzero(a) == 1 and not any(constraint["x"][face]) and not late[face]:
                entry = int(np.flatnonzero(a)[0])
                is_rate, index = divmod(entry, description["nu"])
                row, bounds = place * shape[1] + face, (lower[face], upper[face])
                yield InputLimit(number, row, index, bool(is_rate), float(a[entry]), *bounds)
