"""The pass for output feedback: the state becomes the filter's estimate of it.

The innovations are then the disturbance. The estimate's error is uncorrelated with the estimate and
the input, so it adds a floor to each row's variance, and a constant to the cost.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from polyocp.lowering import changing, design, kalman
from polyocp.lowering.stagewise import Array, Filter, Spread, Stagewise, Values
from polyocp.problem import Problem


def exact_filter(form: Stagewise) -> Filter:
    """For a form without a filter: its state has an error only while a reading is missing."""
    count = form.plant_states
    noise = kalman.narrow(form.spread[1].factor[:count]) * form.units.z[:count, None]
    none = np.zeros((count, 0))
    return Filter(
        C=np.eye(count),
        bias=np.zeros(count),
        noise=noise[None],
        sensor_noise=none[None],
        assumed_noise=none,
        steady=np.zeros((count, count)),
        gain=np.eye(count),
        hidden_error=none,
        past=0,
        reads_state=True,
    )


def _first_error(steady: Filter, problem: Problem, values: Values) -> Array | None:
    """A factor of the error at step 0, or None for the steady filter's."""
    if "error" in values:
        return values["error"]
    given = values.get("x0_cov")
    own = problem.x0.coefficients[:, 1:] if given is None else given
    if steady.reads_state or not own.any():
        # An unknown parameter's error is never steady: the first readings do not follow from it.
        return steady.steady if problem.parameters.count else None
    own = np.pad(own, [(0, steady.states - problem.nx), (0, 0)])
    return kalman.square(np.hstack([own, steady.hidden_error]))


def apply(form: Stagewise, problem: Problem, values: Values) -> Stagewise:
    if (steady := design.steady_filter(problem)) is None:
        return form
    if form.changing is not None:
        steady = changing.follow(steady, form, problem, values)
    count, first = steady.states, _first_error(steady, problem, values)
    sensors = np.broadcast_to(steady.C[:, :count], (form.N, len(steady.C), count))
    if form.outputs is not None and form.has_nonlinear_outputs and not steady.reads_state:
        sensors = form.outputs.slopes[1:, list(problem.measured), :count]
    stacks = form.A[:, :count, :count], steady.noise, sensors, steady.sensor_noise
    stays = first is None and all((stack == stack[:1]).all() for stack in stacks)
    errors = [steady.steady if first is None else first]
    spread = [form.spread[0]]
    if not steady.reads_state:
        spread = [Spread(np.zeros((form.nx, 0)), np.zeros((0, 0)))]
    for k, matrices in enumerate(zip(*stacks, strict=True)):
        if k == 0 or not stays:
            step = kalman.advance(errors[-1], *matrices)
            block = Spread(
                np.pad(step.moves, [(0, form.nx - count), (0, 0)]), np.eye(len(steady.C))
            )
        errors.append(errors[0] if stays else step.error)
        spread.append(block)

    floor = np.zeros(len(form.rows))
    for k, error in enumerate(errors):
        here = slice(*np.searchsorted(form.rows.step, [k, k + 1]))
        floor[here] = np.sum((form.rows.a[here, :count] @ error) ** 2, axis=1)
    return dataclasses.replace(
        form,
        spread=tuple(spread),
        rows=dataclasses.replace(form.rows, variance_floor=floor),
        constant=form.constant + float(np.sum((form.F[:, :, :count] @ np.array(errors)) ** 2)),
        filter=dataclasses.replace(steady, first=first, errors=np.array(errors)),
    )


def back(form: Stagewise, z: Array) -> Array:
    """The coefficients stay those of the estimate. `Solution` adds the error."""
    return z
