"""The true plant of a closed loop, and draws of its noise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..loading.library import Library
from ..values.arrays import real_array
from ..values.covariances import rescaled_laws
from ..values.placement import placed
from ..values.table import PLANT, VALUES
from . import sampling

Plant = Mapping[str, Any]  # as problem.plant.simulated.plant_data writes it
OWN_DYNAMICS = "the generated model"


def true_plant(library: Library, given: Any, values: Mapping[str, Any]) -> Plant:
    """`given` is None, a StochasticOCP, or a dict of the matrices that differ from the model's."""
    model, is_nonlinear = _as_updated(library, values), library.description.get("nonlinear")
    if given is None:
        generated = {
            "dynamics": is_nonlinear,
            "observed": library.description["outputs"].get("nonlinear"),
        }
        return {**model, **{name: OWN_DYNAMICS for name, has_it in generated.items() if has_it}}
    if isinstance(given, Mapping) and is_nonlinear:
        raise ValueError("The model is nonlinear, so plant must be a StochasticOCP, not matrices")
    if isinstance(given, Mapping):
        return _with_matrices(model, given)
    if not hasattr(given, "_plant_data"):
        raise TypeError(
            f"plant must be a StochasticOCP or a dict of matrices, not a {type(given).__name__}. "
            "StochasticOCP.from_system makes the former of a system."
        )
    plant = given._plant_data()
    counts = {"inputs": (len(plant["B"][0]), len(model["B"][0]))}
    if model["v"] is None:
        counts["states, as the spec has no v"] = plant["nx"], model["nx"]
    else:
        counts["outputs"] = len(plant["C"]), len(model["C"])
    for kind, (own, needed) in counts.items():
        if own != needed:
            raise ValueError(f"plant must have the model's {needed} {kind}, but has {own}")
    if model["v"] is not None and np.any(np.array(plant["D"])[model["measured"]]):
        raise ValueError("plant has feed-through to a measured output")
    own_sensors = model["v"] is not None and plant["measured"] == model["measured"]
    return {**plant, "measured": model["measured"], "v": (plant if own_sensors else model)["v"]}


def _as_updated(library: Library, values: Mapping[str, Any]) -> Plant:
    """The model, with step 0's of the matrices that have been set."""
    model, description = library.data["plant"], library.description
    first = {
        name: np.broadcast_to(values[name], VALUES[name].full_shape(description))
        for name in PLANT
        if name in values
    }
    first = {name: stack[0] if VALUES[name].steps else stack for name, stack in first.items()}
    if "w_cov" in first:
        law = rescaled_laws([np.array(model["w"]["coefficients"])], first.pop("w_cov"))
        model = model | {"w": model["w"] | {"coefficients": law[0]}}
    return _with_matrices(model, first)


def dynamics(plant: Plant, moved: Mapping[str, np.ndarray], times: int) -> np.ndarray:
    """[A B E c] at each time. `moved` has stacks for the user's states, where they change."""
    stacks = {name: np.repeat([plant[name]], times, axis=0) for name in "ABEc"}
    whole, nx = np.dstack(list(stacks.values())), plant["nx"]
    if moved:
        whole[:, :nx, :-1] = placed(plant["placement"], whole[:, :nx, :-1], moved)
        whole[:, :nx, -1] = moved.get("c", whole[:, :nx, -1])
    return whole


def advancing(library: Library, nonlinear: Any, nx: int, nw: int) -> Any:
    """A nonlinear plant's step as a C function: the model's own, or another problem's."""
    if nonlinear == OWN_DYNAMICS:
        return library.host.polyocp_advance
    ffi, nu = library.ffi, library.description["nu"]

    def advance(x: Any, u: Any, w: Any, following: Any) -> None:
        state = nonlinear.advance(ffi.unpack(x, nx), ffi.unpack(u, nu), ffi.unpack(w, nw))
        is_inside = math.isfinite(sum(state) + x[0])
        following[0:nx] = state if is_inside else [math.nan] * nx

    return ffi.callback("polyocp_plant", advance)


