"""Checks one update's keywords together, for the reference and for generated solvers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import covariances, forecasts
from .arrays import per_step, suggestion, vector
from .placement import placed
from .table import VALUES
from .value import Description, Value

_OF_ONE_SOLVE = {name: value for name, value in VALUES.items() if value.role != "estimate"}


def check_state(description: Description, x: Any) -> np.ndarray:
    return vector("x", x, description["nx"])


def check(description: Description, /, **given: Any) -> dict[str, Any]:
    """The values for one solve, each in full."""
    return check_among(_OF_ONE_SOLVE, description, given, None)


def check_among(
    table: Mapping[str, Value], description: Description, given: Mapping[str, Any], w_mean: Any
) -> dict[str, Any]:
    """Forecasts by name become a w_mean, whose other components are those of the present one."""
    named, given = forecasts.take_out(description, given, table)
    for name in given:
        if name not in table or not table[name].is_known_to(description):
            known = [value.keyword for value in table.values() if value.is_known_to(description)]
            advice = suggestion(name, [*forecasts.names_of(description), *known])
            raise TypeError(f"There is no run-time value {name!r}. {advice}")
    if named:
        w_mean = w_mean if given.get("w_mean") is None else given["w_mean"]
        w_mean = forecasts.spec_means(description) if w_mean is None else w_mean
        given["w_mean"] = forecasts.written_into(
            description,
            table["w_mean"].check(description, w_mean),
            named,
            lambda name, forecast: per_step(name, forecast, description["N"], 1),
        )
    if given.get("u_past") is not None and given.get("u_prev") is not None:
        raise ValueError("Give u_prev or u_past, not both: the first row of u_past is u_prev")
    checked = {}
    for name, value in given.items():
        if value is not None:
            table[name].require(description)
        if value is not None or table[name].reset_by_none:
            checked[name] = table[name].check(description, value)
    return checked


def merge(current: Mapping[str, Any], checked: Mapping[str, Any]) -> dict[str, Any]:
    """What solutions refer to after an update, as a new dict."""
    merged = dict(current)
    for name in checked.keys() & _OF_ONE_SOLVE:
        merged[name] = VALUES[name].merge(current.get(name), checked[name])
    return merged


def as_solved(description: Description, values: Mapping[str, Any]) -> Description:
    """The description, with the matrices and the laws that a solve had."""
    if not values.keys() & {"A", "C", "E", "w_cov"}:
        return description
    changed = dict(description)
    stacks = {
        name: np.broadcast_to(values[name], VALUES[name].full_shape(description))
        for name in values.keys() & {"A", "E"}
    }
    changed["E"] = stacks.get("E", description["E"])
    if "filter" in description:
        changed["filter"] = _filter_with(description, stacks)
        changed["filter"] |= _linearised_filter(changed, values)
    if "C" in values:
        changed |= _with_outputs(changed, values["C"])
    if "w_cov" in values:
        laws, (start, *numbers) = description["laws"], description["blocks"]
        rescaled = covariances.rescaled_laws(covariances.laws_of_w(description), values["w_cov"])
        pairs = zip(numbers, rescaled, strict=True)
        changed["laws"] = [*laws, *(laws[n] | {"coefficients": own} for n, own in pairs)]
        changed["blocks"] = [start, *range(len(laws), len(changed["laws"]))]
    return changed


def _filter_with(description: Description, stacks: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The filter's model with these stacks of A and E."""
    model, placement, nx = description["filter"], description["placement"], description["nx"]
    A, G = (
        np.array(np.broadcast_to(model[n], (description["N"], *np.shape(model[n])[1:])))
        for n in "AG"
    )
    own, rows = slice(placement["uncertain"]), np.zeros((len(A), nx, placement["width"]))
    rows[..., own], rows[..., -G.shape[2] :] = A[:, :nx, own], G[:, :nx]
    rows = placed(placement, rows, stacks)
    A[:, :nx, own], G[:, :nx] = rows[..., own], rows[..., -G.shape[2] :]
    return model | {"A": A, "G": G}


def _linearised_filter(description: Description, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parts of its model that follow from a nonlinear plant's parameters and outputs."""
    model, (N, nx, nu) = description["filter"], (description[size] for size in ("N", "nx", "nu"))
    changed = {}
    if "A_p" in values:
        changed["A"] = model["A"].copy()
        changed["A"][:, :nx, nx : nx + values["A_p"].shape[2]] = values["A_p"]
    if "H" in values and (measured := description["outputs"]["measured"]):
        slopes = np.delete(values["H"][1:, measured, :-1], slice(nx, nx + nu), axis=2)
        changed["C"] = np.zeros((N, *np.shape(model["C"])))
        changed["C"][..., : slopes.shape[2]] = slopes
    return changed


def _with_outputs(description: Description, C: np.ndarray) -> dict[str, Any]:
    """The parts of the description that C has a share in."""
    outputs, nx = description["outputs"], description["nx"]
    change = C - (np.eye(nx) if outputs["C"] is None else outputs["C"])
    changed: dict[str, Any] = {"outputs": outputs | {"C": C}}
    for key in description.keys() & {"constraints", "tail_costs"}:
        changed[key] = [
            c | {"x": c["x"] + np.array(c["y"]) @ change} if "y" in c else c
            for c in description[key]
        ]
    if outputs["measured"]:
        sensors = np.array(description["filter"]["C"])
        sensors[:, :nx] = C[outputs["measured"]]
        changed["filter"] = description["filter"] | {"C": sensors}
    return changed
