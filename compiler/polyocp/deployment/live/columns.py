"""What the log's columns hold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from polyocp.deployment.live.link import Tag
from polyocp.deployment.live.settings import Settings
from polyocp.deployment.spec_values import distinct
from polyocp.uncertainty.checks import Array


class Columns:
    """The time; what the plant gets from now on; all that was read; and what was decided."""

    def __init__(self, settings: Settings) -> None:
        self._actuators, self._readings = list(settings.inputs.values()), len(settings.readings)
        values = {keys: tag for keys, tag in settings.values.items() if isinstance(tag, Tag)}
        forecasts = {keys[-1]: tag for keys, tag in values.items() if keys[0] == "forecasts"}
        others = [tag for tag in values.values() if tag not in forecasts.values()]
        applied = [actuator.applied for actuator in self._actuators]
        self._read = [*settings.readings.values(), *forecasts.values(), *others, *applied]
        users = distinct([*settings.inputs, *settings.readings, *forecasts])
        ours = [
            *(tag.key for tag in others),
            *(f"{kind}.{name}" for kind in ("applied", "proposed") for name in settings.inputs),
            *("mode", "status", "note"),
        ]
        time, *ours = distinct(["time", *ours], users)
        self.names = [time, *users, *ours]
        self.replayed = len(self._actuators) + len(self._read)  # how many, after the time

    def numbers(
        self, seen: Mapping[Tag, Array], proposed: Mapping[Tag, float], written: Mapping[Tag, float]
    ) -> list[float]:
        """Of a series, the present value."""
        present = {tag: float(value.flat[0]) for tag, value in seen.items()}
        return [
            *(written.get(a.command, present.get(a.applied, math.nan)) for a in self._actuators),
            *(present.get(tag, math.nan) for tag in self._read),
            *(proposed.get(actuator.command, math.nan) for actuator in self._actuators),
        ]

    def seen_in(self, numbers: Sequence[float]) -> dict[Tag, Array]:
        pairs = zip(self._read, numbers[len(self._actuators) :], strict=True)
        return {tag: np.array(value) for tag, value in pairs if math.isfinite(value)}

    def inputs_in(self, numbers: Sequence[float]) -> dict[Tag, float]:
        pairs = zip(self._actuators, numbers, strict=False)
        return {actuator.command: value for actuator, value in pairs if math.isfinite(value)}

    def shown(self, numbers: Sequence[float]) -> str:
        """The readings and the inputs, with what the controller would make each instead."""
        count, names = len(self._actuators), self.names[1:]
        values = ("missing" if math.isnan(value) else f"{value:.4g}" for value in numbers)
        texts = [f"{name} {value}" for name, value in zip(names, values, strict=False)]
        for j, proposed in enumerate(numbers[-count:]):
            if proposed != numbers[j] and not math.isnan(proposed):
                texts[j] += f" (would be {proposed:.4g})"
        return ", ".join([*texts[count : count + self._readings], *texts[:count]])
