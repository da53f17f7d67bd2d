"""The blocks of a solution's joint basis, and the way to them from a plan on the estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..kalman import correct

Data = Mapping[str, Any]


class Block(NamedTuple):
    """Terms of the basis that are independent of all others."""

    role: str  # "x0", "error" (of the first estimate), "w", "assumed" (noise of the offset), or "v"
    step: int  # negative in the past; for "v", the step before the reading's
    basis: Any  # as analysis.distributions takes it
    spread: np.ndarray  # of X(0), of the error, or of W, the offset or V


def _law(description: Data, number: int) -> tuple[Any, np.ndarray]:
    law = description["laws"][number]
    return law["basis"], np.array(law["coefficients"])[:, 1:]


def _gaussian(factor: Any) -> tuple[int, np.ndarray]:
    return np.shape(factor)[1], np.asarray(factor, float)


def blocks(description: Data, values: Data) -> list[Block]:
    """In the order of the terms."""
    laws = [_law(description, number) for number in range(len(description["laws"]))]
    start, *disturbances = (laws[number] for number in description["blocks"])
    if values.get("x0_cov") is not None:
        start = _gaussian(values["x0_cov"])
    if (model := description.get("filter")) is None:
        later = (Block("w", k, *law) for k, law in enumerate(disturbances))
        return [Block("x0", 0, *start), *later]

    first, past = _first_blocks(model, start, values)
    if "unknown" in description and "error" not in values:
        first = _with_prior(first, description["nx"], laws[description["unknown"]["law"]])
    for k in range(-past, description["N"]):
        first.append(Block("w", k, *disturbances[max(k, 0)]))
        first.append(Block("assumed", k, *_gaussian(model["drift"])))
        if model["v"]:
            first.append(Block("v", k, *laws[model["v"][max(k, 0)]]))
    return [block for block in first if block.role != "assumed" or block.basis]


def _first_blocks(
    model: Data, start: tuple[Any, np.ndarray], values: Data
) -> tuple[list[Block], int]:
    """With the number of past steps whose laws shape a steady filter's error."""
    known = [] if model["v"] else [Block("x0", 0, *start)]
    if "error" in values:  # that of a running filter, or None once it is steady
        errors = [] if values["error"] is None else [_gaussian(values["error"])]
    elif model["v"] and start[1].any():
        hidden = len(model["steady"]) - len(start[1])
        errors = [(start[0], np.pad(start[1], [(0, hidden), (0, 0)]))]
        errors += [_gaussian(model["hidden_error"])] if hidden else []
    else:
        errors = []
    past = 0 if errors else model["past"]
    errors = errors or [_gaussian(model["steady"])]
    return known + [Block("error", -past, *error) for error in errors], past


def _with_prior(first: list[Block], nx: int, law: tuple[Any, np.ndarray]) -> list[Block]:
    """Until the filter has run, the unknown parameters' error has their own law."""
    (basis, spread), errors = law, [block for block in first if block.role == "error"]
    prior = np.zeros((len(errors[0].spread), spread.shape[1]))
    prior[nx : nx + len(spread)] = spread / np.linalg.norm(spread, axis=1, keepdims=True)
    is_other = ~prior.any(axis=1, keepdims=True)
    others = [block._replace(spread=block.spread * is_other) for block in errors]
    return [*first[: -len(errors)], *others, Block("error", 0, basis, prior)]


def parameter_states(description: Data, blocks: list[Block], values: Data) -> np.ndarray:
    """The coefficients of the unknown parameters, in deviations from their laws' means."""
    places, nx = list(placed(blocks)), description["nx"]
    count = len(description["unknown"]["ranges"]) if "unknown" in description else 0
    states = np.zeros((count, places[-1][1].stop))
    states[:, 0] = values.get("hidden", states[:, 0])[:count]
    for block, terms in places:
        if block.role == "error":
            states[:, terms] = block.spread[nx : nx + count]
    return states


def placed(blocks: list[Block]) -> Iterator[tuple[Block, slice]]:
    """Each with its terms. Term 0 is the constant."""
    first = 1
    for block in blocks:
        yield block, slice(first, first + block.spread.shape[1])
        first += block.spread.shape[1]


def at_step(stack: Any, k: int) -> np.ndarray:
    """A stack with one entry holds at every step."""
    return np.asarray(stack[min(max(k, 0), len(stack) - 1)])


def follow_filter(description: Data, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """In the joint basis: the terms that a plan is made in, and the error of each step's estimate.

    Those terms are the constant, X(0)'s if the state is measured, and the whitened innovations.
    They are uncorrelated, but unless all laws are Gaussian they are not independent.
    """
    model, places = description["filter"], list(placed(blocks))
    A, G, C = (np.array(model[name]) for name in "AGC")
    C = C.reshape(-1, *C.shape[-2:])  # nonlinear sensors have one for each step
    size, error = places[-1][1].stop, np.zeros((C.shape[2], places[-1][1].stop))
    known = 1
    steps: dict[int, list[tuple[Block, slice]]] = {}
    for block, terms in places:
        if block.role == "x0":
            known = terms.stop
        elif block.role == "error":
            error[:, terms] = block.spread
        else:
            steps.setdefault(block.step, []).append((block, terms))
    planned, errors = [np.eye(known, size)], []
    for k, entering in steps.items():
        errors += [error[: description["nx"]]] * (k >= 0)
        error, sensor_noise = at_step(A, k) @ error, np.zeros((C.shape[1], size))
        for block, terms in entering:
            spread = at_step(G, k) @ block.spread if block.role == "w" else block.spread
            (sensor_noise if block.role == "v" else error)[:, terms] = spread
        innovations, _, _, error = correct(error, at_step(C, k), sensor_noise)
        planned += [innovations] * (k >= 0)
    return np.vstack(planned), np.array([*errors, error[: description["nx"]]])
