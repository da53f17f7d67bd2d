"""The time, and the sample instants on it."""

from __future__ import annotations

import math
import time

# Unlike the monotonic clock of Linux, this one goes on while the machine sleeps.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_LONGEST_SLEEP = 0.1


class Clock:
    """Seconds since 1970. It is set once, so no later correction of the date moves a sample."""

    def __init__(self) -> None:
        self._offset = time.time() - time.clock_gettime(_STEADY)
        self.stopped = False  # a signal's handler sets this

    def now(self) -> float:
        return self._offset + time.clock_gettime(_STEADY)

    def sleep_until(self, instant: float) -> None:
        while not self.stopped and (left := instant - self.now()) > 0:
            time.sleep(min(left, _LONGEST_SLEEP))


class Schedule:
    """Sample k is due at origin + k·dt, so no delay adds up. A sample that is missed is skipped."""

    def __init__(self, clock: Clock, dt: float, last_instant: float | None) -> None:
        """It goes on from `last_instant`, that of an earlier run, or starts now."""
        self._clock, self._dt = clock, dt
        now = math.floor(clock.now() * 1000) / 1000  # as the log will show it
        self._origin = now - dt if last_instant is None else last_instant
        self._count = 0

    @property
    def instant(self) -> float:
        return self._origin + self._count * self._dt

    @property
    def is_overrun(self) -> bool:
        """Whether the next sample is due already."""
        return self._clock.now() > self.instant + self._dt

    def wait(self) -> int:
        """Until the next sample that is at most half a sample late. Returns how many it skipped."""
        last = self._count
        self._count = max(self._first_in_time(), last + 1)
        self._clock.sleep_until(self.instant)
        if (first := self._first_in_time()) > self._count:  # the process was paused as it slept
            self._count = first
            self._clock.sleep_until(self.instant)
        return self._count - last - 1

    def _first_in_time(self) -> int:
        return math.ceil((self._clock.now() - self._origin) / self._dt - 0.5)
