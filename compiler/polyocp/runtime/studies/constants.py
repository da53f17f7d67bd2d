"""The parameters of the true plant in a closed loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..controller import readout
from ..values.arrays import by_name, named_parts, over_time, per_step
from . import sampling

if TYPE_CHECKING:
    from ..controller.solver import Solver
    from .plants import Plant


def for_the_solver(solver: Solver, plant: Plant, given: Any) -> dict[str, Any]:
    """Those of `simulate`'s parameters that the controller is told of."""
    description, own = solver._library.description, plant.get("parameters", {})
    told = {**description["parameters"], **description.get("known", {})}
    names = {**own.get("unknown", {}), **own.get("known", {}), **told}
    return {name: value for name, value in by_name("parameters", given, names) if name in told}


def unknown(
    solver: Solver, plant: Plant, given: Mapping[str, Any], is_model: bool, runs: int, rng: Any
) -> dict[str, np.ndarray]:
    """One value of each for each run. A controller that has learnt is run on what it believes."""
    own, library = plant["parameters"], solver._library
    shapes, drawn = own["unknown"], {}
    if shapes.keys() - given.keys():
        if is_model and library.host.polyocp_has_stepped(solver._memory):
            mean, deviation = readout.parameter_estimates(library, solver._memory)
            factor = readout.parameter_factor(library, solver._memory)
            entries = mean + deviation * (rng.standard_normal((runs, factor.shape[1])) @ factor.T)
            entries = entries.clip(*np.transpose(library.description["unknown"]["ranges"]))
        else:
            law = own["law"]
            source = law["basis"], law.get("samplers"), np.array(law["coefficients"])
            entries = sampling.draw("parameters", *source, runs, rng)
        drawn = named_parts(entries, shapes)
    for name in shapes.keys() & given.keys():
        rows = per_step(
            f"parameters[{name!r}]", given[name], runs, np.prod(shapes[name], dtype=int)
        )
        drawn[name] = rows.reshape(runs, *shapes[name])
    return {name: drawn[name] for name in shapes}


def arguments(
    plant: Plant, w: np.ndarray, drawn: Mapping[str, np.ndarray], known: Mapping[str, Any]
) -> np.ndarray:
    """What f and h read after x and u, for each run and time, the end of the last step too."""
    runs, times = len(w), np.arange(w.shape[1] + 1)
    last = w[:, -1:] if w.shape[1] else np.zeros((runs, 1, w.shape[2]))
    columns = [
        values.reshape(runs, 1, np.prod(values.shape[1:], dtype=int)) for values in drawn.values()
    ]
    for name, spec in plant.get("parameters", {}).get("known", {}).items():
        field = f"parameters[{name!r}]"
        columns.append(over_time(field, known.get(name, spec), np.size(spec), times)[None])
    columns = [np.broadcast_to(part, (runs, len(times), part.shape[2])) for part in columns]
    return np.dstack([np.hstack([w, last]), *columns])
