"""Says on standard error what a long identification is doing."""

from __future__ import annotations

import sys
import time

_QUIET = 2.0  # seconds before the first line, and between lines


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._start = self._last = time.monotonic()

    def show(self, activity: str) -> None:
        now = time.monotonic()
        if self._shown and sys.stderr and now - self._last >= _QUIET:
            print(f"{now - self._start:4.0f} s: {activity}", file=sys.stderr, flush=True)
            self._last = now
