"""Reads the outputs and the sensors, and checks that those can do their job."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.data import Cost, Plant
from polyocp.problem.fields import SpecError
from polyocp.problem.plant import subspaces
from polyocp.uncertainty.checks import Array

DEFAULT_RATE = 0.1  # of the estimate of an offset, in each sample
_ON_THE_CIRCLE = 1 - 1e-9
_UNTRACKED = 1e-8  # the share of a tracked quantity that may escape the sensors, as rounding


def output_matrices(C: Any, D: Any, nx: int, nu: int) -> tuple[Array, Array]:
    given = C = fields.array("C", np.eye(nx) if C is None else C)
    if C.ndim < 2:
        C = C * np.eye(nx) if C.ndim == 0 else C[:, None] if nx == 1 else C[None, :]
    if C.ndim != 2 or C.shape[1] != nx or not len(C):
        raise SpecError(
            f"C must be one matrix with {nx} columns, one for each state, and at least one row, "
            f"but has shape {given.shape}"
        )
    fields.check_limit("C", len(C), "outputs")
    D, shape = fields.array("D", 0 if D is None else D), (len(C), nu)
    if D.ndim == 0 and (D == 0 or len(C) == nu):
        D = D * np.eye(*shape)
    elif D.ndim == 1 and 1 in shape and D.size == max(shape):
        D = D.reshape(shape)
    if D.shape != shape:
        raise SpecError(
            f"D must have shape {shape}, a row for each output and a column for each input, "
            f"but has shape {D.shape}"
        )
    return fields.array("C", C), fields.array("D", D)


def chosen(field: str, given: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    """One index or name, or several, as indices."""
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    is_many = isinstance(listed, Iterable) and not isinstance(listed, str)
    indices = []
    for item in listed if is_many else [listed]:
        if isinstance(item, str):
            if item not in names:
                raise SpecError(f"{field} cannot have {item!r}. {fields.suggestion(item, names)}")
            item = names.index(item)
        if not fields.is_integer(item) or not -len(names) <= item < len(names):
            raise SpecError(
                f"{field} must be names, or indices from 0 to {len(names) - 1}, not {item!r:.80}"
            )
        indices.append(int(item) % len(names))
    if not indices or len(set(indices)) < len(indices):
        raise SpecError(f"{field} must name at least one, and none twice: {given!r:.80}")
    return tuple(indices)


def offset_rate(given: Any) -> float:
    """0 without offset_free."""
    if isinstance(given, bool | np.bool_):
        return DEFAULT_RATE * bool(given)
    if not (isinstance(given, numbers.Real) and 0 <= float(given) <= 1):
        raise SpecError(f"offset_free must be True, False or a rate from 0 to 1, not {given!r:.80}")
    return DEFAULT_RATE if fields.is_integer(given) and given else float(given)


def sensor_rows(plant: Plant) -> Array:
    """What `step` reads of the model's state. Without `v`, that is the user's state."""
    C = plant.augmented.C
    return np.eye(plant.nx, C.shape[1]) if plant.v is None else C[list(plant.measured)]


def check_sensors(plant: Plant, cost: Cost) -> None:
    for output in plant.measured:
        if plant.augmented.D[output].any():
            raise SpecError(
                f"The measured output {plant.output_names[output]!r} has feed-through: its row "
                "of D is not zero, so its reading would depend on the input that is computed from "
                "it. Leave it out of `measured`, or give that input a delay."
            )
    if plant.v is not None or plant.augmented.uncertain > plant.nx:
        _check_detectable(plant)
    if plant.v is not None and plant.offset_free:
        _check_tracked(plant, cost)


def lasting_unseen_mode(plant: Plant) -> tuple[float, Array] | None:
    """The largest pole that no sensor sees and each state's share in it, unless it dies out."""
    count = plant.augmented.uncertain
    A = plant.augmented.A[0, :count, :count]
    modes = subspaces.unseen_modes(A, sensor_rows(plant)[:, :count])
    size, shares = max(modes, key=lambda mode: mode[0], default=(0, np.zeros(0)))
    return (size, shares) if size >= _ON_THE_CIRCLE else None


def _check_detectable(plant: Plant) -> None:
    """A nonlinear plant may show more once it moves. Its filter can start from x0's spread."""
    may_start = plant.dynamics is not None and not plant.offset_free
    if not (may_start and plant.x0.std.any()) and (mode := lasting_unseen_mode(plant)):
        (size, shares), count = mode, plant.augmented.uncertain
        names = [*map(repr, plant.state_names), *["the disturbance w"] * (count - plant.nx)]
        moved = dict.fromkeys(names[state] for state in np.flatnonzero(shares > shares.max() / 10))
        raise SpecError(
            f"The plant is not detectable: no measured output sees a motion of {', '.join(moved)} "
            f"that does not die out (its pole has the size {size:.4g}). Add a sensor "
            "to C or `measured`, or leave that state out of the model."
            + " If the sensors see it once the plant moves, give x0 a spread."
            * may_start
        )


def _check_tracked(plant: Plant, cost: Cost) -> None:
    """An offset is cancelled only where sensors show it."""
    model, measured = plant.augmented, list(plant.measured)
    size, weights = model.A.shape[1], np.diag((cost.R + cost.R_du).max(axis=0))
    unit = subspaces.balanced_units(model.A[0], model.B[0], model.C, plant.N, weights)
    outputs = subspaces.unit_rows(np.hstack([model.C, model.D]) * unit)
    at_rest = np.hstack([model.A[0] - np.eye(size), model.B[0]]) * unit / unit[:size, None]

    def follows(rows: Array, *known: Array) -> bool:
        _, values, directions = np.linalg.svd(np.vstack(known))
        free = directions[np.sum(values > subspaces.ROUNDING) :]
        return bool(np.abs(rows @ free.T).max(initial=0) <= _UNTRACKED)

    if cost.Qy is not None and cost.Qy.any():
        lost = [
            plant.output_names[i]
            for i in np.flatnonzero(cost.Qy.any(axis=(0, 1)))
            if not (follows(outputs[i], outputs[measured]) or follows(outputs[i], at_rest))
        ]
    else:
        states, weight = np.eye(plant.nx, outputs.shape[1]), cost.Q.mean(axis=0)
        lost, tracked = [], subspaces.unit_rows(fields.weight_root(weight) @ states * unit)
        if not follows(tracked, outputs[measured], at_rest):
            weighted = np.flatnonzero(weight.any(axis=0))
            unknown = (i for i in weighted if not follows(states[i], outputs[measured], at_rest))
            lost = [plant.state_names[i] for i in unknown]
    if lost:
        raise SpecError(
            f"offset_free has too few sensors: the cost tracks {', '.join(map(repr, lost))}, where "
            "no measured output would show an offset. Measure that too, or take its weight away."
        )
