"""Reads the fields of a spec that become rows: its constraints, its tail costs, and their risk."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.constraints.kinds import ChanceConstraint, check_method
from polyocp.problem.constraints.resolving import Setting, resolve_all
from polyocp.problem.cost.tail import TailCost
from polyocp.problem.data import Constraints, Plant
from polyocp.problem.fields import SpecError
from polyocp.problem.risk.factors import Knowledge

_CONSTRAINT = (
    "a ChanceConstraint, a MeanConstraint, a Polytope or a function that returns cvxpy constraints"
)
_COST = "a TailCost, a function that returns a cvxpy expression, or a list of these"


def read_constraints(plant: Plant, given: Mapping[str, Any]) -> Constraints:
    constraints, cost, method, ambiguity = map(
        given.get, ("constraints", "cost", "method", "ambiguity")
    )
    gauss = given.get("gauss", False)
    if not isinstance(gauss, bool | np.bool_):
        raise SpecError(f"gauss must be True or False, not {gauss!r}")
    ambiguity = fields.number("ambiguity", 0 if ambiguity is None else ambiguity)
    if ambiguity < 0:
        raise SpecError(f"ambiguity is a distance, and cannot be {ambiguity:g}")
    listed, costs = _listed(constraints), _listed(cost)
    for place, item in enumerate(listed):
        if not (isinstance(item, ChanceConstraint) or callable(item)):
            hint = "; a TailCost belongs in cost" * isinstance(item, TailCost)
            raise SpecError(f"constraints[{place}] must be {_CONSTRAINT}, not {item!r:.80}{hint}")
    for item in costs:
        if not (isinstance(item, TailCost) or callable(item)):
            raise SpecError(f"cost must be {_COST}, not {item!r:.80}")
    unresolved = Constraints(
        constraints=listed,
        cost=costs if isinstance(cost, Iterable) else cost,
        gauss=bool(gauss),
        method=check_method("method", method),
        ambiguity=ambiguity,
        resolved=(),
    )

    knowledge, model = Knowledge.of(plant, unresolved), plant.augmented
    if gauss and knowledge.not_gaussian:
        raise SpecError(
            f"gauss=True needs Gaussian laws, but {knowledge.not_gaussian} is not Gaussian"
        )
    names = plant.state_names, plant.input_names, plant.output_names
    default = method or ("gaussian" if gauss else "cantelli")
    chance, tails = (
        [(place, item) for place, item in enumerate(items) if not callable(item)]
        for items in (listed, costs)
    )
    setting = Setting(plant.N, *names, model.C, model.D, default)
    tuples = {name: given.get(name) for name in ("lbx", "ubx", "lbu", "ubu")}
    resolved = resolve_all(chance, tuples, tails, setting)
    return dataclasses.replace(unresolved, resolved=tuple(map(knowledge.with_factors, resolved)))


def _listed(given: Any) -> tuple[Any, ...]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(given) if is_many else (given,)
