"""Seeks out initial states that put a solver to work: with active constraints, and infeasible.

The solver under test only suggests them. What is true of them is for the referee to say.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower_unscaled
from polyocp.lowering.scaling import in_units
from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.problem import Problem
from polyocp.runtime.values import updates
from polyocp.runtime.values.table import MATRICES
from polyocp.verification.changes import changed_values, one_by_one
from polyocp.verification.rollout import Rollout

FREE, ACTIVE, INFEASIBLE, UNKNOWN = "free", "active", "infeasible", "unknown"
_WANTED = {ACTIVE: 3, FREE: 1, INFEASIBLE: 1}
_FEWEST = 4
# In scaled units, and tried in turn.
_AMOUNTS = (0.1, 0.01, -0.01)

Classify = Callable[[Array], str]


@dataclasses.dataclass(frozen=True)
class Case:
    """The problem as one solve should see it, and the run-time values that make it so."""

    form: Stagewise
    updates: dict[str, Any]
    linearisation: dict[str, Array] | None = None  # of a nonlinear plant, which `form` has

    @property
    def x(self) -> Array:
        return self.form.units.unscaled(self.form.x0[: self.form.plant_states])

    @property
    def place(self) -> str:
        """How a message names it."""
        changed = f" with changed {', '.join(self.updates)}" if self.updates else ""
        return f"At x = {self.x.tolist()}{changed}"


def _starting_at(form: Stagewise, state: Array) -> Stagewise:
    return dataclasses.replace(form, x0=np.concatenate([state, form.x0[form.plant_states :]]))


def _case_at(problem: Problem, form: Stagewise, state: Array, values: dict[str, Any]) -> Case:
    """It is lowered anew where more than x0 differs: a limited target follows the state."""
    if values or (form.targets and form.targets.limits):
        checked = updates.check(describe(problem, form), **values)
        unscaled = lower_unscaled(problem, checked | {"x0": form.units.unscaled(state)})
        form = in_units(unscaled, form.units)
    return Case(_starting_at(form, state), values)


def seek_cases(
    new_probe: Callable[[], Any], problem: Problem, form: Stagewise, is_riccati: bool
) -> list[Case]:
    """The spec's own state first, and last the cases with other run-time values."""
    solver, states, rng = new_probe(), form.plant_states, np.random.default_rng(0)
    found: dict[str, list[Array]] = {FREE: [], ACTIVE: [], INFEASIBLE: [], UNKNOWN: []}

    def classify(state: Array) -> str:
        case = Case(_starting_at(form, state), {})
        solution = solver.solve(case.x)
        if solution.status != "optimal":
            return INFEASIBLE if solution.status == "infeasible" else UNKNOWN
        if is_riccati:
            return ACTIVE if solution.iterations else FREE
        return ACTIVE if Rollout(case.form, solution).has_active_row(1e-2) else FREE

    own = form.x0[:states]
    centres = (own, form.reference[0, :states], np.zeros(states))
    centre = next((state for state in centres if classify(state) in (FREE, ACTIVE)), own)
    # A conic solve takes a thousand times as long, so it gets fewer rays and longer strides.
    rays, stride = (32, 2.0) if is_riccati else (4, 4.0)
    # Only a hard row on the state makes feasibility depend on the state.
    can_fail = form.custom is not None or form.rows.a[np.isinf(form.rows.penalty), :states].any()
    for direction in itertools.islice(_directions(form, rng), rays if len(form.rows) else 0):
        for kind, state in _along(
            classify, centre, direction, stride, 6 if can_fail else 2
        ).items():
            found[kind].append(state)
        if len(found[ACTIVE]) >= _WANTED[ACTIVE] and (found[INFEASIBLE] or not can_fail):
            break

    # An engine that fails wherever a row is active must not get to choose an easy test.
    found[ACTIVE] = found[ACTIVE] or found[UNKNOWN][:1]
    chosen = [own, *(state for kind, count in _WANTED.items() for state in found[kind][:count])]
    chosen += [centre + rng.standard_normal(states) for _ in range(_FEWEST - len(chosen))]
    cases = [_case_at(problem, form, state, {}) for state in chosen]
    return cases + _changed_cases(new_probe, problem, form, [centre, *found[ACTIVE][:1]])


def _directions(form: Stagewise, rng: np.random.Generator) -> Iterator[Array]:
    """Both ways across a constraint on the state, and both ways at random, in turns."""
    normals = np.unique(form.rows.a[:, : form.plant_states], axis=0)
    across = iter(normals[normals.any(axis=1)])
    while True:
        at_random = rng.standard_normal(form.plant_states)
        for direction in (at_random, *itertools.islice(across, 1)):
            yield from (sign * direction / np.abs(direction).max() for sign in (1, -1))


def _along(
    classify: Classify, centre: Array, direction: Array, stride: float, most_active: int
) -> dict[str, Array]:
    """A state of each kind that the ray meets."""
    met: dict[str, Array] = {}
    inside, distance, while_active = 0.0, 0.125, 0
    while distance < 5000 and while_active < most_active:
        kind = classify(centre + distance * direction)
        # The second active state has more rows active than the first, and is not yet far out.
        if kind != ACTIVE or while_active < 2:
            met[kind] = centre + distance * direction
        if kind in (INFEASIBLE, UNKNOWN):
            break
        inside, distance, while_active = (
            distance,
            distance * stride,
            while_active + (kind == ACTIVE),
        )
    for _ in range(4 if INFEASIBLE in met and FREE in met else 0):
        if ACTIVE in met:
            break
        middle = (inside + distance) / 2
        kind = classify(centre + middle * direction)
        met.setdefault(kind, centre + middle * direction)
        inside, distance = (middle, distance) if kind == FREE else (inside, middle)
    return met


def _changed_cases(
    new_probe: Callable[[], Any], problem: Problem, form: Stagewise, starts: list[Array]
) -> list[Case]:
    """Cases that change every run-time value, by as much as leaves them an optimum to compare."""

    def first_optimal(state: Array, candidates: Iterable[dict[str, Any]]) -> Case | None:
        for values in candidates:
            probe, case = new_probe(), _case_at(problem, form, state, values)
            probe.update(**values)
            if probe.solve(case.x).status == "optimal":
                return case
        return None

    sets = [changed_values(problem, form, amount) for amount in _AMOUNTS]
    # A bound, a Parameter in a constraint, or the rows' reach shows only where rows are active.
    starts = starts if sets[0].keys() & {"bounds", "parameters", *MATRICES} else starts[:1]
    if cases := [case for state in starts if (case := first_optimal(state, sets))]:
        return cases
    return [
        first_optimal(starts[0], candidates) or _case_at(problem, form, starts[0], candidates[0])
        for candidates in zip(*map(one_by_one, sets), strict=True)
    ]
