"""The status line and the messages. A terminal that is paused or gone never holds up the loop."""

from __future__ import annotations

import collections
import contextlib
import os
import shutil
import threading
from datetime import datetime
from typing import TextIO

from polyocp.deployment.live.clock import Clock

_MOST_WAITING = 1000
# Seconds between status lines on a terminal, and in a file or a pipe.
_REDRAWN_EVERY, _REPEATED_EVERY = 0.1, 5.0


class Display:
    def __init__(self, stream: TextIO, clock: Clock) -> None:
        self._stream, self._clock = stream, clock
        self._redraws = stream.isatty()
        self._next_status = 0.0
        self._waiting: collections.deque[str | None] = collections.deque(maxlen=_MOST_WAITING)
        self._any_waiting = threading.Semaphore(0)
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def say(self, message: str) -> None:
        self._put(("\r\x1b[K" if self._redraws else "") + self._line(message) + "\n")
        self._next_status = 0.0

    def status(self, text: str) -> None:
        if (now := self._clock.now()) >= self._next_status:
            self._next_status = now + (_REDRAWN_EVERY if self._redraws else _REPEATED_EVERY)
            line, width = self._line(text), shutil.get_terminal_size().columns
            self._put(f"\r{line[: width - 1]}\x1b[K" if self._redraws else f"{line}\n")

    def close(self) -> None:
        self._put(None)
        self._writer.join(timeout=5)

    def _line(self, text: str) -> str:
        line = f"{datetime.fromtimestamp(self._clock.now()):%H:%M:%S} {text}"
        return "".join(letter if letter.isprintable() else " " for letter in line)

    def _put(self, text: str | None) -> None:
        self._waiting.append(text)
        self._any_waiting.release()

    def _write_all(self) -> None:
        while self._any_waiting.acquire():
            with contextlib.suppress(IndexError, OSError):
                if (text := self._waiting.popleft()) is None:
                    return
                # Past the stream's buffer, whose lock Python needs in order to exit.
                content = text.encode(self._stream.encoding, "backslashreplace")
                while content:
                    content = content[os.write(self._stream.fileno(), content) :]
