"""Reads from the C: the last solve's solution, and what a running controller knows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..loading.library import Library
from ..solutions.solution import ENGINES, Solution
from ..values.covariances import whiten
from ..values.updates import as_solved
from ..values.value import memory_depth

# As in the C's history.h.
_STEADY_ERROR, _GIVEN_ERROR, _EXCESS_ERROR = 0, 1, 3


def last_solution(library: Library, memory: Any, status: str, values: dict[str, Any]) -> Solution:
    function, description = library.function, library.description
    N, nx, nu = description["N"], description["nx"], description["nu"]
    terms = function("terms")(memory)
    x, u = np.empty((N + 1, nx, terms), library.real), np.empty((N, nu, terms), library.real)
    if function("coefficients")(memory, library.pointer(x), library.pointer(u)):
        x[...] = u[...] = np.nan
    row = library.host.polyocp_blamed_row(memory)
    multipliers = np.empty((library.data["rows"], 2))
    library.host.polyocp_prices(memory, library.pointer(multipliers))
    if description.get("nonlinear"):
        values = values | linearisation(library, memory) | progress(library, memory)
    return Solution(
        status=status,
        cost=function("cost")(memory),
        x=x.astype(float, copy=False),
        u=u.astype(float, copy=False),
        engine=ENGINES[function("answered_by")(memory)] or library.data["engines"][0],
        iterations=function("iterations")(memory),
        blamed_row=row if row >= 0 else None,
        description=as_solved(description, values),
        values=values,
        multipliers=multipliers,
    )


def linearisation(library: Library, memory: Any) -> dict[str, np.ndarray]:
    """The stacks that the last solve had; see lowering/linearising.py."""
    description = library.description
    N, nx, nu, nw = (description[n] for n in ("N", "nx", "nu", "nw"))
    count = len(description["unknown"]["ranges"]) if "unknown" in description else 0
    matrices = np.empty((N, nx, nx + nu + nw + count + 1))
    library.host.polyocp_linearisation(memory, library.pointer(matrices))
    A, B, E, A_p, c = np.split(matrices, np.cumsum([nx, nu, nw, count]), axis=2)
    found = {"A": A, "B": B, "E": E, "c": c[..., 0]} | ({"A_p": A_p} if count else {})
    if description["outputs"].get("nonlinear"):
        found["H"] = np.empty((N + 1, len(description["outputs"]["names"]), nx + nu + count + 1))
        library.host.polyocp_output_linearisation(memory, library.pointer(found["H"]))
    if description.get("nonlinear_target"):
        found["target"] = np.empty(nx + nu)
        library.host.polyocp_target(memory, library.pointer(found["target"]))
    return found


def parameter_estimates(library: Library, memory: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each unknown entry."""
    ranges = np.array(library.description["unknown"]["ranges"])
    mean, deviation = np.empty((2, len(ranges)), library.real)
    library.function("parameter_estimates")(memory, *map(library.pointer, (mean, deviation)))
    return mean.astype(float).clip(*ranges.T), deviation.astype(float)


def parameter_factor(library: Library, memory: Any) -> np.ndarray:
    """A factor of the correlations between the errors of those estimates, at the last solve."""
    first, count = library.description["nx"], len(library.description["unknown"]["ranges"])
    rows = _read(library, memory, True)[2][first : first + count]
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / lengths if lengths.all() else np.eye(count)


def progress(library: Library, memory: Any) -> dict[str, Any]:
    """The last solve's `defect` and `linearisations`. A linear plant has none of either."""
    defect = np.zeros(library.description["nx"], library.real)
    if not library.description.get("nonlinear"):
        return {"defect": defect.astype(float), "linearisations": 0}
    if library.function("defect")(memory, library.pointer(defect)):
        defect[...] = np.nan
    count = library.function("linearisations")(memory)
    return {"defect": defect.astype(float), "linearisations": count}


def _read(library: Library, memory: Any, of_last_solve: bool) -> tuple[int, Any, Any, Any]:
    """The kind of error, the mean of the whole state, a factor of its error, and U(−1), U(−2), …"""
    description, count = library.description, library.data["uncertain"]
    state, error = np.zeros(library.data["states"]), np.zeros((count, count))
    u_prev = np.zeros(description["nu"])
    arrays = map(library.pointer, (state, error, u_prev))
    kind = library.host.polyocp_start(memory, of_last_solve, *arrays)
    past = np.tile(u_prev, (memory_depth(description), 1))
    for index, j, age in description["memory"]:
        if of_last_solve or age > 1:
            past[age - 1 :, j] = state[index]
    return kind, state[description["nx"] : count], error, past


def earlier_inputs(library: Library, memory: Any) -> np.ndarray:
    """Those that the next solve starts from, the newest first."""
    return _read(library, memory, False)[3]


def last_start(library: Library, memory: Any) -> dict[str, Any]:
    """The run-time values that the last solve took from the filter and from earlier inputs."""
    kind, hidden, error, past = _read(library, memory, True)
    if "filter" not in library.description:
        return {"u_past": past} | ({} if kind == _STEADY_ERROR else {"x0_cov": error})
    if kind == _EXCESS_ERROR:
        error = whiten(np.hstack([library.description["filter"]["steady"], error]))[0]
    known = {} if kind == _GIVEN_ERROR else {"error": None if kind == _STEADY_ERROR else error}
    return {"u_past": past, "hidden": hidden, **known}
