"""The control loop: read, step, decide, write and log, once in each sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from polyocp.deployment.live.clock import Clock, Schedule
from polyocp.deployment.live.columns import Columns
from polyocp.deployment.live.controller import Controller
from polyocp.deployment.live.display import Display
from polyocp.deployment.live.link import Link, Tag, WriteError
from polyocp.deployment.live.log import Log
from polyocp.deployment.live.observing import observe, usual_age
from polyocp.deployment.live.settings import Settings
from polyocp.deployment.live.supervisor import Supervisor, Trouble
from polyocp.uncertainty.checks import Array

_REPLAYED_HORIZONS = 5
_SECONDS_AN_INPUT_LASTS = 60.0  # at least, where only the log knows it
_SECONDS_BETWEEN_REPEATS = 60.0  # of a message on one subject
_HIGHEST_BEAT = 127  # which every integer type holds


class Runner:
    """Without a controller it only logs. Nothing is written but by `_write` and `_release`."""

    def __init__(
        self,
        settings: Settings,
        dt: float,
        controller: Controller | None,
        link: Link,
        log: Log,
        clock: Clock,
        display: Display,
    ) -> None:
        self._settings, self._dt, self._controller = settings, dt, controller
        self._link, self._log, self._clock, self._display = link, log, clock, display
        self._columns, self.supervisor = Columns(settings), Supervisor()
        self.samples = self.overruns = self.skipped = 0
        self._beat, self._said = 0, dict[str, float]()
        self._failed_write: dict[str, str] = {}  # it counts at the next sample

    def run(self, auto: bool, samples: int | None) -> None:
        """Until the clock is stopped, or for this many samples."""
        schedule = Schedule(self._clock, self._dt, self._resume())
        try:
            while self.samples != samples:
                skipped = schedule.wait()
                if self._clock.stopped:
                    break
                self.skipped += skipped if self.samples else 0
                self._sample(schedule.instant, skipped, auto)
                self.samples += 1
                self.overruns += schedule.is_overrun
        finally:
            if self.supervisor.in_control:
                self._release()

    def _resume(self) -> float | None:
        """Replays the end of a recent log, so that the estimate is what it was before a kill.

        Returns the instant of the last sample that the controller has had.
        """
        controller, last = self._controller, None
        if controller is None:
            return None
        span, start = controller.longest_memory * self._dt, self._clock.now()
        rows = self._log.last_rows(_REPLAYED_HORIZONS * controller.memory, self._columns.replayed)
        # The log's times are rounded, so its last one may lie a little ahead.
        age = start + 1e-3 - rows[-1][0] if rows else math.inf
        is_recent = 0 <= age <= max(controller.memory * self._dt, _SECONDS_AN_INPUT_LASTS)
        logged = self._columns.inputs_in(rows[-1][1]) if is_recent else {}
        for actuator, spec in zip(controller.actuators, controller.applied, strict=True):
            value = logged.get(actuator.command, spec)
            if self._link.assume(actuator.applied, value):
                source = "the log" if actuator.command in logged else "the spec's u_prev"
                self._display.say(f"{actuator.command} is taken to be {value:g}, as in {source}")
        for instant, numbers in rows if 0 <= age <= span else ():
            steps = 1 if last is None else round((instant - last) / self._dt)
            # Once it has taken this long, the controller will start at rest in any case.
            if steps > 0 and self._clock.now() - start <= span:
                controller.step(self._columns.seen_in(numbers), steps - 1)
                last = instant
        if last is not None:
            self._display.say(f"Going on from the last sample in {self._log.path}")
        return last

    def _sample(self, instant: float, skipped: int, auto: bool) -> None:
        controller, supervisor = self._controller, self.supervisor
        read_at = self._clock.now()
        seen, missing = observe(self._link, self._settings, self._dt)
        u, problems = controller.step(seen, skipped) if controller else (None, {})
        proposed: dict[Tag, float] = {}
        if controller and u is not None:
            commands = [actuator.command for actuator in controller.actuators]
            u = controller.admissible(u, [self._link.number_type(tag) for tag in commands])
            if u is None:
                problems["the input"] = "its tag holds no number within the hard limits"
            else:
                proposed = dict(zip(commands, u.tolist(), strict=True))
        troubles = self._troubles(missing, problems | self._failed_write)
        automatic = self._is_automatic(auto, seen)
        had_control, change = supervisor.in_control, supervisor.decide(automatic, troubles)
        self._failed_write, written = {}, {}
        if supervisor.in_control and automatic and controller and u is not None:
            try:
                self._write(proposed, read_at)
                controller.applied, written = u, proposed
            except WriteError as error:
                self._failed_write = {"the write": str(error)}
        elif had_control and supervisor.gave_back:
            self._release()
        numbers = self._columns.numbers(seen, proposed, written)
        self._report(instant, numbers, supervisor.mode(automatic), change, troubles)

    def _troubles(
        self, missing: Mapping[Tag, str], problems: Mapping[str, str]
    ) -> dict[str, Trouble]:
        most_missing, most_failures = self._settings.max_missing, self._settings.max_failures
        absent = (
            (tag.key, Trouble(f"Missing {tag.key}: {why}", tag.max_missing or most_missing))
            for tag, why in missing.items()
        )
        failed = (
            (subject, Trouble(f"Trouble with {subject}: {why}", most_failures))
            for subject, why in problems.items()
        )
        return dict(itertools.chain(absent, failed))

    def _is_automatic(self, auto: bool, seen: Mapping[Tag, Array]) -> bool | None:
        """Only 1 is automatic: another number may well stand for a fault."""
        mode = self._settings.mode
        if mode is None or self._controller is None:
            return auto
        return bool(seen[mode] == 1) if mode in seen else None

    def _write(self, inputs: Mapping[Tag, float], read_at: float) -> None:
        """The heartbeat follows only inputs that have arrived."""
        if (age := self._clock.now() - read_at) > usual_age(self._link, self._dt):
            raise WriteError(f"its readings were {age:.3g} s old, so it was left out")
        self._link.write(inputs)
        if heartbeat := self._settings.heartbeat:
            self._beat = not self._beat if self._toggles else self._beat % _HIGHEST_BEAT + 1
            self._link.write({heartbeat: self._beat})

    @property
    def _toggles(self) -> bool:
        heartbeat = self._settings.heartbeat
        return heartbeat is not None and self._link.number_type(heartbeat) == np.bool_

    def _release(self) -> None:
        """A count of 0 tells the plant at once. If that fails, its watchdog will."""
        if self._settings.heartbeat and not self._toggles:
            try:
                self._link.write({self._settings.heartbeat: 0})
            except WriteError as error:
                self._display.say(f"The heartbeat could not be set to 0: {error}")

    def _report(
        self,
        instant: float,
        numbers: list[float],
        mode: str,
        change: str,
        troubles: Mapping[str, Trouble],
    ) -> None:
        status = self._controller.status if self._controller else ""
        messages = {subject: trouble.message for subject, trouble in troubles.items()}
        note = next(iter(messages.values()), "")
        try:
            self._log.write(instant, [*numbers, mode, status, change or note])
        except OSError as error:
            messages["log"] = f"The log cannot be written, and control goes on: {error.strerror}"
        for subject, message in messages.items():
            if instant >= self._said.get(subject, -math.inf) + _SECONDS_BETWEEN_REPEATS:
                self._said[subject] = instant
                self._display.say(message)
        if change:
            self._display.say(change)
        shown = self._columns.shown(numbers)
        parts = [mode, f"overruns {self.overruns}", shown, self.supervisor.gave_back or note]
        self._display.status(" | ".join(filter(None, parts)))
