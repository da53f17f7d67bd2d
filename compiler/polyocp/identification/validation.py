"""Tests the predicted band on rows that the fit never saw, and widens the noise until it holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from polyocp.identification import noise as noises
from polyocp.identification.fitting.ahead import Test, errors_ahead, held_out_errors
from polyocp.identification.fitting.predictor import Modes, Predictor, covariance
from polyocp.identification.fitting.records import Record
from polyocp.identification.noise import Noise
from polyocp.uncertainty.checks import Array

BAND = 0.9
MAX_WIDENING = 3.0
_ONE_SIDE = 0.075  # a limit has one side, so the errors outside may not all be on it
_LEAST_ROWS = 50
_TRACE_ROWS, _TRACE_POINTS = 6000, 1000


@dataclass(frozen=True)
class Validation:
    """The tables have a row for each step ahead, and a column for each output."""

    noise: Noise
    rows: int
    error: Array  # root mean square
    coverage: Array
    widening: float
    widened_coverage: Array
    doubts: list[str]


@dataclass(frozen=True)
class Trace:
    """A stretch of the log beside the model, which has not seen its rows from `held_out` on."""

    rows: Array
    held_out: int
    steps_ahead: int
    measured: Array
    predicted: Array  # from the readings `steps_ahead` rows earlier
    simulated: Array  # from the inputs alone, starting afresh at `held_out`


def trace(predictor: Predictor, tests: list[Test], steps: int, mean: Array, std: Array) -> Trace:
    """Of the longest test. `mean` and `std` undo the outputs' scaling."""
    record, start = max(tests, key=lambda test: len(test[0]) - max(test[1], 0))
    start, reach = max(start, 0), int(0.3 * _TRACE_ROWS)
    first, last = max(start + reach - _TRACE_ROWS, 0), min(start + reach, len(record))
    innovations = predictor.innovations(record)[first:last]
    padded = np.pad(innovations, [(steps - 1, 0), (0, 0)])
    *_, ahead = errors_ahead(predictor.responses(steps), padded)
    plant, parts = Modes(predictor.A), np.split(innovations, [start - first])
    with np.errstate(all="ignore"):  # an unstable plant runs away
        free = np.vstack(
            [e + plant.states(e @ predictor.K.T) @ predictor.C.T for e in parts if len(e)]
        )
    free = np.clip(np.nan_to_num(free, nan=100), -100, 100)
    shown = slice(None, None, 1 + (last - first - 1) // _TRACE_POINTS)
    curves = (mean + std * (record.y[first:last] - error)[shown] for error in (0, ahead, free))
    return Trace(np.arange(first, last, dtype=float)[shown], start, steps, *curves)


def validate(
    predictor: Predictor, fitted: list[Record], tests: list[Test], horizon: int, least: float = 1.0
) -> Validation:
    """The noise is that of the `fitted` rows, widened by `least` or more."""
    residuals = predictor.residuals([predictor.filled(record) for record in fitted])
    # A fit's residuals are smaller than its errors on new data.
    optimism = predictor.free_parameters / residuals.size
    innovation = covariance(residuals) * (1 + optimism) / (1 - min(optimism, 0.5))
    responses = predictor.responses(horizon)
    errors = held_out_errors(predictor, tests, horizon, settling(predictor))

    def banded(widening: float) -> tuple[Noise, Array]:
        noise = noises.split(predictor, innovation, residuals, widening)
        band = _band(predictor, responses, noise, widening**2 * innovation)
        # Each error as a multiple of the band's edge on its side, with its sign.
        return noise, errors / np.where(errors > 0, band[1][:, None], -band[0][:, None])

    noise, first = banded(1.0)
    widening, relative = least, first
    if least > 1:
        noise, relative = banded(least)
    for _ in range(8):
        if (needed := _needed(relative)) <= 1:
            break
        widening = float(np.ceil(100 * widening * needed) / 100)
        noise, relative = banded(widening)
    return Validation(
        noise=noise,
        rows=errors.shape[1],
        error=np.sqrt(np.mean(errors**2, axis=1)),
        coverage=np.mean(np.abs(first) <= 1, axis=1),
        widening=widening,
        widened_coverage=np.mean(np.abs(relative) <= 1, axis=1),
        doubts=list(_doubts(relative, widening)),
    )


def settling(predictor: Predictor) -> int:
    """The rows that a record's initial state uses up."""
    return 2 * len(predictor.F)


def _band(predictor: Predictor, responses: Array, noise: Noise, innovation: Array) -> Array:
    """The lower and the upper edge, shape (2, steps, outputs)."""
    levels = np.array([1 - BAND, 1 + BAND]) / 2
    std = np.sqrt(np.cumsum(np.einsum("kij,jl,kil->ki", responses, innovation, responses), axis=0))
    if noise.process_samples is None:
        return special.ndtri(levels)[:, None, None] * std
    simulated = errors_ahead(responses, noises.simulated_innovations(predictor, noise))
    lower, upper = np.stack([np.quantile(errors, levels, axis=0) for errors in simulated], axis=1)
    return np.array([np.minimum(lower, -0.05 * std), np.maximum(upper, 0.05 * std)])


def _needed(relative: Array) -> float:
    """The factor on the band with which it holds at every step, for every output."""
    demands = ((np.abs(relative), BAND), (relative, 1 - _ONE_SIDE), (-relative, 1 - _ONE_SIDE))
    return max(float(np.quantile(x, level, axis=1, method="higher").max()) for x, level in demands)


def _doubts(relative: Array, widening: float) -> Iterator[str]:
    horizon, rows, _ = relative.shape
    if rows < (least := max(_LEAST_ROWS, 3 * horizon)):
        yield f"Only {rows} rows could be held out, and a test of the band takes {least}."
    if widening > MAX_WIDENING:
        yield (
            f"The band had to be widened {widening:.3g} times. That is an error of the model and "
            "not noise: the plant is not linear over this range, or it changed during the log."
        )
        return
    # A factor that is tuned to these rows says nothing of later ones, unless it is steady.
    earlier, later = np.array_split(relative, 2, axis=1)
    if earlier.size and (growth := _needed(later) / _needed(earlier)) > 2 and widening > 1.5:
        yield (
            f"The errors in the second half of the held-out rows are {growth:.3g} times those in "
            "the first, so no fixed widening can be expected to last."
        )
