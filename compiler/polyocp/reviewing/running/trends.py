"""Tells from a run without noise where the loop is going."""

from __future__ import annotations

import enum
import math

import numpy as np

from polyocp.reviewing.running.signals import Signals
from polyocp.uncertainty.checks import Array

# In typical sizes: motion that a solver's tolerance explains, and motion that is out of all scale.
_CHATTER, _FAR = 1e-7, 30
# Only runs of so many samples can tell a lasting oscillation, or a drift, from a slow transient.
_LASTING_SWING, _LASTING_DRIFT = 400, 4000


class Trend(enum.Enum):
    SETTLED = enum.auto()
    OPEN = enum.auto()  # neither settled nor alarming
    SUSPECT = enum.auto()  # worth running on, to see
    DIVERGES = enum.auto()
    CYCLES = enum.auto()

    @property
    def is_lost(self) -> bool:
        return self in (Trend.DIVERGES, Trend.CYCLES)


def trend_of(
    run: Array, reference: Array, signals: Signals, is_nonlinear: bool, settled: float
) -> Trend:
    """`run` has a row of signals for each sample.

    It has settled when its last quarter moves by the share `settled` of all its travel.
    """
    scaled = run / signals.unit
    speeds = np.abs(np.diff(scaled, axis=0)).max(axis=1)
    if len(speeds) < 12:
        return Trend.OPEN
    _, second, third, last = (float(part.max()) for part in np.array_split(speeds, 4))
    quarters = np.array_split(scaled[:, signals.valued], 4)
    travel = np.ptp(scaled[:, signals.valued], axis=0).max()
    if last > _CHATTER and _grows_exponentially(second, third, last):
        is_far = last > 3 * second and np.ptp(scaled, axis=0).max() > _FAR
        return Trend.DIVERGES if is_far else Trend.SUSPECT
    motions = [np.ptp(part, axis=0).max() for part in quarters]
    if motions[3] <= settled * travel + _CHATTER and last <= 1.01 * max(second, third) + _CHATTER:
        return Trend.SETTLED
    if motions[3] > max(0.98 * motions[1], 0.01) and _oscillates(run, signals, is_nonlinear):
        return Trend.CYCLES if len(run) >= _LASTING_SWING else Trend.SUSPECT
    if (distance := _leaving(run, reference, signals)) > 3:
        return Trend.DIVERGES if len(run) >= _LASTING_DRIFT and distance > _FAR else Trend.SUSPECT
    return Trend.OPEN


def _grows_exponentially(first: float, second: float, third: float) -> bool:
    """A power of time, as on a chain of integrators, grows by a factor that falls."""
    if not (first > 0 and second > 1.03 * first and third > 1.03 * second):
        return False
    return math.log(third / second) > 0.8 * math.log(second / first) or third > 30 * second


def _oscillates(run: Array, signals: Signals, is_nonlinear: bool) -> bool:
    """A linear loop within its limits has no limit cycle: what rings there is a marginal mode."""
    late = run[len(run) // 2 :]
    inputs = late[:, signals.u] / signals.unit[signals.u]
    swings = inputs[:, np.ptp(inputs, axis=0).argmax()]
    crossings = np.count_nonzero(np.diff(swings > (swings.max() + swings.min()) / 2))
    is_limited = is_nonlinear or signals.saturated(late).any()
    return bool(crossings >= 4 and np.ptp(swings) > 0.01 and is_limited)


def _leaving(run: Array, reference: Array, signals: Signals) -> float:
    """How far what is tracked has left its reference, if it does not slow down; else 0.

    The measure is its distance at the start, or its typical size if that is more.
    """
    errors = np.abs((run - reference) @ signals.tracked.T) / signals.unit_of(signals.tracked)
    marks = errors[np.linspace(0, len(run) - 1, 5).astype(int)]
    gains = np.diff(marks, axis=0)
    is_leaving = (gains[1:] > 0).all(axis=0) & (gains[3] > 0.99 * gains[2])
    return float((marks[4] / np.maximum(marks[0], 1))[is_leaving].max(initial=0))
