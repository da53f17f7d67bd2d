"""Reads the arguments of `from_dynamics`. The problem's matrices are the linearisation at x0."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.data import Problem
from polyocp.problem.fields import SpecError
from polyocp.problem.nonlinear.dynamics import MOST_SUBSTEPS, Dynamics
from polyocp.problem.nonlinear.outputs import Outputs
from polyocp.problem.nonlinear.parameters import Parameters, read_parameters
from polyocp.problem.plant import laws
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array

Reader = Callable[[Mapping[str, Any]], Problem]  # of a linear problem's fields


def read_nonlinear(
    f: Any, arguments: Mapping[str, Any], read_linear: Reader, landmarks: Array | None = None
) -> Problem:
    """The references and the limits are known only once f is traced. If the trace is wrong around
    those, all is read again with them as `landmarks`."""
    given = dict(arguments)
    dt, nu, substeps = (given.pop(name, None) for name in ("dt", "nu", "substeps"))
    h, parameters = given.pop("outputs", None), read_parameters(given.pop("parameters", None))
    _check_arguments(h, dt, substeps, given)
    dt = None if dt is None else fields.sample_time("dt", dt)
    N, (x, u, w) = fields.horizon(given.get("N")), _operating_point(nu, given)
    nw, w = len(w), np.append(w, parameters.means)
    start = np.concatenate([x, u, w])[None]
    around = start if landmarks is None else landmarks
    dynamics = Dynamics(parameters.bind("f", f, nw, reads_w=True), dt, len(x), len(u), around)
    if dt is not None:
        dynamics = dynamics.with_substeps(substeps, start)
    _check_domain(dynamics, start)
    plant = _with_parameters(_linearised(dynamics, x, u, w), parameters, nw)
    plant["dynamics"], outputs = dynamics, None
    if h is not None:
        h = parameters.bind("outputs", h, nw, reads_w=False)
        outputs = Outputs(h, len(x), len(u), parameters, around)
        C, D, _ = np.hsplit(outputs.typical, [len(x), len(x) + len(u)])
        plant |= {"outputs": outputs, "C": C, "D": D}
    if isinstance(given.get("QN"), str) and given["QN"] == "dare" and given.get("Qy") is None:
        given = given | {"QN": _weight_at_the_reference(read_linear, dynamics, given, N, x, u, w)}
    problem = read_linear(given | plant | {"dt": dt})
    found = _landmarks(problem, x, u, w)
    if landmarks is None and not (
        dynamics.holds_around(found) and (outputs is None or outputs.holds_around(found))
    ):
        return read_nonlinear(f, arguments, read_linear, found)

    limits = _limits(problem, x, u)[:, len(x) :]
    inputs = np.vstack([u, limits[(limits != u).any(axis=1)]])
    dynamics = dynamics.changed(inputs=inputs)
    if dt is not None and substeps is None:
        weighed = problem.Q.any(axis=(0, 1)) & (given.get("x_ref") is not None)
        states = [x, *np.where(weighed, problem.x_ref[[0, -1]], x)]
        points = np.array([[*state, *u, *w] for state in states for u in inputs])
        dynamics = dynamics.with_substeps(None, points)
    return problem.replace(dynamics=dynamics)


def _check_arguments(h: Any, dt: Any, substeps: Any, given: dict[str, Any]) -> None:
    for name in ("C", "D"):
        if h is not None and given.get(name) is not None:
            raise SpecError(f"{name} follows from outputs, and cannot be given as well")
    if clash := given.keys() & {"A", "B", "E", "c"}:
        raise SpecError(f"{min(clash)} follows from f, and cannot be given as well")
    if substeps is not None and dt is None:
        raise SpecError("substeps needs dt. Without dt, f is the next state itself.")
    if substeps is not None and not (fields.is_integer(substeps) and 0 < substeps <= MOST_SUBSTEPS):
        raise SpecError(f"substeps must be a whole number from 1 to {MOST_SUBSTEPS}: {substeps!r}")


def _mean(field: str, law: Any) -> Array:
    try:
        return np.ravel(PCE.of(law.ravel() if isinstance(law, np.ndarray) else law).mean)
    except (TypeError, ValueError) as error:
        raise SpecError(f"{field}: {error}") from None


def _operating_point(nu: Any, given: dict[str, Any]) -> tuple[Array, Array, Array]:
    """x0's mean, the input's reference or else the last input, and W(0)'s mean."""
    if given.get("x0") is None:
        raise SpecError("x0 is missing. It says how many states f has, and where it works.")
    x, w = _mean("x0", given["x0"]), given.get("w")
    fields.check_limit("x0", len(x), "states")
    if nu is None and isinstance(given.get("input_names"), list | tuple):
        nu = len(given["input_names"])
    if not fields.is_integer(nu) or nu < 1:
        raise SpecError(f"nu must be the number of inputs, 1 or more, not {nu!r:.80}")
    fields.check_limit("nu", nu, "inputs")
    name, N = "u_prev" if given.get("u_ref") is None else "u_ref", fields.horizon(given.get("N"))
    u = fields.per_step(name, given.get(name), N if name == "u_ref" else 1, nu)[0]
    if isinstance(w, laws.Autoregressive):
        raise SpecError("A nonlinear plant cannot have an Autoregressive w: make it a state of f")
    w = w.laws[0] if isinstance(w, laws.PerStep) and w.laws else w
    is_number = w is None or isinstance(w, numbers.Real)
    return x, u, np.full(len(x), w or 0, float) if is_number else _mean("w", w)


