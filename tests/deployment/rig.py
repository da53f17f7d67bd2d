"""Runs polyocp-run's loop in simulated time, so that no test depends on how busy the machine is."""

import csv
import json

import numpy as np

from polyocp.deployment.live import starting
from polyocp.deployment.live.link import Role, Sample, WriteError
from tests.deployment.oven import DT, Plant, oven
from tests.support.compiled import compiled, folder_of

FILE = """\
solver = {solver}
{top}
[opcua]
url = "opc.tcp://127.0.0.1:4840"

[readings]
heat = {heat}

[inputs]
power = {power}

{tables}
"""


def write_file(folder, top="", tables="", heat='"heat"', power='"power"', problem=None):
    solver = json.dumps(str(folder_of(compiled(problem or oven()))))
    path = folder / "oven.toml"
    path.write_text(FILE.format(solver=solver, top=top, tables=tables, heat=heat, power=power))
    return path


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class SimulatedClock:
    """Calls `cycle` each dt, as a PLC would run."""

    def __init__(self, dt, cycle):
        self.time = self.last_cycle = 1.8e9
        self.dt, self.cycle, self.stopped = dt, cycle, False

    def now(self):
        return self.time

    def sleep_until(self, instant):
        self.time = max(self.time, instant)
        while self.last_cycle + self.dt < self.time + 1e-3 * self.dt:
            self.last_cycle += self.dt
            self.cycle()


class Screen:
    def __init__(self):
        self.said, self.statuses = [], []
        self.say, self.status = self.said.append, self.statuses.append

    def heard(self, text):
        return [message for message in self.said if text in message]


class Rig:
    """The oven, and a link to it in memory. `events[k]` happens just before sample k is read."""

    usual_age = 0.0

    def __init__(self, folder, monkeypatch, **plant):
        self.folder, self.plant, self.screen = folder, Plant(**plant), Screen()
        self.clock, self.k = SimulatedClock(DT, self._cycle), 0
        self.values = {"heat": self.plant.reading(), "power": self.plant.in_transit[-1]}
        self.kinds, self.events, self.writes, self.refuses, self.forced = {}, {}, [], False, {}
        monkeypatch.setattr(starting, "_link", lambda settings, clock: self)

    def run(self, samples, auto=False, **file):
        path = write_file(self.folder, **file)
        return starting.run(path, auto, samples, self.clock, self.screen)

    def at(self, k, **values):
        self.events[k] = lambda: self.values.update(values)

    def force(self, samples, **values):
        """What these tags show at these samples, in place of their values."""
        self.forced |= dict.fromkeys(samples, values)

    def written(self, address="power"):
        return {k: value for k, name, value in self.writes if name == address}

    @property
    def log(self):
        return rows_of(self.folder / "oven.csv")

    def _cycle(self):
        self.plant.advance(self.values["power"])
        self.values["heat"] = self.plant.reading()
        self.k += 1

    def open(self, tags, will_write):
        self.tags = tags

    def assume(self, tag, value):
        return False

    def read(self):
        self.events.pop(self.k, lambda: None)()
        shown = self.values | self.forced.get(self.k, {})
        values = {tag: shown[tag.address] for tag in self.tags if tag.role is not Role.HEARTBEAT}
        return {tag: v if isinstance(v, Sample) else Sample(v) for tag, v in values.items()}

    def number_type(self, tag):
        return np.dtype(self.kinds.get(tag.address, float))

    def write(self, values):
        if self.refuses:
            raise WriteError("it is refused")
        for tag, value in values.items():
            assert self.number_type(tag).type(value) == value
            self.values[tag.address] = value
            self.writes.append((self.k, tag.address, value))

    def close(self):
        pass
