"""The file that polyocp-run is given, as checked data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polyocp.deployment.live.link import RefusedError, Role, Tag
from polyocp.deployment.live.tables import Table

LINKS = ("opcua", "ros2")
VALUE_TABLES = ("references", "forecasts", "bounds", "values")
_PLAIN_KEYS = (
    *("solver", "dt", "log", "mode", "heartbeat"),
    *("max_missing", "max_failures", "max_age"),
)
_TAG_KEYS = ("tag", "lowest", "highest", "max_age", "max_missing")


@dataclass(frozen=True)
class Actuator:
    command: Tag
    applied: Tag  # the command's own tag, unless the plant has one for what it really got


@dataclass(frozen=True)
class Settings:
    solver: Path | None  # without one, the plant is only logged
    dt: float | None
    log: Path
    link: Table
    readings: dict[str, Tag]
    inputs: dict[str, Actuator]
    # A tag or a constant for each run-time value, by its keys, such as (bounds, top, upper).
    values: dict[tuple[str, ...], Tag | Any]
    mode: Tag | None
    heartbeat: Tag | None
    max_missing: int
    max_failures: int
    max_age: float | None

    @property
    def read_tags(self) -> list[Tag]:
        applied = (actuator.applied for actuator in self.inputs.values())
        given = (*self.readings.values(), *applied, *self.values.values(), self.mode)
        return [tag for tag in given if isinstance(tag, Tag)]

    @property
    def tags(self) -> list[Tag]:
        written = (*(actuator.command for actuator in self.inputs.values()), self.heartbeat)
        return list(dict.fromkeys([*self.read_tags, *filter(None, written)]))


def read_settings(path: Path) -> Settings:
    top = Table.load(path)
    top.allow(*_PLAIN_KEYS, *LINKS, "readings", "inputs", *VALUE_TABLES)
    links = [name for name in LINKS if name in top]
    if len(links) != 1:
        raise RefusedError("it needs either a table [opcua] or a table [ros2]")
    readings, inputs = top.table("readings"), top.table("inputs")
    for table in (readings, inputs):
        if not table.entries:
            raise RefusedError(f"[{table.key}] is missing or empty")
    dt = top.number("dt", above=0)
    if dt == math.inf:
        raise RefusedError("dt must be finite")
    return Settings(
        solver=top.path("solver"),
        dt=dt,
        log=top.path("log") or path.with_suffix(".csv"),
        link=top.table(links[0]),
        readings={name: _tag(readings, name, Role.READING) for name in readings.entries},
        inputs={name: _actuator(inputs, name) for name in inputs.entries},
        values={
            keys: source
            for name in VALUE_TABLES
            for keys, source in _values(top.table(name), (name,))
        },
        mode=_tag(top, "mode", Role.MODE) if "mode" in top else None,
        heartbeat=_plain_tag(top, "heartbeat", Role.HEARTBEAT) if "heartbeat" in top else None,
        max_missing=top.count("max_missing") or 10,
        max_failures=top.count("max_failures") or 5,
        max_age=top.number("max_age", above=0),
    )


def misplaced(name: str) -> str:
    """TOML puts a key that follows a table into that table."""
    return f" The key {name} goes above the first table." if name in _PLAIN_KEYS else ""


def _plain_tag(table: Table, name: str, role: Role) -> Tag:
    table.require(name)
    if not isinstance(table.entries[name], str):
        raise RefusedError(f"{table.key_of(name)} must be a tag in quotes.{misplaced(name)}")
    return Tag(table.key_of(name), str(table.text(name)), role)


def _tag(parent: Table, name: str, role: Role) -> Tag:
    if not isinstance(parent.entries[name], dict):
        return _plain_tag(parent, name, role)
    table = parent.table(name)
    table.allow(*_TAG_KEYS)
    lowest, highest = table.number("lowest"), table.number("highest")
    tag = Tag(
        table.key,
        _plain_tag(table, "tag", role).address,
        role,
        -math.inf if lowest is None else lowest,
        math.inf if highest is None else highest,
        table.number("max_age", above=0),
        table.count("max_missing"),
    )
    if tag.lowest >= tag.highest:
        raise RefusedError(f"{table.key}.lowest must be below its highest")
    return tag


def _actuator(parent: Table, name: str) -> Actuator:
    if not isinstance(parent.entries[name], dict):
        command = _plain_tag(parent, name, Role.INPUT)
        return Actuator(command, command)
    table = parent.table(name)
    table.allow("tag", "applied")
    command = Tag(table.key, _plain_tag(table, "tag", Role.INPUT).address, Role.INPUT)
    applied = _tag(table, "applied", Role.APPLIED) if "applied" in table else command
    return Actuator(command, applied)


def _values(table: Table, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Tag | Any]]:
    for name, entry in table.entries.items():
        if isinstance(entry, dict) and entry and not entry.keys() & _TAG_KEYS:
            yield from _values(table.table(name), (*keys, name))
        elif isinstance(entry, dict | str):
            yield (*keys, name), _tag(table, name, Role.VALUE)
        else:
            yield (*keys, name), entry
