"""A nonlinear plant's linearisation along a plan, as the values that `lower` takes.

A plan has a row (x, u) for each of the N + 1 steps. With s the filter's states for the unknown
parameters, X(k+1) = A x + B u + E w + A_p s + c, and Y(k) = H (x, u, s, 1). With offset_free,
"target" is the point (x, u) at which the plant is linearised for its steady-state target.
"""

from __future__ import annotations

import numpy as np

from polyocp.lowering.stagewise import Array, Values
from polyocp.problem import Problem
from polyocp.runtime.values.table import LINEARISED

KEYS = (*LINEARISED, "A_p", "H", "target")


def arguments(problem: Problem, values: Values) -> Array:
    """What f and h read after x and u at each step: W's mean, and then the parameters."""
    N, parameters = problem.N, problem.parameters
    w = np.broadcast_to(values.get("w_mean", [law.mean for law in problem.w]), (N, problem.nw))
    unknown = parameters.means[: parameters.count] + parameters.deviations * _states(
        problem, values
    )
    known = {**parameters.known, **values.get("parameters", {})}
    columns = [np.vstack([w, w[-1:]]), np.tile(unknown, (N + 1, 1))]
    for name, spec in parameters.known.items():
        columns.append(
            np.broadcast_to(np.reshape(known[name], (-1, spec.size)), (N + 1, spec.size))
        )
    return np.hstack(columns)


def linearisation(problem: Problem, plan: Array, values: Values) -> dict[str, Array]:
    """Not finite outside the domain."""
    assert problem.dynamics is not None
    nx, nw, parameters = problem.nx, problem.nw, problem.parameters
    given, states = arguments(problem, values), _states(problem, values)
    found = problem.dynamics.linearise(plan[:-1, :nx], plan[:-1, nx:], given[:-1])
    found["E"], by_parameters = np.split(found["E"], [nw], axis=2)
    with np.errstate(all="ignore"):
        found["c"] = found["c"] + np.einsum("kij,kj->ki", by_parameters, given[:-1, nw:])
        if parameters.count:
            found["A_p"] = by_parameters[..., : parameters.count] * parameters.deviations
            found["c"] -= found["A_p"] @ states
        if problem.outputs is not None:
            y, slopes = problem.outputs.evaluate(_points(problem, plan, given))
            slopes[-1, :, nx : nx + problem.nu] = 0  # there is no U(N)
            offsets = y - np.einsum("kij,kj->ki", slopes, _with_states(plan, states))
            found["H"] = np.dstack([slopes, offsets])
    return found


def is_in_the_outputs_domain(problem: Problem, plan: Array, values: Values) -> bool:
    if problem.outputs is None:
        return True
    parts = problem.outputs.evaluate(_points(problem, plan, arguments(problem, values)))
    return all(np.isfinite(part).all() for part in parts)


def _states(problem: Problem, values: Values) -> Array:
    count = problem.parameters.count
    return np.asarray(values.get("hidden", np.zeros(count)))[:count]


def _points(problem: Problem, plan: Array, given: Array) -> Array:
    """Step N has the last input, for the outputs that do not read it."""
    points = np.hstack([plan, given])
    points[-1, problem.nx : plan.shape[1]] = plan[-2, problem.nx :]
    return points


def _with_states(plan: Array, states: Array) -> Array:
    return np.hstack([plan, np.tile(states, (len(plan), 1))])