def observing(library: Library, nonlinear: Any, nx: int, nw: int) -> Any:
    """Nonlinear outputs as a C function, likewise."""
    if nonlinear == OWN_DYNAMICS:
        return library.host.polyocp_observe
    ffi, nu = library.ffi, library.description["nu"]

    def observe(x: Any, u: Any, w: Any, y: Any) -> None:
        values = nonlinear.observe(ffi.unpack(x, nx), ffi.unpack(u, nu), ffi.unpack(w, nw))
        y[0 : len(values)] = values

    return ffi.callback("polyocp_plant", observe)


def nonlinear_outputs(
    library: Library, plant: Plant, x: np.ndarray, u: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """`given` has what h reads after x and u. With feed-through there are none at the end."""
    last = u[:, -1:] if u.shape[1] else np.zeros((len(u), 1, u.shape[2]))
    u = np.ascontiguousarray(np.hstack([u, last]), library.real)
    x, given = np.ascontiguousarray(x), np.ascontiguousarray(given)
    y = np.empty((*x.shape[:2], len(plant["C"])))
    observe = observing(library, plant["observed"], x.shape[2], given.shape[2])
    sizes = x.shape[0] * x.shape[1], x.shape[2], given.shape[2], y.shape[2]
    library.host.polyocp_observe_each(observe, *sizes, *map(library.pointer, (x, u, given, y)))
    return y[:, :-1] if np.any(plant["D"]) else y


def _with_matrices(model: Plant, given: Mapping[str, Any]) -> Plant:
    nx, (size, nu), matrices = model["nx"], np.shape(model["B"]), {}
    shapes = {"A": (nx, nx), "B": (nx, nu), "E": (nx, len(model["E"][0])), "c": (nx,)}
    shapes["C"] = len(model["C"]), nx
    for name, value in given.items():
        if name not in shapes:
            raise ValueError(f"plant cannot have {name!r}. Choose from A, B, E, c and C.")
        if name in model["placement"]["fixed"]:
            raise ValueError(f"plant's {name} has dead times: give plant as a StochasticOCP")
        array = real_array(f"plant's {name}", value)
        if array.squeeze().shape != tuple(n for n in shapes[name] if n > 1):
            raise ValueError(f"plant's {name} must have shape {shapes[name]}, not {array.shape}")
        matrices[name] = array.reshape(shapes[name])
    A, B, E, c = np.hsplit(dynamics(model, matrices, 1)[0], [size, size + nu, -1])
    C = np.array(model["C"])
    C[:, :nx] = matrices.get("C", C[:, :nx])
    return {**model, "A": A, "B": B, "E": E, "c": c[:, 0], "C": C}


def first_states(plant: Plant, x0: np.ndarray, past: np.ndarray) -> np.ndarray:
    """With the hidden ones, for each run."""
    held = [past[min(age, len(past)) - 1, j] for j, age in plant["memory"]]
    hidden = np.array([*plant["start"][plant["nx"] :], *held])
    return np.hstack([x0, np.broadcast_to(hidden, (len(x0), len(hidden)))])


def outputs(plant: Plant, states: np.ndarray, u: np.ndarray) -> np.ndarray:
    """With feed-through there is none after the last input."""
    C, D = np.array(plant["C"]), np.array(plant["D"])
    if D.any():
        return states[:, :-1] @ C.T + u @ D.T
    return states[..., : len(C)] if np.array_equal(C, np.eye(*C.shape)) else states @ C.T


def draw(field: str, law: Plant, mean: Any, shape: tuple[int, int], rng: Any) -> np.ndarray:
    """Shape (runs, steps, components), about this mean, or else about the law's own."""
    coefficients = np.array(law["coefficients"])
    mean = coefficients[:, 0].copy() if mean is None else mean
    is_plain = np.ndim(mean) == 1 and not law.get("colour")
    coefficients[:, 0] = mean if is_plain else 0
    count, source = shape[0] * shape[1], (law["basis"], law.get("samplers"), coefficients)
    values = sampling.draw(field, *source, count, rng).reshape(*shape, -1)
    for step in range(1, shape[1] if law.get("colour") else 0):
        values[:, step] += values[:, step - 1] @ np.transpose(law["colour"])
    return values if is_plain else values + mean
