"""Where each entry of a spec's B and E lies in the augmented plant, so that it can be replaced."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyocp.problem.data import Problem
from polyocp.problem.plant.augmented import AugmentedPlant
from polyocp.runtime.values.placement import placed
from polyocp.uncertainty.checks import Array

# The quadrature of a fraction of a sample reaches this far below the least pole, in powers of e.
_BELOW_THE_POLES, _LOWEST_NODE = 22, -80
_ACCURACY = 1e-7


def rows_of(problem: Problem) -> Array:
    """The stack of the user's states' rows of the augmented [A B E]."""
    plant = problem.augmented
    return np.concatenate([matrix[:, : problem.nx] for matrix in (plant.A, plant.B, plant.E)], 2)


def placement(problem: Problem) -> dict[str, Any]:
    """As plain data for `runtime.values.placement`. "fixed" names what cannot be replaced."""
    plant, nx, nu = problem.augmented, problem.nx, problem.nu
    sizes = {"nu": nu, "uncertain": plant.uncertain, "width": plant.A.shape[1] + nu + problem.nw}
    if plant.A.shape[1] == nx:
        return sizes | {"fixed": []}
    columns, rows = _columns(plant, nx), rows_of(problem)
    stated = _whole_dead_times(rows, columns) if plant.dead_times is None else plant.dead_times
    dead_times = np.nan_to_num(stated)
    newer, older = (
        [[columns[j][int(age)] for j, age in enumerate(ages)] for ages in rounded(dead_times)]
        for rounded in (np.floor, np.ceil)
    )
    fraction = np.ceil(dead_times) - dead_times
    least = np.abs(np.linalg.eigvals(problem.A[0])).min() if fraction.any() else 1
    own = {"B": slice(nu), "E": slice(nu, None)}
    colour = problem.colour
    states = list(range(plant.uncertain - problem.nw, plant.uncertain))
    data: dict[str, Any] = {
        **sizes,
        "newer": newer,
        "older": older,
        "fraction": fraction.round(12).tolist(),  # the share of a sample that the newer input has
        "first_node": max(
            math.floor(math.log(min(least, 1) + 1e-300)) - _BELOW_THE_POLES, _LOWEST_NODE
        ),
        "colour": None if colour is None else {"a": colour.tolist(), "states": states},
        "follows_A": [n for n in "BE" if n in problem.runtime and fraction[:, own[n]].any()],
    }
    unclear = [name for name in "BE" if np.isnan(stated[:, own[name]]).any()]
    data["fixed"] = [n for n in "BE" if n in unclear or not _restores(data, rows[:1], n, problem)]
    return data


def _columns(plant: AugmentedPlant, nx: int) -> list[list[int]]:
    """For each input and then each disturbance, its column in [A B E] at each age."""
    size, nu, nw = plant.A.shape[1], plant.B.shape[2], plant.E.shape[2]
    entering = np.hstack([plant.A[0], plant.B[0], plant.E[0]])[nx:]
    if plant.G is not plant.E:  # the states of a colour are no dead time's
        entering[(plant.G[0, nx:] != plant.E[0, nx:]).any(axis=1)] = 0
    columns = [[size + j] for j in range(nu + nw)]
    for line in columns:
        while len(later := np.flatnonzero(entering[:, line[-1]])):
            line.append(nx + int(later[0]))
    return columns


def _whole_dead_times(rows: Array, columns: list[list[int]]) -> Array:
    """For a problem that was stored without them: NaN unless an input acts at one age alone."""
    acting = (np.flatnonzero(rows[:, :, line].any(axis=(0, 1))) for line in columns)
    ages = [np.nan if len(found) > 1 else found.max(initial=0) for found in acting]
    return np.tile(np.array(ages, float), (rows.shape[1], 1))


def _restores(data: dict[str, Any], rows: Array, name: str, problem: Problem) -> bool:
    """Whether placing the spec's own matrix gives the plant back."""
    try:
        again = placed(data, rows, {name: getattr(problem, name)[:1]})
    except np.linalg.LinAlgError:
        return False
    sizes = np.abs(rows[..., problem.nx :]).max(axis=2, keepdims=True)
    return bool((np.abs(again - rows) <= _ACCURACY * sizes).all())
