"""What is worked out once for a problem, as no run-time value has a part in it."""

from __future__ import annotations

import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from polyocp.lowering import kalman, offsets, plain, rates, scaling
from polyocp.lowering.hidden import on_augmented_states
from polyocp.lowering.stagewise import Array, Filter, Stagewise
from polyocp.lowering.target import costs
from polyocp.problem import Problem
from polyocp.problem.plant.augmented import AugmentedPlant
from polyocp.problem.plant.sensors import lasting_unseen_mode, sensor_rows
from polyocp.problem.plant.subspaces import rank
from polyocp.uncertainty import PCE

Result = TypeVar("Result")

# Older steps make this share of a steady error's variance, at most, and count as Gaussian.
_GAUSSIAN_REST, _LONGEST_PAST = 0.01, 60
_REGULARISING = 1e-7  # of a typical value
# With unknown parameters, it must also cover what the integrator and the linearisation miss, or the
# filter would blame the parameters for that, and be sure of them. Of a typical value, and of the
# deviation that W gives the state.
_MODEL_ERROR, _BESIDE_W = 1e-4, 0.02
_DAMPED = 0.99


def once(work: Callable[[Problem], Result]) -> Callable[[Problem], Result]:
    """Remembers the result for each problem, which is immutable, for as long as that lives."""
    results: weakref.WeakKeyDictionary[Problem, Result] = weakref.WeakKeyDictionary()

    @functools.wraps(work)
    def remembered(problem: Problem) -> Result:
        if problem not in results:
            results[problem] = work(problem)
        return results[problem]

    return remembered


def form_on(problem: Problem, plant: AugmentedPlant) -> Stagewise:
    form = on_augmented_states(plain.transcribe(problem, {}), problem, plant, {})
    return rates.apply(form, problem, {})


@once
def _plant_sizes(problem: Problem) -> Array:
    """The typical size of each entry of z, without the states for parameters and offset_free."""
    form = form_on(problem, problem.augmented)
    if problem.Qy is not None:
        form = costs.aim(form, costs.design(form, problem, problem.augmented, None), problem, {})
    return scaling.normalise(form).units.z


def typical_sizes(problem: Problem) -> Array:
    """Of each entry of z. A state for a parameter or for offset_free has the size 1."""
    own = problem.augmented.uncertain
    count = estimated_model(problem)[0].uncertain - own
    return np.insert(_plant_sizes(problem), [own] * count, 1)


def _factors(gains: Array, laws: tuple[PCE, ...], beside: Array) -> Array:
    """For each step, a factor of the covariance of gain · law and `beside`; one if all agree."""
    factors: list[Array] = []
    for k, (gain, law) in enumerate(zip(gains, laws, strict=True)):
        if k > 0 and law is laws[k - 1] and np.array_equal(gain, gains[k - 1]):
            factors.append(factors[-1])
        else:
            factors.append(kalman.narrow(np.hstack([gain @ law.coefficients[:, 1:], beside])))
    width = max(factor.shape[1] for factor in factors)
    stack = np.array([np.pad(f, [(0, 0), (0, width - f.shape[1])]) for f in factors])
    return np.broadcast_to(stack[:1] if (stack == stack[:1]).all() else stack, stack.shape)


def _noise(problem: Problem, plant: AugmentedPlant, assumed: Array) -> Array:
    return _factors(plant.G[:, : plant.uncertain], problem.w, assumed)


def _sensor_noise(problem: Problem) -> Array:
    if problem.v is None:
        return np.zeros((problem.N, problem.nx, 0))
    count = len(problem.measured)
    gains = np.broadcast_to(np.eye(count), (problem.N, count, count))
    return _factors(gains, problem.v, np.zeros((count, 0)))


def _settling(problem: Problem, A: Array) -> Array:
    """The A that a steady filter is designed on. Where the sensors of a nonlinear plant miss a mode
    at x0, the filter starts from x0's spread. That of a damped plant then only sets its scale."""
    mode = None if problem.dynamics is None else lasting_unseen_mode(problem)
    return A if mode is None else A * (_DAMPED / mode[0])


def _regularising_noise(problem: Problem) -> Array:
    """A faint noise on each state, if the filter would else ignore an exact reading as foreseen.

    Rounding or a wrong model could then take the estimate away unseen.
    """
    plant, count = problem.augmented, problem.augmented.uncertain
    none, sensor_noise = np.zeros((count, 0)), _sensor_noise(problem)[0]
    if rank(sensor_noise) == len(sensor_noise):
        return none
    A, C = _settling(problem, plant.A[0, :count, :count]), sensor_rows(problem)[:, :count]
    unit = _plant_sizes(problem)[:count]
    noise = _noise(problem, plant, none)[0]
    if np.diag(kalman.steady_state(A, noise, C, sensor_noise, unit).root).all():
        return none
    if problem.parameters.count:
        return np.diag(_MODEL_ERROR * unit + _BESIDE_W * np.linalg.norm(noise, axis=1))
    return _REGULARISING * np.diag(unit)[:, : problem.nx]


