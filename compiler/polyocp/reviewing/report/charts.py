"""Lays out a chart against time. The template draws it as SVG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polyocp.uncertainty.checks import Array

WIDTH, HEIGHT = 330, 150
LEFT, RIGHT, TOP, BOTTOM = 50, 320, 8, 128  # of the plotting area
_MOST_POINTS = 500


@dataclass(frozen=True)
class Chart:
    title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    band: str  # the points of a polygon
    line: str
    levels: list[tuple[str, float]]  # horizontal lines, each with its style
    marks: list[float]  # vertical lines
    beyond: str  # the limits that lie too far out to be drawn


def chart(
    title: str,
    values: Array,
    dt: float,
    *,
    band: Array | None = None,
    references: Sequence[float] = (),
    limits: Sequence[float] = (),
    marks: Sequence[float] = (),
    is_held: bool = False,
) -> Chart:
    """`values` and the two rows of `band` have an entry for each sample, as `marks` count them."""
    shown = np.concatenate([values, np.ravel([] if band is None else band), references])
    shown = shown[np.isfinite(shown)]
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 0.0)
    span = max(high - low, 1e-6 * max(abs(low), abs(high)), 1e-9)
    near = [limit for limit in limits if low - 1.5 * span <= limit <= high + 1.5 * span]
    low, high = min([low, *near]), max([high, *near])
    margin = 0.08 * max(high - low, span)
    low, high, end = low - margin, high + margin, max(len(values) - 1, 1)

    def x_of(sample: ArrayLike) -> Array:
        return np.round(LEFT + (RIGHT - LEFT) * np.asarray(sample) / end, 1)

    def y_of(value: ArrayLike) -> Array:
        return np.round(BOTTOM - (BOTTOM - TOP) * (np.asarray(value) - low) / (high - low), 1)

    def points(series: Array) -> list[str]:
        at = np.flatnonzero(np.isfinite(series))[:: math.ceil(len(series) / _MOST_POINTS)]
        x, y = x_of(at), y_of(series[at])
        if is_held:
            x, y = x.repeat(2)[1:], y.repeat(2)[:-1]
        return [f"{a:g},{b:g}" for a, b in zip(x, y, strict=True)]

    levels = [("reference", value) for value in references] + [("limit", value) for value in near]
    far = [f"{limit:.4g}" for limit in limits if limit not in near]
    return Chart(
        title,
        [(float(x_of(time / dt)), text) for time, text in _ticks(0, end * dt, 5)],
        [(float(y_of(value)), text) for value, text in _ticks(low, high, 4)],
        "" if band is None else " ".join(points(band[0]) + points(band[1])[::-1]),
        " ".join(points(values)),
        [(style, float(y_of(value))) for style, value in levels],
        [float(x_of(mark)) for mark in marks if mark <= end],
        f"limit{'s' * (len(far) > 1)} {', '.join(far)}" if far else "",
    )


def _ticks(low: float, high: float, about: int) -> list[tuple[float, str]]:
    rough = (high - low) / about
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if 1.25 * factor * power >= rough)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)
    largest = max(abs(low), abs(high))
    digits = max(math.floor(math.log10(largest)) - math.floor(math.log10(step)) + 1, 1)
    digits = max(digits, 5 if largest < 1e5 else 1)
    return [(float(value), f"{value + 0.0:.{digits}g}".replace("-", "−", 1)) for value in values]
