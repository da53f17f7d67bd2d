"""The filter of `step` once more, in numpy and in the user's units."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from polyocp.lowering import kalman, linearising
from polyocp.lowering.changing import filter_noise
from polyocp.lowering.estimation import exact_filter
from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime.kalman import Correction

_AT_REST_SHARE, _MOST_PASSES = 0.3, 8  # as in filter/learning.h


class _Prediction(NamedTuple):
    state: Array
    readings: Array
    correction: Correction


class TwinFilter:
    """`state` has all the form's states. `error` is a factor of the uncertain ones' error."""

    def __init__(self, problem: Problem, form: Stagewise) -> None:
        self.problem, self.plain = problem, lower_unscaled(problem, {})
        self.own = own = form.filter or exact_filter(form)
        self.state, self.error = self.plain.x0, own.steady if own.first is None else own.first
        self.has_started = False

    def likely_readings(self, u: Array, seen: slice, rng: np.random.Generator) -> Array:
        """After the input u. Those that are not `seen` are missing."""
        _, expected, correction = self._predict(u, self.state, seen)
        y = np.full(len(expected), np.nan)
        y[seen] = expected[seen] + correction.root @ rng.standard_normal(len(correction.root))
        y[list(self.own.angles)] += 2 * np.pi
        return y

    def take(self, u: Array, y: Array) -> tuple[Array, Array]:
        """The state and its error after these readings, which follow the input u."""
        seen, held, nx = np.isfinite(y), self.state, self.problem.nx
        angles, unknown = list(self.own.angles), nx + np.arange(self.problem.parameters.count)
        for _ in range(_MOST_PASSES):
            state, expected, correction = self._predict(u, held, seen)
            surprise = y - expected
            surprise[angles] = (surprise[angles] + np.pi) % (2 * np.pi) - np.pi
            state[: self.own.states] += correction.gain @ surprise[seen]
            if self.own.reads_state:
                state[:nx][seen] = y[seen]
            self._keep_within_ranges(state, correction.error)
            deviations = np.linalg.norm(correction.error[unknown], axis=1)
            if (np.abs(state - held)[unknown] <= _AT_REST_SHARE * deviations).all():
                break
            held = state
        self.state, self.error, self.has_started = state, correction.error, True
        return self.state, self.error

    def _predict(self, u: Array, held: Array, seen: Any) -> _Prediction:
        """A nonlinear model is linearised at the hidden states of `held`."""
        own, count = self.own, self.own.states
        plant, noise = self._linearised(u, held)
        state, A = self.state.copy(), plant.A[0, :count, :count]
        if self.has_started:
            state = plant.A[0] @ state + plant.B[0] @ u + plant.offset[0]
        elif own.first is not None:  # then there is nothing to predict
            A, noise = np.eye(count), noise[:, :0]
        C, offset = self._sensors(state, u, held)
        correction = kalman.advance(
            self.error, A, noise, C[seen, :count], own.sensor_noise[0, seen]
        )
        return _Prediction(state, C @ state + offset + own.bias, correction)

    def _along(self, state: Array, u: Array, held: Array) -> dict[str, Array]:
        problem = self.problem
        plan = np.tile([*state[: problem.nx], *u], (problem.N + 1, 1))
        return linearising.linearisation(problem, plan, {"hidden": held[problem.nx :]})

    def _linearised(self, u: Array, held: Array) -> tuple[Stagewise, Array]:
        """The plant at the estimate, and a factor of all that enters it."""
        plain, nx = self.plain, self.problem.nx
        found = self._along(self.state, u, held) if self.problem.dynamics else {}
        if not (found and all(np.isfinite(found[name]).all() for name in "ABEc")):
            return plain, self.own.noise[0]
        stacks = {name: getattr(plain, name).copy() for name in "ABEc"}
        found["A"] = np.dstack([found["A"], found.get("A_p", found["A"][..., :0])])
        stacks["A"][:, :nx, : found["A"].shape[2]] = found["A"]
        for name in "BEc":
            stacks[name][:, :nx] = found[name]
        plant = dataclasses.replace(plain, **stacks)
        return plant, filter_noise(plant, self.own)[0]

    def _sensors(self, state: Array, u: Array, held: Array) -> tuple[Array, Array | float]:
        problem, C = self.problem, np.zeros((len(self.own.C), len(state)))
        if problem.outputs is None or self.own.reads_state:
            C[:, : self.own.C.shape[1]] = self.own.C
            return C, 0.0
        H = self._along(state, u, held)["H"][0, list(problem.measured)]
        slopes = np.delete(H[:, :-1], problem.nx + np.arange(problem.nu), axis=1)
        C[:, : slopes.shape[1]] = slopes
        return C, H[:, -1]

    def _keep_within_ranges(self, state: Array, error: Array) -> None:
        parameters = self.problem.parameters
        means, own = (
            parameters.means[: parameters.count],
            self.problem.nx + np.arange(parameters.count),
        )
        least, most = (parameters.ranges.T - means) / parameters.deviations
        for a, low, high in zip(own, least, most, strict=True):
            if (excess := state[a] - np.clip(state[a], low, high)) and error[a].any():
                state[: len(error)] -= error @ error[a] / (error[a] @ error[a]) * excess
        state[own] = np.clip(state[own], least, most)
