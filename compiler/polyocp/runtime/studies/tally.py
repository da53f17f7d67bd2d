"""What closed loops paid, and how often they broke each constraint."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .results import Simulation

_MISSED = 0.025  # by each end of a confidence interval
# With fewer runs than this, stretches of time stand in for independent runs.
_FEWEST_RUNS = 10

Interval = tuple[float, float]


@dataclass(frozen=True)
class InForce:
    """References, prices and bounds with a row for each time, and the input before the first."""

    description: Mapping[str, Any]
    values: Mapping[str, np.ndarray]
    bounds: Mapping[str, list[np.ndarray]]
    u_prev: np.ndarray
    rounding: float


def _wilson(rate: float, count: float, comparisons: int = 1) -> Interval:
    """The lower end allows for the rate being the largest of several."""
    ends = []
    for sign, missed in ((-1, _MISSED / comparisons), (1, _MISSED)):
        z = -NormalDist().inv_cdf(missed)
        half = z * (rate * (1 - rate) / count + (z / count) ** 2 / 4) ** 0.5
        ends.append((rate + z**2 / (2 * count) + sign * half) / (1 + z**2 / count))
    return (max(ends[0], 0.0) if rate else 0.0), (min(ends[1], 1.0) if rate < 1 else 1.0)


def _independent_count(violated: np.ndarray) -> float:
    """As many independent outcomes would tell as much. The steps of one run are not independent."""
    pieces = min(-(-_FEWEST_RUNS // len(violated)), violated.shape[1])
    rates = np.concatenate([part.mean(axis=1) for part in np.array_split(violated, pieces, axis=1)])
    rate = violated.mean()
    if not 0 < rate < 1 or len(rates) < 2:
        return len(rates)
    scatter = max(rates.var(ddof=1) / len(rates), 1e-300)
    return float(np.clip(rate * (1 - rate) / scatter, len(rates), violated.size))


def _shown(rate: float, interval: Interval) -> str:
    return f"{100 * rate:.3g}% ({100 * interval[0]:.3g} to {100 * interval[1]:.3g})"


class Violations:
    """Of one constraint. `violated` has the shape (runs, steps), and intervals are at 95%."""

    def __init__(
        self, constraint: Mapping[str, Any], steps: np.ndarray, violated: np.ndarray
    ) -> None:
        self.name, self.risk = constraint["label"], constraint["risk"]
        self.steps, self.violated, self.rates = steps, violated, violated.mean(axis=0)
        self.rate, self.worst_rate = float(self.rates.mean()), float(self.rates.max())
        self.worst_step = int(steps[self.rates.argmax()])
        self.interval = _wilson(self.rate, _independent_count(violated))
        self.worst_interval = _wilson(self.worst_rate, len(violated), len(steps))
        self.joint_rate: float | None = None
        self.joint_interval: Interval | None = None
        if constraint["joint"]:
            self.joint_rate = float(violated[:, np.isin(steps, constraint["steps"])].any(1).mean())
            self.joint_interval = _wilson(self.joint_rate, len(violated))
        self._first_planned = min(constraint["steps"])

    def __repr__(self) -> str:
        text = "a bound on the mean" if self.risk is None else f"{100 * self.risk:.3g}% allowed"
        if self.joint_rate is not None and self.joint_interval:
            text += f" over its steps, and {_shown(self.joint_rate, self.joint_interval)} run"
        text += f"; violated in {_shown(self.rate, self.interval)} of all steps, and "
        text += (
            f"{_shown(self.worst_rate, self.worst_interval)} at the worst, step {self.worst_step}"
        )
        if self._first_planned > self.steps[0]:
            text += f"; it binds only from step {self._first_planned} of each plan"
        return f"{self.name}: {text}"


def _rates_of_change(study: Simulation, given: InForce) -> np.ndarray:
    before = np.broadcast_to(given.u_prev, (len(study.u), 1, len(given.u_prev)))
    return np.diff(study.u, axis=1, prepend=before)


def violations(study: Simulation, given: InForce) -> Iterator[Violations]:
    """A plant with other states than the model's shows no constraint on those."""
    outputs, (runs, count) = given.description["outputs"], study.u.shape[:2]
    for constraint in given.description["constraints"] if runs and count else ():
        x, u, du = (np.array(constraint[part]) for part in ("x", "u", "du"))
        steps = np.arange(count) + (not (u.any() or du.any()))
        values = np.zeros((runs, count, len(x)))
        if "y" in constraint:  # the plant's own outputs, in place of the model's part in x and u
            y = np.array(constraint["y"])
            x = x - (y if outputs["C"] is None else y @ np.array(outputs["C"]))
            u = u - y @ np.array(outputs["D"][0]) if outputs["D"] else u
            if study.y.shape[2] != y.shape[1]:
                continue
            steps = steps[steps < study.y.shape[1]]
            values = study.y[:, steps] @ y.T
        if study.x.shape[2] == x.shape[1]:
            values += study.x[:, steps] @ x.T
        elif np.abs(x).max() > 1e-12 * np.abs(constraint["x"]).max():
            continue
        if steps.size and steps[0] == 0:
            values += study.u @ u.T + _rates_of_change(study, given) @ du.T
        lower, upper = (bound[steps] for bound in given.bounds[constraint["label"]])
        # What rests on its bound is there only to the solver's accuracy.
        finite = values[np.isfinite(values)]
        size = (
            np.ptp(np.quantile(finite, [0.1, 0.9])) + 0.01 * np.median(np.abs(finite))
            if finite.size
            else 0
        )
        inside = (values >= lower - given.rounding * size) & (
            values <= upper + given.rounding * size
        )
        if steps.size:
            yield Violations(constraint, steps, np.any(~inside, axis=2))


def costs(study: Simulation, given: InForce) -> np.ndarray:
    """Each run's sum of the weights and prices of the spec's step 0."""
    weights, count = given.description["stage_cost"], study.u.shape[1]
    x, y, total = study.x[:, :count], study.y[:, :count], np.zeros(len(study.u))
    terms = [("Q", x, "x_ref"), ("R", study.u, "u_ref"), ("Qy", y, "y_ref")]
    terms += [("R_du", _rates_of_change(study, given), ""), ("q", x, ""), ("r", study.u, "")]
    terms.append(("qy", y, ""))
    for name, path, reference in terms:
        weight = given.values[name][:count] if name in given.values else np.array(weights.get(name))
        if not weight.any():
            continue
        if weight.shape[-1] != path.shape[-1]:
            return total + np.nan
        missed = path - given.values[reference][:count] if reference else path
        total += np.sum(missed * (weight if name in given.values else missed @ weight), axis=(1, 2))
    return total


def cost_line(each_run: np.ndarray) -> str:
    text = f"mean cost of a run: {each_run.mean():,.6g}"
    if len(each_run) < _FEWEST_RUNS:
        return text
    error = each_run.std(ddof=1) / np.sqrt(len(each_run))
    return f"{text} ± {-NormalDist().inv_cdf(_MISSED) * error:.2g}"
