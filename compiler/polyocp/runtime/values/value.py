"""What the declaration of a run-time value says."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

Description = Mapping[str, Any]  # as lowering.description writes it
Axis = Literal["states", "inputs", "outputs", "disturbances", "past"]
# What a value is to the problem. Verification has one kind of trial for each role.
Role = Literal[
    "reference",
    "earlier inputs",
    "price",
    "forecast",
    "dynamics",
    "outputs",
    "noise",
    "weight",
    "bounds",
    "first covariance",
    "parameters",
    "option",  # of the algorithm; it leaves the problem as it is
    "estimate",  # it belongs to a running controller, and no solution refers to it
]


def memory_depth(description: Description) -> int:
    """How many earlier inputs the problem remembers; at least one."""
    return max((age for _, _, age in description.get("memory", ())), default=1)


def labels_along(description: Description, axis: Axis) -> list[str]:
    """The spec's names. Earlier inputs go by their age, and unnamed disturbances by their index."""
    if axis == "past":
        return [f"k-{age}" for age in range(1, memory_depth(description) + 1)]
    if axis == "disturbances":
        named = description.get("disturbance_names", [])
        return [*named, *(f"w[{j}]" for j in range(len(named), description["nw"]))]
    if axis == "outputs":
        return description["outputs"]["names"]
    return description["state_names" if axis == "states" else "input_names"]


class Requirement(NamedTuple):
    """What a spec needs to have a value."""

    is_met: Callable[[Description, str], Any]  # given the keyword
    refusal: str | None  # with {0} for the keyword; if None, other specs do not know the keyword


class Call(NamedTuple):
    """Of the C function set_<setter>, with the arguments that follow the solver."""

    setter: str
    arguments: tuple[Any, ...]
    refusal: str | None = None  # what it means if C refuses, where that is not an overflow


class Schedule(NamedTuple):
    """What a closed loop in C gives a setter before each step."""

    keyword: str
    windows: np.ndarray  # for each step of a run, the arrays that the setter takes
    rows: int  # in a window
    constraint: int | None = None


@dataclass(frozen=True)
class Value:
    """A keyword of `update`, with the C setter set_<keyword>. Each subclass is a kind of shape.

    All values lie in the C solver's settings, whose bytes are what a copy or a pickle takes along.
    """

    keyword: str
    role: Role
    meaning: str  # for the C header and other lists of values
    axes: tuple[Axis, ...] = ()  # of the value at one step
    _: KW_ONLY
    steps: Literal["N", "N + 1"] | None = None  # if it may differ by step; C then takes a `count`
    requires: tuple[Requirement, ...] = ()
    always_in_c: bool = False  # whether a spec that lacks it still has the setter, which refuses
    scheduled: bool = False  # whether it may move in time in `simulate`
    reset_by_none: bool = False  # if not, None leaves it as it is
    reset_by_restart: bool = False
    shortcut: bool = False  # whether C checks it fully, so that a float64 array may go straight in

    signature: ClassVar[str] = "array"  # its kind of prototype in the C header

    def unmet(self, description: Description) -> Requirement | None:
        return next((r for r in self.requires if not r.is_met(description, self.keyword)), None)

    def is_in(self, description: Description) -> bool:
        return self.unmet(description) is None

    def is_known_to(self, description: Description) -> bool:
        """Whether the spec has it, or can be told why not."""
        unmet = self.unmet(description)
        return unmet is None or unmet.refusal is not None

    def require(self, description: Description) -> None:
        if unmet := self.unmet(description):
            raise ValueError(str(unmet.refusal).format(self.keyword))

    def labels(self, description: Description) -> list[list[str]]:
        """The names of its components, along each axis."""
        return [list(labels_along(description, axis)) for axis in self.axes]

    def shape(self, description: Description) -> tuple[int, ...]:
        """At one step."""
        return tuple(len(labels_along(description, axis)) for axis in self.axes)

    def count(self, description: Description) -> int:
        """For how many steps it may be given."""
        return {None: 1, "N": description["N"], "N + 1": description["N"] + 1}[self.steps]

    def full_shape(self, description: Description) -> tuple[int, ...]:
        shape = self.shape(description)
        return (self.count(description), *shape) if self.steps else shape

    def check(self, description: Description, given: Any) -> Any:
        """The value in full, from any form that a user may give it in."""
        raise NotImplementedError

    def merge(self, current: Any, checked: Any) -> Any:
        """The value after an update. `current` is None if it has not been set."""
        return checked

    def calls(self, solver_data: Mapping[str, Any], checked: Any) -> Iterator[Call]:
        yield Call(self.keyword, (checked, len(checked)) if self.steps else (checked,))

    def at_times(self, description: Description, given: Any, times: np.ndarray) -> np.ndarray:
        """What `simulate` was given, one value or one for each time, at these times."""
        raise NotImplementedError

    def schedules(
        self, description: Description, given: Any, now: np.ndarray, preview: bool, real: np.dtype
    ) -> Iterator[Schedule]:
        """At each time t of the column `now`, step k sees row t + k; without a preview, row t."""
        ahead = np.arange(self.count(description) if preview else 1)
        windows = self.at_times(description, given, now + ahead)
        with np.errstate(over="ignore"):
            windows = np.ascontiguousarray(windows, real)
        yield Schedule(self.keyword, windows, len(ahead))
