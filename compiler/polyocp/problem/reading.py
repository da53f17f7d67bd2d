"""From a spec as it was written to a checked problem."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from polyocp.problem.blocking import read_control_horizon
from polyocp.problem.changing import check_changing, read_runtime
from polyocp.problem.constraints.reading import read_constraints
from polyocp.problem.cost.weights import read_cost
from polyocp.problem.data import Plant, Problem, Spec, fields_of
from polyocp.problem.fields import SpecError
from polyocp.problem.nonlinear.reading import read_nonlinear
from polyocp.problem.plant.reading import read_plant
from polyocp.problem.plant.sensors import check_sensors, chosen
from polyocp.problem.plant.systems import plant_fields


def read(spec: Spec) -> Problem:
    """Raises a SpecError that names the first field that is wrong."""
    given = {name: _snapshot(value) for name, value in spec.arguments.items()}
    spec = dataclasses.replace(spec, arguments=dict(given))
    if spec.kind == "system":
        own = [given.pop(name, None) for name in ("dt", "input_delay", "disturbances")]
        problem = _read_matrices(plant_fields(spec.plant, own[0], own[1], own[2], given))
        spec = dataclasses.replace(spec, plant=copy.deepcopy(spec.plant))
    elif spec.kind == "dynamics":
        problem = read_nonlinear(spec.plant, given, _read_matrices)
    else:
        problem = _read_matrices(given)
    return problem.replace(spec=spec, has_x0=spec.arguments.get("x0") is not None)


def _read_matrices(given: Mapping[str, Any]) -> Problem:
    plant = read_plant(given)
    model = {name: given[name] for name in ("dynamics", "parameters", "outputs") if name in given}
    plant = dataclasses.replace(plant, **model, angles=_angles(plant, given.get("angles")))
    constraints = read_constraints(plant, given)
    cost = read_cost(plant, constraints, given)
    check_sensors(plant, cost)
    parts = fields_of(plant) | fields_of(constraints) | fields_of(cost)
    problem = Problem(
        **parts,
        control_horizon=read_control_horizon(given.get("control_horizon"), plant.N),
        runtime=read_runtime(given.get("runtime")),
    )
    check_changing(problem)
    return problem


def _angles(plant: Plant, given: Any) -> tuple[int, ...]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return ()
    if plant.v is None:
        raise SpecError("angles needs v, the sensors' noise. For exact sensors, give v=0.")
    angles = chosen("angles", given, plant.output_names)
    for output in set(angles) - set(plant.measured):
        raise SpecError(
            f"angles has {plant.output_names[output]!r}, which is not measured. Only readings "
            "wrap around: a cost or a constraint takes an angle as it is."
        )
    return angles


def _snapshot(value: Any) -> Any:
    """A copy that the caller's later edits do not reach, and that can be read more than once."""
    if isinstance(value, Iterator):
        return tuple(map(_snapshot, value))
    if type(value) is dict:
        return {name: _snapshot(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    return value.copy() if isinstance(value, np.ndarray) or sparse.issparse(value) else value
