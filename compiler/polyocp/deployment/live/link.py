"""What the control loop needs of a connection to a plant."""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

# How long a plant may take to appear when the runner starts.
PATIENCE = 10.0


class RefusedError(Exception):
    """The file, or the plant that it describes, is not fit to run. Nothing has been written."""


class WriteError(Exception):
    """The plant may not have got what was written."""


class Role(enum.Enum):
    READING = enum.auto()  # one number
    APPLIED = enum.auto()  # one number: what an actuator has got
    VALUE = enum.auto()  # a number, or one for each step of the horizon
    MODE = enum.auto()
    INPUT = enum.auto()
    HEARTBEAT = enum.auto()

    @property
    def is_written(self) -> bool:
        return self in (Role.INPUT, Role.HEARTBEAT)


@dataclass(frozen=True)
class Tag:
    """An OPC UA node or a ROS 2 topic, and when its value counts as missing."""

    key: str  # in the file, such as readings.heat
    address: str
    role: Role
    lowest: float = -math.inf
    highest: float = math.inf
    max_age: float | None = None
    max_missing: int | None = None

    def __str__(self) -> str:
        return f"{self.key} ({self.address})"


class Sample(NamedTuple):
    """A tag's value and its age in seconds, or why there is none."""

    value: object = None
    age: float = 0.0
    problem: str = ""


class Link(Protocol):
    # Readings may be this old by default, however short the sample time is.
    usual_age: float

    def open(self, tags: Sequence[Tag], will_write: bool) -> None:
        """Connects and checks each tag, or raises RefusedError. It reconnects by itself."""

    def assume(self, tag: Tag, value: float) -> bool:
        """Takes an input to have this value if the plant cannot say, and tells whether it did."""

    def read(self) -> dict[Tag, Sample]:
        """All tags but the heartbeat."""

    def number_type(self, tag: Tag) -> np.dtype:
        """What a written tag holds."""

    def write(self, values: Mapping[Tag, float]) -> None:
        """Each value is exact in its tag's type. Raises WriteError."""

    def close(self) -> None: ...


def refuse_shared_addresses(addresses: Mapping[Tag, object]) -> None:
    """What is written has a tag to itself, or it would overwrite a reading or another input."""
    for written in (tag for tag in addresses if tag.role.is_written):
        for other, address in addresses.items():
            if other != written and address == addresses[written]:
                raise RefusedError(f"{written} is written, and {other.key} has the same tag")
