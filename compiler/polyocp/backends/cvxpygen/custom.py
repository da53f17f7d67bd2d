"""Where a spec's own Parameters lie in the C's `custom` array, and which values they may take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from polyocp.custom.parameters import value_of
from polyocp.lowering.stagewise import Array


@dataclass(frozen=True)
class CustomParameter:
    name: str
    offset: int
    shape: tuple[int, ...]
    default: Array
    allowed: Array  # (size, 2): the least and the most of each entry, row-major
    definite: int | None  # None unless symmetric; then 1 if PSD, -1 if NSD, else 0
    whole: NDArray[np.bool_]  # (size,): the entries that must be whole numbers

    def nudged(self, amount: float, rng: np.random.Generator) -> Array:
        """A value that the spec allows, off the default by about `amount` of its size."""
        limits = self.allowed.T.reshape(2, *self.shape)
        known = self.default[np.isfinite(self.default)]
        size = np.abs(known).max(initial=0) or 1.0
        # Only a first value may be infinite.
        start = np.nan_to_num(self.default, posinf=100 * size, neginf=-100 * size)
        step = amount * np.where(start == 0, size, np.abs(start)) * rng.uniform(0.5, 1, self.shape)
        if self.definite:
            root = np.sqrt(np.abs(np.diag(step)))
            step = self.definite * (np.outer(root, root) + np.diag(root**2)) / 2
        elif self.definite is not None:
            step = (step + step.T) / 2
        step = np.where(self.whole.reshape(self.shape), np.sign(step), step)
        ahead, back = (np.clip(start + sign * step, *limits) for sign in (1, -1))
        return np.where((ahead == start) & (not self.definite), back, ahead)


def lay_out(parameters: Mapping[str, cp.Parameter]) -> tuple[CustomParameter, ...]:
    offsets = np.cumsum([0, *(parameter.size for parameter in parameters.values())]).tolist()
    return tuple(
        CustomParameter(
            name,
            offset,
            p.shape,
            np.array(value_of(p), float),
            _allowed(p),
            _definite(p),
            _whole(p),
        )
        for (name, p), offset in zip(parameters.items(), offsets, strict=False)
    )


def _allowed(parameter: cp.Parameter) -> Array:
    declared = parameter.attributes
    least, most = np.full(parameter.shape, -np.inf), np.full(parameter.shape, np.inf)
    if parameter.bounds is not None:
        lower, upper = parameter.bounds
        least, most = np.maximum(least, lower), np.minimum(most, upper)
    if declared["nonneg"] or declared["pos"]:
        least = np.maximum(least, 0)
    if declared["nonpos"] or declared["neg"]:
        most = np.minimum(most, 0)
    boolean = _marked(parameter, "boolean")
    least, most = np.where(boolean, least.clip(0), least), np.where(boolean, most.clip(max=1), most)
    free = np.eye(parameter.shape[0], dtype=bool) if declared["diag"] else np.True_
    if declared["sparsity"]:
        free = np.zeros(parameter.shape, bool)
        free[parameter.sparse_idx] = True
    return np.column_stack([np.where(free, least, 0).ravel(), np.where(free, most, 0).ravel()])


def _marked(parameter: cp.Parameter, attribute: str) -> NDArray[np.bool_]:
    """The entries that are declared so: all, none, or those of an index."""
    declared = parameter.attributes[attribute]
    marked = np.full(parameter.shape, declared is True)
    if not isinstance(declared, bool):
        marked[getattr(parameter, f"{attribute}_idx")] = True
    return marked


def _whole(parameter: cp.Parameter) -> NDArray[np.bool_]:
    return np.ravel(_marked(parameter, "integer") | _marked(parameter, "boolean"))


def _definite(parameter: cp.Parameter) -> int | None:
    declared = parameter.attributes
    return 1 if declared["PSD"] else -1 if declared["NSD"] else 0 if declared["symmetric"] else None
