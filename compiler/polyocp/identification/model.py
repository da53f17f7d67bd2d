"""An identified plant, the fields that it gives a spec, and its file."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyocp.identification import storage
from polyocp.identification.errors import LogError
from polyocp.identification.fitting import gains
from polyocp.identification.noise import Noise
from polyocp.identification.report import Report
from polyocp.uncertainty import Empirical, MultivariateNormal
from polyocp.uncertainty.checks import Array


@dataclass(frozen=True)
class Plant:
    """x(k+1) = A x + B (u − u₀) + gain·w and y = y₀ + C x + w, read with the noise v.

    u holds the inputs and then the measured disturbances, each `delays` samples ago.
    """

    A: Array
    B: Array
    C: Array
    delays: tuple[int, ...]


@dataclass(frozen=True)
class Signal:
    """A column of the log."""

    name: str
    operating_point: float
    lowest: float
    highest: float


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A plant with its noise, in the log's units. docs/identification.md describes it.

    `A`, `B` and `C` map the inputs to the outputs, as deviations from the operating point. They
    hold one more state for each sample of dead time.
    """

    dt: float
    inputs: tuple[Signal, ...]
    disturbances: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    _plant: Plant
    _noise: Noise
    report: Report

    @property
    def order(self) -> int:
        return len(self._plant.A)

    @property
    def A(self) -> Array:
        return self._with_dead_time()[0]

    @property
    def B(self) -> Array:
        return self._with_dead_time()[1]

    @property
    def C(self) -> Array:
        return np.pad(self._plant.C, [(0, 0), (0, len(self.A) - self.order)])

    @property
    def input_delay(self) -> Array:
        """For each input, in the unit of `dt`."""
        return self.dt * np.array(self._plant.delays[: len(self.inputs)], dtype=float)

    @property
    def has_normal_noise(self) -> bool:
        return self._noise.process_samples is None

    def __repr__(self) -> str:
        inputs, outputs = (", ".join(_names(group)) for group in (self.inputs, self.outputs))
        return f"<Model of order {self.order} from {inputs} to {outputs}, dt={self.dt:g}>"

    def step_responses(self, steps: int) -> Array:
        """Shape (steps, outputs, inputs and then disturbances), for steps of 1 in row 0."""
        plant = self._plant
        responses = gains.step_responses(plant.A, plant.B, plant.C, steps)
        for column, delay in enumerate(plant.delays):
            responses[:, :, column] = np.pad(responses[:, :, column], [(delay, 0), (0, 0)])[:steps]
        return responses

    def _with_dead_time(self) -> tuple[Array, Array]:
        plant, nu = self._plant, len(self.inputs)
        return _with_queues(plant.A, plant.B[:, :nu], plant.delays[:nu])

    def spec_fields(self) -> dict[str, Any]:
        """What `StochasticOCP.from_system` takes from the model.

        The states are the plant's, the measured disturbances that are still on their way, and one
        for each output, which holds y₀ + w. W is the measured disturbances, and then w.
        """
        plant, noise, nu = self._plant, self._noise, len(self.inputs)
        u0, d0, y0 = (_levels(group) for group in (self.inputs, self.disturbances, self.outputs))
        A, measured = _with_queues(plant.A, plant.B[:, nu:], plant.delays[nu:])
        queued, ny = [(0, len(A) - self.order), (0, 0)], len(y0)
        A = np.block([[A, np.pad(noise.gain, queued)], [np.zeros((ny, len(A) + ny))]])
        B = np.pad(plant.B[:, :nu], [(0, len(A) - self.order), (0, 0)])
        E = np.hstack([np.pad(measured, [(0, ny), (0, 0)]), np.eye(len(A))[:, -ny:]])
        x0 = np.concatenate([np.zeros(self.order), np.repeat(d0, plant.delays[nu:]), y0])
        return {
            "A": A,
            "B": B,
            "C": np.hstack([np.pad(plant.C, queued[::-1]), np.eye(ny)]),
            "E": E,
            "c": x0 - A @ x0 - B @ u0 - E[:, : len(d0)] @ d0,
            "w": [*d0.tolist(), _law(noise.process_root, noise.process_samples)],
            "v": _law(noise.sensor_root, noise.sensor_samples),
            "x0": x0,
            "u_prev": u0,
            "u_ref": u0,
            "y_ref": y0,
            "input_delay": plant.delays[:nu],
            "offset_free": True,
            "input_names": _names(self.inputs),
            "output_names": _names(self.outputs),
            "disturbance_names": _names(self.disturbances),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON. An existing file is replaced only if it is a stored model without edits."""
        path = Path(path)
        if path.exists() and not storage.is_unedited(path):
            raise LogError(f"{path} has been edited, or is not a model: choose another name")
        storage.write_whole(path, storage.to_text(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model:
        try:
            data = json.loads(Path(path).read_bytes())
            model = storage.from_data(Model, data)
            model.spec_fields()
        except OSError as error:
            raise LogError(f"{path}: {error.strerror}") from None
        except (ValueError, TypeError, IndexError) as error:
            raise LogError(f"{path} is not a model that can be read: {error}") from None
        return model


def _names(signals: tuple[Signal, ...]) -> tuple[str, ...]:
    return tuple(signal.name for signal in signals)


def _levels(signals: tuple[Signal, ...]) -> Array:
    return np.array([signal.operating_point for signal in signals], dtype=float)


def _law(root: Array, samples: Array | None) -> Empirical | MultivariateNormal:
    if samples is None:
        return MultivariateNormal(np.zeros(len(root)), root @ root.T)
    return Empirical(samples @ root.T)


def _with_queues(A: Array, B: Array, delays: tuple[int, ...]) -> tuple[Array, Array]:
    """A and B with a state for each value that has been applied and has yet to act."""
    n, extra = len(A), sum(delays)
    long_A, long_B = np.pad(A, (0, extra)), np.pad(B, [(0, extra), (0, 0)])
    newest = n
    for column, delay in enumerate(delays):
        if delay:
            queue = slice(newest, newest + delay)
            long_A[queue, queue] = np.eye(delay, k=-1)
            long_A[:n, queue.stop - 1] = B[:, column]
            long_B[:, column] = np.eye(n + extra)[newest]
            newest += delay
    return long_A, long_B