@once
def estimated_model(problem: Problem) -> tuple[AugmentedPlant, Array]:
    """With the states for unknown parameters and then those of offset_free, and a factor of the
    noise that is assumed beside W."""
    plant, count, nx = _with_parameter_states(problem), problem.parameters.count, problem.nx
    assumed = np.zeros((problem.augmented.uncertain, 0))
    if count or (problem.v is not None and not problem.offset_free):
        assumed = _regularising_noise(problem)
    if problem.offset_free:
        unit = _plant_sizes(problem)
        B_d = offsets.choose_disturbance_states(problem, unit)
        if B_d.size:
            noise = _noise(problem, problem.augmented, assumed)[0]
            if problem.dynamics is not None and _regularising_noise(problem).size:
                # The direction that W leaves free of noise turns with the state. A walk that is
                # faint along it here would be far too slow elsewhere.
                noise = np.diag(np.linalg.norm(noise, axis=1))
            walk = offsets.choose_assumed_noise(
                problem, B_d, noise, _sensor_noise(problem)[0], unit
            )
            assumed = np.hstack([np.pad(assumed, [(0, B_d.shape[1]), (0, 0)]), walk])
        plant = offsets.with_disturbance_states(plant, B_d)
    return plant, np.insert(assumed, [nx] * count, 0, axis=0)


def _with_parameter_states(problem: Problem) -> AugmentedPlant:
    if (effect := problem.parameters.effect) is None:
        return problem.augmented
    plant = offsets.with_disturbance_states(problem.augmented, effect)
    if problem.outputs is None:
        return plant
    by_parameters = problem.outputs.typical[:, problem.nx + problem.nu :]
    return dataclasses.replace(plant, C=np.hstack([problem.C, by_parameters]))


@once
def steady_filter(problem: Problem) -> Filter | None:
    """None where the state is measured, and there is nothing else to estimate.

    Unknown parameters have no steady error. Theirs is that of their law, beside the steady error of
    a filter that knows them.
    """
    plant, assumed = estimated_model(problem)
    count, own = plant.uncertain, problem.augmented.uncertain
    if problem.v is None and count == problem.nx:
        return None
    C = np.insert(sensor_rows(problem), [own] * (count - own), 0, axis=1)
    if problem.outputs is not None and problem.v is not None:
        C = plant.C[list(problem.measured)]
    noise, sensor_noise = _noise(problem, plant, assumed), _sensor_noise(problem)
    A, unit = _settling(problem, plant.A[0, :count, :count]), typical_sizes(problem)[:count]
    unknown = problem.nx + np.arange(problem.parameters.count)
    rest = np.delete(np.arange(count), unknown)
    square, error, gain = np.ix_(rest, rest), np.zeros((count, count)), np.zeros((count, len(C)))
    steady = kalman.steady_state(A[square], noise[0, rest], C[:, rest], sensor_noise[0], unit[rest])
    error[square], gain[rest] = steady.error, steady.gain
    error[np.ix_(unknown, unknown)] = kalman.square(problem.parameters.factor)
    hidden = kalman.square(error[problem.nx :])
    is_gaussian = all(law.is_gaussian for law in (problem.w[0], *(problem.v or ())[:1]))
    has_past = not (is_gaussian or len(unknown))
    return Filter(
        C=C,
        bias=np.zeros(len(C)) if problem.v is None else problem.v[0].mean,
        noise=noise,
        sensor_noise=sensor_noise,
        assumed_noise=assumed,
        steady=error,
        gain=gain,
        hidden_error=np.pad(hidden, [(problem.nx, 0), (0, 0)]),
        past=_past(A - gain @ C[:, :count] @ A, error) if has_past else 0,
        reads_state=problem.v is None,
        angles=tuple(problem.measured.index(output) for output in problem.angles),
    )


def _past(transition: Array, error: Array) -> int:
    variance = np.sum(error**2, axis=1)
    for steps in range(_LONGEST_PAST):
        if (np.sum(error**2, axis=1) <= _GAUSSIAN_REST * variance)[variance > 0].all():
            return steps
        error = transition @ error
    return _LONGEST_PAST
