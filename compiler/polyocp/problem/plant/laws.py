"""The laws of X(0) and of each W(k), as vector PCEs."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array


class PerStep(fields.Frozen):
    """One law of W for each of the N steps. The steps stay independent."""

    laws: tuple[Any, ...]

    def __init__(self, laws: Iterable[Any]) -> None:
        if not isinstance(laws, Iterable) or isinstance(laws, PCE | str):
            raise SpecError(f"PerStep takes a list of laws, not {laws!r:.80}")
        self._set(laws=tuple(laws))

    def __repr__(self) -> str:
        return f"PerStep({list(self.laws)!r})"


class Autoregressive(fields.Frozen):
    """A coloured disturbance, W(k) = a·W(k−1) + innovation(k), with independent innovations.

    `a` is a number, one for each component, or a matrix. `innovation` takes what `w` takes.
    """

    a: Array
    innovation: Any

    def __init__(self, a: Any, innovation: Any) -> None:
        if isinstance(innovation, Autoregressive):
            raise SpecError("The innovation of Autoregressive must be white; use a matrix for a")
        self._set(a=fields.array("a of Autoregressive", a), innovation=innovation)

    def __repr__(self) -> str:
        return f"Autoregressive({self.a.tolist()!r}, {self.innovation!r})"


def random_vector(field: str, law: Any, size: int, because: str) -> PCE:
    if isinstance(law, Autoregressive):
        raise SpecError(f"{field} cannot be Autoregressive: only w as a whole can")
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


def sequence(field: str, given: Any, N: int, size: int, because: str) -> tuple[PCE, ...]:
    if not isinstance(given, PerStep):
        return (random_vector(field, given, size, because),) * N
    if len(laws := given.laws) != N:
        raise SpecError(
            f"{field} must have a law for each of the N = {N} steps, but has {len(laws)}"
        )
    return tuple(random_vector(f"{field}[{k}]", law, size, because) for k, law in enumerate(laws))


def leading_names(given: Any, nw: int) -> tuple[str, ...]:
    if given is None:
        return ()
    listed = (
        tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    )
    if len(listed) > nw:
        raise SpecError(f"disturbance_names has {len(listed)} names, but w has {nw} components")
    return fields.names("disturbance_names", listed, "w", len(listed))


def disturbances(w: Any, N: int, nw: int) -> tuple[tuple[PCE, ...], Array | None]:
    """The laws, and Autoregressive's matrix. With one, they are the innovations about W's mean."""
    because = "one for each column of E"
    if not isinstance(w, Autoregressive):
        return sequence("w", w, N, nw, because), None
    a = w.a * np.eye(nw) if w.a.shape in ((), (nw,)) else w.a
    if a.shape != (nw, nw):
        raise SpecError(
            f"a of Autoregressive must be a number, {nw} of them or a {nw} x {nw} matrix, "
            f"but has shape {w.a.shape}"
        )
    if (radius := np.abs(np.linalg.eigvals(a)).max()) > 1 + 1e-7:
        raise SpecError(f"a of Autoregressive has a pole of size {radius:.4g}, so W would explode")
    laws = sequence("w", w.innovation, N, nw, because)
    first = laws[0].mean
    mean = np.linalg.lstsq(np.eye(nw) - a, first, rcond=1e-12)[0]
    if (np.abs(mean - a @ mean - first) > 1e-9 * (np.abs(first) + laws[0].std)).any():
        raise SpecError(
            "w has no mean: with a pole of a at 1, the innovation's mean must be zero. "
            "Give a known trend as w_mean."
        )
    centred: list[PCE] = []
    for k, law in enumerate(laws):
        if isinstance(w.innovation, PerStep) or k == 0:
            mean = a @ mean + law.mean
            shifted = PCE(law.basis, np.column_stack([mean, law.coefficients[:, 1:]]))
        centred.append(shifted)
    return tuple(centred), a if a.any() else None
