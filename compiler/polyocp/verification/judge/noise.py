"""The disturbances and the sensors: what pushes the plant, and what a policy may know of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.verification.judge.claims import Array, Errors, Plan, Source, deviation, worst
from polyocp.verification.judge.plant import Plant
from polyocp.verification.judge.written import Written, numbers

# A reading is news if this share of its terms is. Between the two, rounding could decide.
SURELY_NEW, PERHAPS_NEW = 1e-6, 1e-12


def covariance(law: Any) -> Array:
    return np.asarray(law.coefficients[:, 1:] @ law.coefficients[:, 1:].T)


def law_errors(written: Written, plan: Plan) -> Errors:
    """Whether the terms that stand for W and V have the covariances of the spec's laws."""
    problem = written.problem
    of_w = written.updates.get("w_cov", map(covariance, problem.w))
    for name, sources, laws in (
        ("w", plan.w, of_w),
        ("v", plan.v, map(covariance, problem.v or ())),
    ):
        errors = [
            covariance_error(source.spread, numbers(law), 0.0)
            for source, law in zip(sources, laws, strict=True)
        ]
        yield f"the noise does not have the covariance of {name}", max(errors, default=0.0)
    if (law := problem.parameters.law) is not None:
        error = covariance_error(law.std[:, None] * plan.parameters[:, 1:], covariance(law), 0.0)
        yield "the unknown parameters do not have the covariance of their laws", error


def covariance_error(spread: Array, expected: Array, least: Array | float) -> float:
    deviations = np.sqrt(np.diag(expected))
    sizes = np.outer(deviations + least, deviations + 1e-6 * np.asarray(least))
    return worst(spread @ spread.T - expected, np.maximum(sizes, sizes.T))


def has_hidden_disturbances(written: Written, plant: Plant) -> bool:
    """Whether something that no state shows is still pushing the plant at step 0."""
    problem = written.problem
    return problem.offset_free or problem.colour is not None or any(age for _, age in plant.E)


def pushes(written: Written, plant: Plant, plan: Plan) -> Array:
    """What each state gains beside the effect of the states and the inputs."""
    problem, terms = written.problem, plan.x.shape[2]
    depth = max(age for _, age in plant.E)
    w = np.zeros((depth + problem.N, problem.nw, terms))
    for k, source in enumerate(plan.w, start=depth):
        w[k, :, source.terms] = source.spread
        if problem.colour is not None and k > 0:
            w[k] += problem.colour @ w[k - 1]
    w[:depth, :, 0], w[depth:, :, 0] = problem.w[0].mean, written.w_mean
    gained = np.zeros((problem.N, problem.nx, terms))
    gained[..., 0] = plant.c
    for (j, age), column in plant.E.items():
        gained += column[..., None] * w[depth - age :, [j]][: problem.N]
    if len(plan.parameters):
        gained += plan.linearisation["A_p"] @ plan.parameters
        return gained + plan.carried  # the noise that the filter assumes where W brings none
    return gained + plan.carried if has_hidden_disturbances(written, plant) else gained


class Knowledge:
    """What the input of each step may depend on: the readings so far, or else all earlier noise."""

    def __init__(
        self, written: Written, plant: Plant, plan: Plan, outputs: Array, least: float
    ) -> None:
        """`least` is the share of a reading that must be new for it to count."""
        problem = written.problem
        self.innovations: Array | None = None  # orthonormal rows of coefficients, in their order
        is_hidden = has_hidden_disturbances(written, plant) or len(plan.parameters)
        if problem.v is None and not is_hidden:
            self.counts = [source.terms.start for source in plan.w]
            return
        readings, terms = plan.x, deviation(plan.x)
        if problem.v is not None:
            readings = read(written, outputs, plan.v)
            terms = terms @ np.abs(plant.C[list(problem.measured)]).T + deviation(readings)
            readings[0] = 0  # X(0) is the state given those
        rows, count = np.zeros((terms.size, plan.x.shape[2])), 0
        self.counts = []
        for step, sizes in zip(readings, terms, strict=True):
            for reading, size in zip(step, sizes, strict=True):
                news = np.append(0, reading[1:])
                for _ in range(2):  # the second pass removes the rounding of the first
                    news -= rows[:count] @ news @ rows[:count]
                if (length := np.linalg.norm(news)) > least * size:
                    rows[count], count = news / length, count + 1
            self.counts.append(count)
        self.innovations = rows[:count]

    def known_part(self, signal: Array) -> Array:
        """Of the deviation from the mean, at each of the first steps."""
        rows = self.innovations
        parts = signal.copy() if rows is None else signal @ rows.T
        for part, count in zip(parts, self.counts, strict=False):
            part[:, count:] = 0
        known = parts if rows is None else parts @ rows
        known[..., 0] = 0
        return known


def read(written: Written, outputs: Array, noise: list[Source]) -> Array:
    """The sensors' readings at each step. Those of step 0 have the mean of their noise alone."""
    laws = written.problem.v
    assert laws is not None
    readings = outputs[:, list(written.problem.measured)]
    readings[..., 0] += [law.mean for law in (laws[0], *laws)]
    for source in noise:
        readings[source.step + 1, :, source.terms] += source.spread
    return readings
