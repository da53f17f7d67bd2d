"""The plant with the states that dead times and coloured disturbances add to the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.uncertainty.checks import Array


class Path(NamedTuple):
    """A part of one column of B and D, or of E, that acts `age` samples late."""

    source: str  # "u" or "w"
    component: int
    age: int
    to_state: Array  # (nx,), or (N, nx)
    to_output: Array  # (ny,)


class Paths(NamedTuple):
    """All that acts late. `from_system` hands this to `input_delay`."""

    paths: tuple[Path, ...]
    dead_times: Array  # as AugmentedPlant has them, but W's columns may be missing


@dataclass(frozen=True)
class AugmentedPlant:
    """S(k+1) = A S(k) + B U(k) + E mean W(k) + G (the surprise in W(k)), and Y = C S + D U.

    S is the user's state, then earlier values of W and its coloured part, then earlier inputs.
    """

    A: Array  # stacks of N
    B: Array
    E: Array
    G: Array
    C: Array
    D: Array
    start: Array  # S(0)'s mean, but for the earlier inputs
    memory: tuple[tuple[int, int], ...]  # the input and the age of each of those, ages rising
    # For each entry of the user's [B E], in samples. NaN where it adds up paths of several.
    dead_times: Array | None = None

    @property
    def uncertain(self) -> int:
        """How many of the first states a disturbance may move."""
        return len(self.start)


def read_delays(given: Any, B: Array, D: Array) -> Paths:
    if isinstance(given, Paths):
        return given
    ages = fields.per_step("input_delay", given, 1, B.shape[2])[0]
    if (ages < 0).any() or (ages != np.round(ages)).any():
        raise SpecError(
            f"input_delay must be whole numbers of samples, 0 or more, not {given!r:.80}. "
            "For a fraction of a sample, give from_system the continuous-time plant."
        )
    late = np.flatnonzero(ages).tolist()
    paths = tuple(Path("u", j, int(ages[j]), B[:, :, j], D[:, j]) for j in late)
    return Paths(paths, np.tile(ages, (B.shape[1], 1)))


def augment(p: AugmentedPlant, late: Paths, colour: Array | None, w_mean: Array) -> AugmentedPlant:
    """`p` has the user's states alone. `w_mean` is what W was before step 0."""
    (N, nx, nu), nw, ny, paths = p.B.shape, p.E.shape[2], len(p.C), late.paths
    dead_times = np.pad(late.dead_times, [(0, 0), (0, nu + nw - late.dead_times.shape[1])])
    if not paths and colour is None:
        return replace(p, dead_times=dead_times)
    depth = {(path.source, path.component): path.age for path in sorted(paths, key=lambda p: p.age)}
    count = nx + sum(depth.values()) + (0 if colour is None else nw)
    fields.check_limit("The plant with its dead times and disturbances", count, "states")
    fields.check_limit("N with so many states", N * (count + nu) ** 2, "matrix entries")

    def line(source: str) -> list[tuple[str, int, int]]:
        own = sorted(key for key in depth if key[0] == source)
        return [(*key, age) for key in own for age in range(1, depth[key] + 1)]

    coloured = [("colour", j, 1) for j in range(0 if colour is None else nw)]
    hidden = [*line("w"), *coloured, *line("u")]
    present = [("u", j, 0) for j in range(nu)] + [("w", j, 0) for j in range(nw)]
    place = {key: at for at, key in enumerate([*hidden, *present], start=nx)}
    varies = any((stack != stack[:1]).any() for stack in (p.A, p.B, p.E))
    stages = N if varies else 1

    # Both have the columns (S, U, W).
    step, output = np.zeros((stages, count, nx + len(place))), np.zeros((ny, nx + len(place)))
    step[:, :nx, :nx], output[:, :nx] = p.A[:stages], p.C
    step[:, :nx, count:] = np.dstack([p.B[:stages], p.E[:stages]])
    output[:, count : count + nu] = p.D
    terms = np.abs(step), np.abs(output)
    for path in paths:
        for age, sign in ((path.age, 1), (0, -1)):
            column = place[path.source, path.component, age]
            step[:, :nx, column] += sign * np.atleast_2d(path.to_state)[:stages]
            output[:, column] += sign * path.to_output
            terms[0][:, :nx, column] += np.abs(np.atleast_2d(path.to_state)[:stages])
            terms[1][:, column] += np.abs(path.to_output)
    for matrix, size in zip((step, output), terms, strict=True):
        matrix[np.abs(matrix) < 1e-11 * size] = 0  # the paths took all of it
    for source, j, age in (*line("w"), *line("u")):
        step[:, place[source, j, age], place[source, j, age - 1]] = 1

    A, B, E = np.split(step, [count, count + nu], axis=2)
    G = E.copy()
    if colour is not None:
        own = [place[key] for key in coloured]
        G[:, own] = np.eye(nw)
        A[:, :, own] = G @ colour
    start = [*p.start, *(w_mean[j] for _, j, _ in line("w")), *[0.0] * len(coloured)]
    A, B, E, G = (np.broadcast_to(m.copy(), (N, *m.shape[1:])) for m in (A, B, E, G))
    C, D = output[:, :count], output[:, count : count + nu]
    memory = tuple(key[1:] for key in line("u"))
    return AugmentedPlant(A, B, E, G, C, D, np.array(start), memory, dead_times)
