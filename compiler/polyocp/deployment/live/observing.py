"""Tells the values that can be used from those that are missing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from polyocp.deployment.live.link import Role, Sample, Tag
from polyocp.uncertainty.checks import Array


def observe(
    samples: Mapping[Tag, Sample], max_age: float
) -> tuple[dict[Tag, Array], dict[Tag, str]]:
    """The good values, and what is wrong with each of the others."""
    problems = {
        tag: problem
        for tag, sample in samples.items()
        if (problem := _problem(tag, sample, max_age))
    }
    good = {tag: np.array(s.value, float) for tag, s in samples.items() if tag not in problems}
    return good, problems


def _problem(tag: Tag, sample: Sample, max_age: float) -> str:
    if sample.problem:
        return sample.problem
    value = np.asarray(sample.value)
    if value.dtype.kind not in "biuf" or not value.size or (value.ndim and tag.role != Role.VALUE):
        return "it holds no number"
    if not np.isfinite(value).all():
        return "it is not finite"
    if (outside := (value < tag.lowest) | (value > tag.highest)).any():
        return f"{value[outside].flat[0]:g} is outside {tag.lowest:g} to {tag.highest:g}"
    # A set-point or an actuator may well stay as it is for days.
    allowed = tag.max_age or (max_age if tag.role is Role.READING else np.inf)
    return f"it is stale, {sample.age:.3g} s old" if sample.age > allowed else ""
