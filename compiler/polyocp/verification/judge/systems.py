"""The plant that a spec describes, whichever way it is written.

The states of a transfer function are polyocp's choice, and a spec may still weigh or disturb them.
So the judge takes polyocp's matrices there, once they answer a step in each input from rest as the
system itself does. Both are linear and do not vary in time, so they then agree under any policy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from polyocp.verification.judge import plant as plants
from polyocp.verification.judge.claims import Array, Errors, Unjudged, above_residues, worst
from polyocp.verification.judge.plant import Lags, Plant
from polyocp.verification.judge.written import Written, numbers

# A path counts as no weaker than this share of the terms that its response is summed from.
_CANCELLED = 1e-4


def described_plant(written: Written) -> Plant:
    problem, spec = written.problem, written.problem.spec
    if spec is not None and spec.kind == "matrices":
        return plants.of_matrices(problem, written.arguments)
    if spec is not None and _is_identified(spec.plant):
        return plants.of_matrices(problem, spec.plant.spec_fields() | written.arguments)
    if spec is not None and spec.kind == "system" and hasattr(spec.plant, "A"):
        return plants.of_state_space(written, spec.plant)
    return plants.as_checked(problem)


def response_errors(written: Written, plant: Plant) -> Errors:
    """Of the plant's step responses, for a system whose states the user did not choose."""
    problem, spec = written.problem, written.problem.spec
    if spec is None:
        raise Unjudged("how the plant was written, as a pickle keeps its checked matrices alone")
    if spec.kind != "system" or (hasattr(spec.plant, "A") and not _is_identified(spec.plant)):
        return
    if written.arguments.keys() & {"C", "D"}:
        raise Unjudged("the transfer function, whose outputs the spec replaces by C or D")
    # Two systems that agree on twice their order of samples agree on all.
    count = problem.N + max(age for _, age in (*plant.B, *plant.E)) + 2 * problem.nx + 2
    paths = _of_model if _is_identified(spec.plant) else _of_transfer_function
    sources, misses, sizes = [], [], []
    with np.errstate(all="ignore"):
        for name, j, true in paths(written, spec.plant, count):
            direct = plant.D if name == "B" else {}
            found, terms = _lagged_response(plant, getattr(plant, name), direct, j, count)
            finite = np.isfinite(true + terms).all(axis=1)  # an unstable plant may overflow
            sources.append(
                f"input {problem.input_names[j]!r}" if name == "B" else f"disturbance {j}"
            )
            misses.append(np.abs(found - true)[finite].max(axis=0))
            sizes.append(np.maximum(np.abs(true), _CANCELLED * terms)[finite].max(axis=0))
    for source, *of_outputs in zip(sources, misses, above_residues(np.array(sizes)), strict=True):
        for output, missed, size in zip(problem.output_names, *of_outputs, strict=True):
            fault = f"the response of {output!r} to a step in the {source} is not the system's"
            yield fault, worst(missed, size)
    if _is_identified(spec.plant):
        raise Unjudged("how the identified model states its operating point and its disturbances")


def _is_identified(system: Any) -> bool:
    return hasattr(system, "spec_fields")


def _lagged_response(
    plant: Plant, lags: Lags, direct: Lags, j: int, count: int
) -> tuple[Array, Array]:
    """The outputs after a step in component j, and the size of their terms."""
    pushes, through = np.zeros((count, len(plant.A[0]))), np.zeros((count, len(plant.C)))
    for signal, columns in ((pushes, lags), (through, direct)):
        for (component, age), column in columns.items():
            signal[age:] += np.atleast_2d(column)[0] * (component == j)
    states = _from_rest(plant.A[0], pushes)
    largest = np.abs(states).max(axis=1, keepdims=True)
    return states @ plant.C.T + through, largest * np.abs(plant.C).max(axis=1) + np.abs(through)


def _from_rest(A: Array, pushes: Array, start: Array | float = 0) -> Array:
    states = np.zeros(pushes.shape) + start
    for k in range(1, len(states)):
        states[k] = A @ states[k - 1] + pushes[k - 1]
    return states


def _of_model(written: Written, model: Any, count: int) -> Iterator[tuple[str, int, Array]]:
    A, C = model.A, model.C
    for j, column in enumerate(model.B.T):
        yield "B", j, _from_rest(A, np.tile(column, (count, 1))) @ C.T


def _of_transfer_function(
    written: Written, system: Any, count: int
) -> Iterator[tuple[str, int, Array]]:
    if hasattr(system, "isctime"):
        tops, bottoms = system.num, system.den
    else:  # scipy's has one input
        fraction = system.to_tf()
        tops = [[row] for row in np.atleast_2d(fraction.num)]
        bottoms = [[fraction.den]] * len(tops)
    dt, shape = plants.sample_time(written, system), (len(tops), len(tops[0]))
    delays = np.broadcast_to(numbers(written.arguments.get("input_delay", 0)), shape)
    for j, (name, column) in enumerate(plants.roles(written, system, shape[1])):
        responses = np.zeros((count, shape[0]))
        for i in range(shape[0]):
            age, rest = plants.whole_samples(delays[i, j], dt)
            path = numbers(tops[i][j]), numbers(bottoms[i][j])
            own = _step_response(*path, None if system.dt else dt, (dt - rest) % dt / dt, count)
            late = responses[age + bool(rest) :, i]
            late[:] = own[: len(late)]
        yield name, column, responses


def _step_response(top: Array, bottom: Array, dt: float | None, first: float, count: int) -> Array:
    """At `first` samples after the step, and at each sample from then. No dt means sampled."""
    top, bottom = np.trim_zeros(top, "f"), np.trim_zeros(bottom, "f")
    order = len(bottom) - 1
    in_samples = (dt or 1.0) ** np.arange(order + 1) / bottom[0]
    top, bottom = np.pad(top, (order + 1 - len(top), 0)) * in_samples, bottom * in_samples
    if not order:
        return np.full(count, top[0])
    A, (scale, _) = linalg.matrix_balance(linalg.companion(bottom), permute=False, separate=True)
    b, c, start = np.eye(order)[0] / scale, (top[1:] - top[0] * bottom[1:]) * scale, np.zeros(order)
    if dt is not None:
        start, (A, b) = plants.held(A, b, first)[1], plants.held(A, b, 1.0)
    return _from_rest(A, np.tile(b, (count, 1)), start) @ c + top[0]