def _check_domain(dynamics: Dynamics, point: Array) -> None:
    if all(np.isfinite(part).all() for part in dynamics.step(point)):
        return
    program = dynamics.program
    if all(np.isfinite(part).all() for part in dynamics.true_step(point)):
        raise SpecError(
            f"substeps = {program.substeps} is too few: the integration fails at x0. Leave "
            "substeps out, and the solver chooses them."
        )
    x, u, _ = np.split(point[0], np.cumsum([len(program.pattern), program.inputs.shape[1]]))
    raise SpecError(
        f"f or a derivative of it is not finite at x0 = {x.tolist()} with the input {u.tolist()}, "
        "or within a sample of it. Give an x0, and a u_ref or u_prev, inside the model's domain."
    )


def _linearised(dynamics: Dynamics, x: Array, u: Array, w: Array) -> dict[str, Any]:
    return {name: stack[0] for name, stack in dynamics.linearise(x[None], u[None], w[None]).items()}


def _with_parameters(plant: dict[str, Any], parameters: Parameters, nw: int) -> dict[str, Any]:
    """Takes their columns out of E."""
    E, by_parameters = np.hsplit(plant["E"], [nw])
    if parameters.count:
        effect = by_parameters[:, : parameters.count] * parameters.deviations
        parameters = dataclasses.replace(parameters, effect=effect)
    c = plant["c"] + by_parameters @ parameters.means
    return plant | {"E": E, "c": c, "parameters": parameters}


def _weight_at_the_reference(
    read_linear: Reader, dynamics: Dynamics, given: dict[str, Any], N: int, *start: Array
) -> Array:
    """The Riccati weight of the linearisation where the plan is to end."""
    x, u, w = start
    x = fields.per_step("x_ref", given.get("x_ref"), N + 1, len(x))[-1]
    if given.get("u_ref") is not None:
        u = fields.per_step("u_ref", given["u_ref"], N, len(u))[-1]
    plant = _linearised(dynamics, x, u, w)
    if not all(np.isfinite(matrix).all() for matrix in plant.values()):
        raise SpecError(f"QN='dare' linearises f at x_ref = {x.tolist()}, outside its domain")
    weights: dict[str, Any] = {name: given.get(name) for name in ("N", "Q", "R", "R_du", "QN")}
    return read_linear({"A": plant["A"], "B": plant["B"], **weights}).QN


def _landmarks(problem: Problem, x: Array, u: Array, w: Array) -> Array:
    """Values of (x, u, w): the spec's own, the first and the last references, and the limits."""
    references = np.hstack([problem.x_ref[[0, -1]], problem.u_ref[[0, -1]]])
    points = np.vstack([np.concatenate([x, u]), references, _limits(problem, x, u)])
    parameters, reach = problem.parameters, np.zeros(len(w))
    spread = np.append(3 * problem.w[0].std, parameters.deviations)
    reach[: len(spread)] = spread
    return np.hstack([points, w + np.outer([0, 0, 0, 1, -1], reach)])


def _limits(problem: Problem, x: Array, u: Array) -> Array:
    """(x, u) at the upper limits, and at the lower ones. An entry without any stays as it is."""
    limits = np.tile(np.concatenate([x, u]), (2, 1))
    for c in (c for c in problem.resolved if c.y is None or problem.outputs is None):
        rows = np.hstack([c.x, c.u])
        alone = (np.count_nonzero(rows, axis=1) == 1) & ~c.du.any(axis=1)
        for face, j in zip(*np.nonzero(rows * alone[:, None]), strict=True):
            bounds = np.sort(np.array([c.lower[0, face], c.upper[0, face]]) / rows[face, j])[::-1]
            limits[:, j] = np.where(np.isfinite(bounds), bounds, limits[:, j])
    return limits
