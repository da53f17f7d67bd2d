"""The laws of X(0) and of each W(k), as vector PCEs."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.uncertainty import PCE


class PerStep(fields.Frozen):
    """One law of W for each of the N steps. The steps stay independent."""

    laws: tuple[Any, ...]

    def __init__(self, laws: Iterable[Any]) -> None:
        if not isinstance(laws, Iterable) or isinstance(laws, PCE | str):
            raise SpecError(f"PerStep takes a list of laws, not {laws!r:.80}")
        self._set(laws=tuple(laws))

    def __repr__(self) -> str:
        return f"PerStep({list(self.laws)!r})"


def random_vector(field: str, law: Any, size: int, because: str) -> PCE:
    if law is None or isinstance(law, numbers.Real):
        law = [0 if law is None else law] * size
    if isinstance(law, np.ndarray) and law.shape == (size, 1):
        law = law[:, 0]
    try:
        pce = PCE.of(law)
    except (TypeError, ValueError) as error:
        raise SpecError(f"{field}: {error}") from None
    count = pce.shape[0] if pce.shape else 1
    if count != size:
        hint = f" For independent copies, write [law] * {size}." if count == 1 else ""
        raise SpecError(f"{field} must have {size} components, {because}, but has {count}.{hint}")
    return pce if pce.shape else PCE(pce.basis, pce.coefficients[None, :])


def disturbances(w: Any, N: int, nw: int) -> tuple[PCE, ...]:
    because = "one for each column of E"
    if not isinstance(w, PerStep):
        return (random_vector("w", w, nw, because),) * N
    if len(w.laws) != N:
        raise SpecError(f"w must have a law for each of the N = {N} steps, but has {len(w.laws)}")
    return tuple(random_vector(f"w[{k}]", law, nw, because) for k, law in enumerate(w.laws))
