"""Puts signals that have times of their own on one grid: at other rates, or logged on change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyocp.identification.errors import LogError
from polyocp.identification.logs import grid
from polyocp.identification.logs.limits import LEAST_ROWS, check_rows
from polyocp.identification.logs.request import Request
from polyocp.uncertainty.checks import Array

_SILENCE = grid.LONGEST_FILL + 1.5  # usual intervals


def are_sparse(values: Array) -> bool:
    """Whether a column has values in some rows only, and not merely a few long outages."""
    filled = ~np.isnan(values)
    alone = (filled[:-1] & ~filled[1:]).sum(axis=0) > 0.3 * (filled.sum(axis=0) - 1)
    return bool((alone & (filled.mean(axis=0) < 0.67)).any())


def rows_mark_changes(times: Array, values: Array, nu: int) -> bool:
    """Whether whole rows were written only when a value changed, which leaves many silences."""
    steps = np.diff(times)
    if not (steps > 0).any() or (steps < 0).any():
        return False
    silences = np.sum(steps > _SILENCE * np.quantile(steps[steps > 0], 0.25))
    repeats = np.mean((np.diff(values, axis=0) == 0).all(axis=1))
    in_steps = all(_moves_in_steps(column[np.isfinite(column)]) for column in values.T[nu:])
    return bool(silences >= 5 and repeats < 0.01 and in_steps)


def without_repeats(values: Array) -> Array:
    return np.where(
        values == np.vstack([np.full(values.shape[1], np.nan), values[:-1]]), np.nan, values
    )


def _moves_in_steps(values: Array) -> bool:
    """Whether many changes are of the least size, as a resolution or a deadband makes them."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    return bool(len(changes) and np.mean(changes < 1.5 * np.quantile(changes, 0.01)) > 0.15)


@dataclass(frozen=True)
class _Signal:
    times: Array
    values: Array  # NaN where a status word stands
    period: float  # the usual time between its rows; on change, the usual shortest
    is_polled: bool  # written at a fixed rate, whether it has changed or not

    @staticmethod
    def of(times: Array, column: Array, is_input: bool) -> _Signal:
        known = ~np.isnan(column) & np.isfinite(times)
        # Of several rows at one time, the last counts.
        times, last = np.unique(times[known][::-1], return_index=True)
        values = np.where(np.isfinite(column), column, np.nan)[known][::-1][last]
        if len(times) < 3:
            return _Signal(times, values, np.inf, False)
        steps = np.diff(times)
        is_regular = np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) > 0.8
        repeats = np.mean(np.diff(values) == 0)
        # An input that is moved at regular times may still be logged on change.
        on_change = repeats < 0.1 if is_input else repeats < 0.01 and _moves_in_steps(values)
        is_polled = bool(is_regular and not on_change)
        period = grid.usual_step(steps, 0.5 if is_regular else 0.2)
        return _Signal(times, values, period, is_polled)

    def valid(self, may_jump: bool) -> Array:
        """For each row, its value, or NaN if the silence after it is an outage."""
        steps, changes = np.diff(self.times), np.abs(np.diff(self.values))
        outage = steps > _SILENCE * self.period
        if not self.is_polled:
            # A reading that is logged on change cannot have moved far in silence.
            usual = np.quantile(changes[changes > 0], 0.9) if (changes > 0).any() else np.inf
            outage &= (changes > 5 * usual) & (not may_jump)
        return np.where(np.append(outage, False), np.nan, self.values)

    def held(self, at: Array, may_jump: bool) -> Array:
        latest = np.searchsorted(self.times, at, side="right") - 1
        is_fresh = at - self.times[latest] < 0.5 * self.period
        values = np.where(is_fresh, self.values[latest], self.valid(may_jump)[latest])
        has_ended = self.is_polled & (at > self.times[-1] + self.period)
        return np.where((latest < 0) | has_ended, np.nan, values)

    def means(self, at: Array, dt: float, may_jump: bool) -> Array:
        """Of the held value, from each time to `dt` later."""
        knots = np.append(self.times, max(at[-1] + dt, self.times[-1]) + dt)
        level = np.nanmedian(self.values)
        areas = np.append(0, np.cumsum(np.nan_to_num(self.values - level) * np.diff(knots)))
        unknown = np.append(0, np.cumsum(np.isnan(self.values) * np.diff(knots)))
        mean, lost = (
            (np.interp(at + dt, knots, total) - np.interp(at, knots, total)) / dt
            for total in (areas, unknown)
        )
        known = (lost < 0.5) & (at + 0.5 * dt >= self.times[0])
        known &= np.isfinite(self.held(at + 0.5 * dt, may_jump)) | (lost > 0)
        covered = np.minimum((at + dt - self.times[0]) / dt, 1) - lost
        return np.where(known, level + mean / np.maximum(covered, 0.01), np.nan)

    def readings(self, at: Array, dt: float) -> Array:
        if not self.is_polled:
            # A row that comes a little late still belongs to its sample.
            return self.held(at + 0.25 * min(dt, self.period), may_jump=False)
        between = np.interp(at, self.times, np.nan_to_num(self.values))
        doubtful = np.interp(at, self.times, 1.0 * np.isnan(self.values)) > 1e-6
        after = np.clip(np.searchsorted(self.times, at), 1, len(self.times) - 1)
        nearest = after - (at - self.times[after - 1] < self.times[after] - at)
        doubtful |= self.times[after] - self.times[after - 1] > 1.5 * self.period
        doubtful |= (at < self.times[0]) | (at > self.times[-1])
        is_near = np.abs(self.times[nearest] - at) < 0.25 * min(dt, self.period)
        return np.where(is_near, self.values[nearest], np.where(doubtful, np.nan, between))


