"""Tells the values that can be used from those that are missing."""

from __future__ import annotations

import numpy as np

from polyocp.deployment.live.link import Link, Role, Sample, Tag
from polyocp.deployment.live.settings import Settings
from polyocp.uncertainty.checks import Array


def usual_age(link: Link, dt: float) -> float:
    """How old a reading may be, unless the file says otherwise."""
    return max(3 * dt, link.usual_age)


def observe(link: Link, settings: Settings, dt: float) -> tuple[dict[Tag, Array], dict[Tag, str]]:
    """Reads the plant. Returns the good values, and what is wrong with each of the others."""
    samples, max_age = link.read(), settings.max_age or usual_age(link, dt)
    good, problems = {}, {}
    for tag in settings.read_tags:
        if problem := _problem(tag, samples[tag], max_age):
            problems[tag] = problem
        else:
            good[tag] = np.array(samples[tag].value)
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
