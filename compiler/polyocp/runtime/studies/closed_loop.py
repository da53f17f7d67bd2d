"""Runs the whole controller in closed loop, in C."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..controller import readout
from ..values.arrays import over_time
from ..values.table import LINEARISED, VALUES
from . import constants, parallel, plants, schedules
from .results import Simulation, outcome_arrays, shaped_array

if TYPE_CHECKING:
    from ..controller.solver import Solver


def simulate(
    solver: Solver,
    *,
    x0: Any,
    steps: int | None,
    runs: int | None,
    seed: Any,
    disturbances: Any,
    sensor_noise: Any,
    plant: Any,
    estimate: Any,
    fallback: str | None,
    preview: bool,
    moving: Mapping[str, Any],
    sharing: tuple[Any, Any, Any],
) -> Simulation:
    library, told = solver._library, solver._settings.values
    moving = schedules.checked(library.description, moving, told.get("w_mean"))
    true = plants.true_plant(library, plant, told)
    is_other = hasattr(plant, "_plant_data")
    parameters = moving.pop("parameters", {})
    moving |= {"parameters": constants.for_the_solver(solver, true, parameters)}
    if fallback not in (None, "feedback", "mean"):
        raise ValueError(f"fallback must be 'feedback' or 'mean', not {fallback!r}")
    runs = runs if runs is None else parallel.whole_number("runs", runs)
    steps = steps if steps is None else parallel.whole_number("steps", steps)

    if estimate is None:
        estimate = solver.estimate if x0 is None or true["nx"] != solver.nx else x0
    if x0 is None:
        has_run = library.host.polyocp_has_stepped(solver._memory)
        x0 = solver.estimate if has_run and not is_other else true["start"][: true["nx"]]
    x0, runs = _for_each_run("x0", x0, true["nx"], runs)
    estimate, runs = _for_each_run("estimate", estimate, solver.nx, runs)
    nw, readings = len(true["E"][0]), len(true["measured"]) or solver.nx
    w, runs, steps = _given_noise("disturbances", disturbances, runs, steps, nw)
    v, runs, steps = _given_noise("sensor_noise", sensor_noise, runs, steps, readings)
    if steps is None:
        raise ValueError("simulate needs either steps or disturbances")
    shape, rng = (1 if runs is None else runs, steps), np.random.default_rng(seed)
    listed = [tuple(one) for one in schedules.schedules(library, moving, steps, preview)]
    if w is None:
        mean = _mean_of_w(solver, moving, steps) if nw == solver.nw else None
        w = plants.draw("w", true["w"], mean, shape, rng)
    if v is None and true["v"] is not None:
        v = plants.draw("v", true["v"], None, shape, rng)

    drawn, given = {}, w
    if true.keys() & {"parameters", "observed"}:
        if "parameters" in true:
            drawn = constants.unknown(solver, true, parameters, not is_other, shape[0], rng)
        held = {} if is_other else {n: rows[0] for n, rows in told.get("parameters", {}).items()}
        given = constants.arguments(true, w, drawn, held | parameters)

    past = readout.earlier_inputs(library, solver._memory)
    starts = plants.first_states(true, np.broadcast_to(x0, (shape[0], true["nx"])), past)
    arrays = [starts, np.broadcast_to(estimate, (shape[0], solver.nx)), given[:, :steps]]
    arrays += [] if v is None else [v]
    feedback = library.data["owns_history"] if fallback is None else fallback == "feedback"
    # The plant follows the model's moving matrices, but for those that the caller gave it.
    own = [] if is_other else [n for n in LINEARISED if n in moving and n not in (plant or {})]
    times = np.arange(max(steps, 1) if own else 1)
    moved = {n: VALUES[n].at_times(library.description, moving[n], times) for n in own}
    dynamics = plants.dynamics(true, moved, len(times))
    of_outputs = np.eye(len(true["C"])) if "observed" in true else np.array(true["C"])
    sensors = of_outputs[true["measured"]] if true["measured"] else None
    scenario = dynamics, true.get("dynamics"), true.get("observed"), sensors, listed, feedback
    states, u, iterations, codes, *estimates = parallel.run(
        _simulate_piece, solver, arrays, steps, *sharing, shared=(scenario,)
    )
    x = states[..., : true["nx"]]
    if "observed" in true:
        y = plants.nonlinear_outputs(library, true, x, u, given)
        read = x[:, :-1] if sensors is None else y[:, :steps, true["measured"]]
    else:
        y = plants.outputs(true, states, u)
        read = x[:, :-1] if sensors is None else states[:, :-1] @ sensors.T
    return Simulation(
        *(x, u, w, iterations, codes, tuple(true["state_names"]), solver.input_names),
        y=y,
        readings=read if v is None else read + v,
        estimate=estimates[0] if estimates else read,
        output_names=tuple(true["output_names"]),
        _in_force=schedules.in_force(library, told, moving, steps, past[0]),
        _parameters=drawn,
    )._reported()


def _for_each_run(name: str, value: Any, size: int, runs: int | None) -> tuple[Any, int | None]:
    if np.ndim(value) < 2 or np.shape(value) == (size, 1):
        return shaped_array(name, np.ravel(value), [(size,)]), runs
    rows = shaped_array(name, value, [(runs, size)])
    return rows, len(rows)


def _given_noise(
    name: str, value: Any, runs: int | None, steps: int | None, size: int
) -> tuple[np.ndarray | None, int | None, int | None]:
    if value is None:
        return None, runs, steps
    shapes = [(runs, steps, size), *[(runs, steps)] * (size == 1)]
    noise = shaped_array(name, value, shapes, missing=name == "sensor_noise")
    runs, steps = noise.shape[:2]
    return noise.reshape(len(noise), noise.shape[1], size), runs, steps


def _mean_of_w(solver: Solver, moving: Mapping[str, Any], steps: int) -> np.ndarray | None:
    """What the solver expects, if it has been told."""
    if "w_mean" in moving:
        return over_time("w_mean", moving["w_mean"], solver.nw, np.arange(steps))
    told = solver._settings.values.get("w_mean")
    return None if told is None else np.atleast_2d(told)[0]


def _simulate_piece(
    solver: Solver, counter: Any, scenario: Any, starts: np.ndarray, *noises: np.ndarray
) -> Sequence[np.ndarray]:
    dynamics, nonlinear, observed, sensors, moving, feedback = scenario
    library, own = solver._library, solver.copy()
    first, w, *v = map(np.ascontiguousarray, noises)
    (runs, steps, nw), ffi, pointer = w.shape, library.ffi, library.pointer
    (u, _, iterations, codes), outcomes = outcome_arrays(solver, (runs, steps))
    x = np.empty((runs, steps + 1, starts.shape[1]))
    x[:, 0] = starts
    estimates = [np.empty((runs, steps, solver.nx)) for _ in v]

    listed = ffi.new("polyocp_schedule[]", len(moving))
    for entry, (keyword, windows, count, constraint) in zip(listed, moving, strict=True):
        entry.set = library.function(f"set_{keyword}") if constraint is None else ffi.NULL
        entry.values, entry.size = pointer(windows), windows.size // max(steps, 1)
        entry.count, entry.constraint = count, constraint or 0
    plant = {"states": x.shape[2], "disturbances": nw, "dynamics": pointer(dynamics)}
    plant["stride"] = dynamics[0].size * (len(dynamics) > 1)
    plant |= {"schedules": listed, "schedule_count": len(listed), "feedback": feedback}
    plant |= {} if sensors is None else {"sensors": pointer(sensors)}
    if nonlinear is not None:
        plant["advance"] = plants.advancing(library, nonlinear, x.shape[2], nw)
    if observed is not None and sensors is not None:
        plant["observe"] = plants.observing(library, observed, x.shape[2], nw)
    paths = {"count": runs, "steps": steps, "believed": pointer(first)}
    paths |= {"x": pointer(x), "w": pointer(w)}
    paths |= {"v": pointer(v[0]), "estimate": pointer(estimates[0])} if v else {}
    structs = ffi.new("polyocp_scenario *", plant), ffi.new("polyocp_runs *", paths)
    refused = library.host.polyocp_simulate(
        own._memory, solver._memory, counter, *structs, outcomes
    )
    if refused >= 0:
        raise ValueError(f"{moving[refused][0]} is out of range for a {library.real} solver")
    return x, u, iterations, codes, *estimates