def on_grid(
    times: Array, values: Array, names: tuple[str, ...], request: Request, notes: list[str]
) -> tuple[float, Array]:
    """The sample time, which by default is the slowest output's, and a row for each sample."""
    settable, nu = len(request.inputs), len(request.inputs) + len(request.disturbances)
    signals = [_Signal.of(times, column, k < settable) for k, column in enumerate(values.T)]
    for place, (name, signal) in enumerate(zip(names, signals, strict=True)):
        if np.isfinite(signal.values).sum() < (1 if place < nu else 3):
            raise LogError(f"too few rows: {name!r} has {np.isfinite(signal.values).sum()}")
    slowest = max(range(nu, len(names)), key=lambda k: signals[k].period)
    dt = request.dt or signals[slowest].period
    # After its last row, a reading holds no longer than it has done before.
    held = [s.times[-1] + (0 if s.is_polled else np.diff(s.times).max()) for s in signals[nu:]]
    last = min(max(held), max(signal.times[-1] for signal in signals))
    first, origin = max(signal.times[0] for signal in signals), signals[slowest].times[0]
    steps = np.ceil((first - origin) / dt - 0.25), np.floor((last - origin) / dt + 0.25)
    check_rows(rows := int(steps[1] - steps[0] + 1))
    if rows < LEAST_ROWS:
        cause = f"the signals overlap for {max(rows, 0)} steps of {dt:g} s"
        if not request.dt and any(signal.period < 0.9 * dt for signal in signals):
            cause += f", as {names[slowest]!r} is logged less often than the others"
        raise LogError(f"too few rows: {cause}")
    at = origin + dt * np.arange(steps[0], steps[1] + 1)
    columns = [signal.means(at, dt, k < settable) for k, signal in enumerate(signals[:nu])]
    columns += [signal.readings(at, dt) for signal in signals[nu:]]
    notes.append(f"The signals have times of their own, and were put on steps of {dt:g} s.")
    for place, (name, signal) in enumerate(zip(names, signals, strict=True)):
        if not signal.is_polled:
            notes.append(f"Each value of {name!r} holds until its next one.")
        elif place >= nu and signal.period > 1.1 * dt:
            notes.append(
                f"{name!r} is read only every {signal.period:g} s. It was interpolated in between, "
                "so its errors over shorter times look smaller than they are."
            )
    return dt, np.column_stack(columns)
