"""The linear plant of a spec, with its dead times written as sums over earlier values."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from polyocp.verification.judge.claims import Array, Unjudged
from polyocp.verification.judge.written import Written, as_matrices, as_vectors, numbers

if TYPE_CHECKING:
    from polyocp.problem import Problem

Lags = dict[tuple[int, int], Array]  # by component and age: a column, or a stack of N columns
# A dead time this near to whole samples is meant to be whole.
_WHOLE = 1e-6


@dataclass(frozen=True)
class Plant:
    """X(k+1) = A X(k) + Σ B[j, age] U_j(k − age) + Σ E[j, age] W_j(k − age) + c, and
    Y(k) = C X(k) + Σ D[j, age] U_j(k − age)."""

    A: Array
    B: Lags
    E: Lags
    c: Array
    C: Array
    D: Lags
    dead_times: Array  # in samples, of each entry of the spec's [B E]

    def changed(self, values: Mapping[str, Any], runtime: Collection[str]) -> Plant:
        """With run-time matrices. Each entry keeps the dead time of the one that it replaces."""
        N, nx, _ = self.A.shape
        new: dict[str, Any] = {name: numbers(values[name]) for name in "AcC" if name in values}
        inputs = 1 + max(j for j, _ in self.B)
        for name, dead_times in zip("BE", np.split(self.dead_times, [inputs], axis=1), strict=True):
            if name in values:
                whole = numbers(values[name]).reshape(N, nx, -1)
            elif name in runtime and "A" in values:
                whole = np.zeros((N, *dead_times.shape))
                for (j, _), column in getattr(self, name).items():
                    whole[..., j] += column
            else:
                continue
            new[name] = _over_the_ages(new.get("A", self.A), whole, dead_times)
        return dataclasses.replace(self, **new)


def _over_the_ages(A: Array, whole: Array, dead_times: Array) -> Lags:
    """A dead time that ends within a sample shares the entry out between two successive values."""
    lags: Lags = collections.defaultdict(lambda: np.zeros(whole.shape[:2]))
    for j, own in enumerate(dead_times.T):
        for dead_time in np.unique(own):
            (age, rest), here = whole_samples(dead_time, 1.0), own == dead_time
            column = newer = whole[..., j] * here
            if rest:
                newer = here * [
                    _within_a_sample(*pair, 1 - rest) for pair in zip(A, column, strict=True)
                ]
                lags[j, age + 1] += column - newer
            lags[j, age] += newer
    return dict(lags)


def _within_a_sample(A: Array, column: Array, share: float) -> Array:
    """What a constant input has done after this share of a sample, by the sampled plant alone."""
    if (np.linalg.eigvals(A).real < -_WHOLE).any():
        raise Unjudged("a fraction of a sample of dead time, on a run-time A that rings")
    both = np.vstack([np.column_stack([A, column]), np.eye(len(A) + 1)[-1]])
    return np.real(linalg.fractional_matrix_power(both, share))[:-1, -1]


def whole_samples(delay: float, dt: float) -> tuple[int, float]:
    """With the time that is left over."""
    age = round(delay / dt)
    if abs(delay / dt - age) <= _WHOLE * max(1, age):
        return age, 0.0
    return int(delay // dt), delay % dt


def held(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """The A and B of dx/dt = A x + B u over this time, with u constant."""
    count = len(A)
    both = np.pad(np.hstack([A, np.eye(count)]), [(0, count), (0, 0)])
    motion, integral = np.split(linalg.expm(time * both)[:count], 2, axis=1)
    return motion, integral @ B


def sample_time(written: Written, system: Any) -> float:
    """To python-control and scipy, a dt of True means sampled at some rate."""
    stated = (system.dt, written.arguments.get("dt"))
    return next((float(dt) for dt in stated if dt and not isinstance(dt, bool | np.bool_)), 1.0)


def roles(written: Written, system: Any, count: int) -> list[tuple[str, int]]:
    """For each input of a system: whether it is part of B or of E, and which column."""
    names = list(getattr(system, "input_labels", None) or (f"u{j}" for j in range(count)))
    given = written.arguments.get("disturbances", ())
    listed = [given] if isinstance(given, str) or np.ndim(given) == 0 else given
    random = [names.index(item) if isinstance(item, str) else int(item) % count for item in listed]
    steered = [j for j in range(count) if j not in random]
    return [
        ("E", random.index(j)) if j in random else ("B", steered.index(j)) for j in range(count)
    ]


def of_matrices(problem: Problem, given: Mapping[str, Any]) -> Plant:
    N, nx, nu, ny = problem.N, problem.nx, problem.nu, problem.ny
    ages = as_vectors(given.get("input_delay", 0), 1, nu)[0].astype(int).tolist()
    return Plant(
        A=as_matrices(given["A"], N, nx, nx),
        B=_delayed(as_matrices(given["B"], N, nx, nu), ages),
        E=_delayed(as_matrices(given.get("E", 1), N, nx, problem.nw), [0] * problem.nw),
        c=as_vectors(given.get("c", 0), N, nx),
        C=as_matrices(given.get("C", 1), 1, ny, nx)[0],
        D=_delayed(as_matrices(given.get("D", 0), 1, ny, nu)[0], ages),
        dead_times=np.tile(np.pad(numbers(ages), (0, problem.nw)), (nx, 1)),
    )


def of_state_space(written: Written, system: Any) -> Plant:
    problem, given, dt = written.problem, written.arguments, sample_time(written, system)
    N, nx = problem.N, problem.nx
    A, B = numbers(system.A).reshape(nx, nx), numbers(system.B).reshape(nx, -1)
    has_outputs = "C" not in given and getattr(system, "C", None) is not None and np.size(system.C)
    own = {"A": A, "B": np.zeros((nx, problem.nu))} | ({"C": system.C} if has_outputs else {})
    plant = of_matrices(problem, own | {n: given[n] for n in ("E", "c", "C", "D") if n in given})
    direct = getattr(system, "D", None) if has_outputs and "D" not in given else None
    D = as_matrices(0 if direct is None else direct, 1, problem.ny, B.shape[1])[0]

    motion, gain = (A, np.eye(nx)) if system.dt else held(A, np.eye(nx), dt)
    # Without E, a disturbance adds to the sampled state.
    E = {key: column @ gain.T if "E" in given else column for key, column in plant.E.items()}
    lags: dict[str, Lags] = {"B": {}, "E": {} if "disturbances" in given else E, "D": dict(plant.D)}
    delays = as_vectors(given.get("input_delay", 0), 1, B.shape[1])[0]
    dead_times = np.zeros(plant.dead_times.shape)
    for (name, j), b, d, delay in zip(
        roles(written, system, len(delays)), B.T, D.T, delays, strict=True
    ):
        age, rest = whole_samples(delay, dt)
        dead_times[:, j + problem.nu * (name == "E")] = delay / dt
        lags[name][j, age] = gain @ b
        if rest:  # the older value acts at the start of the sample, and the newer for the rest
            later, lags[name][j, age] = held(A, b, dt - rest)
            lags[name][j, age + 1] = later @ held(A, b, rest)[1]
        if d.any():
            lags["D"][j, age + bool(rest)] = d
    A = np.broadcast_to(motion, (N, nx, nx))
    return Plant(A, lags["B"], lags["E"], plant.c @ gain.T, plant.C, lags["D"], dead_times)


def as_checked(problem: Problem) -> Plant:
    """polyocp's own matrices. A pulse, followed through its hidden states, shows the dead times."""
    model, nx = problem.augmented, problem.nx
    B, E = (_delayed(stack[:, :nx], [0] * stack.shape[2]) for stack in (model.B, model.E))
    D = _delayed(model.D, [0] * problem.nu)
    for lags, pulses in ((B, model.B[0, nx:]), (E, model.E[0, nx:])):
        for age in range(1, len(pulses) + 1):
            for j in np.flatnonzero(pulses.any(axis=0)).tolist():
                lags[j, age] = model.A[:, :nx, nx:] @ pulses[:, j]
                if lags is B:
                    D[j, age] = model.C[:, nx:] @ pulses[:, j]
            pulses = model.A[0, nx:, nx:] @ pulses
    dead_times = model.dead_times
    if dead_times is None:  # an old pickle, in which a column that may change has one dead time
        oldest = [max(age for i, age in B if i == j) for j in range(problem.nu)]
        dead_times = np.tile(np.pad(numbers(oldest), (0, problem.nw)), (nx, 1))
    return Plant(problem.A, B, E, problem.c, problem.C, D, dead_times)


def _delayed(matrices: Array, ages: list[int]) -> Lags:
    return {(j, age): matrices[..., j] for j, age in enumerate(ages)}
