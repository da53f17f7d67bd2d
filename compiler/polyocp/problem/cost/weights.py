"""The quadratic cost: its fields, the Riccati terminal weight, and the check of R."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from polyocp.problem import fields
from polyocp.problem.cost.uniqueness import SINGULAR, check_input_cost
from polyocp.problem.data import Constraints, Cost, Plant
from polyocp.problem.fields import SpecError, least_eigenvalue, weight_root
from polyocp.uncertainty.checks import Array


def read_cost(plant: Plant, rows: Constraints, given: Mapping[str, Any]) -> Cost:
    N, nx, nu = plant.N, plant.nx, plant.nu
    has_tails = any(row.is_cost for row in rows.resolved)
    is_priced = any(given.get(name) is not None for name in ("q", "r", "qy"))
    has_weights = any(given.get(name) is not None for name in ("Q", "R", "R_du", "QN", "Qy"))
    Q = fields.weight("Q", given.get("Q"), N, nx)
    Qy, y_ref = _output_cost(plant, given.get("Qy"), given.get("y_ref"))
    cost = Cost(
        Q=Q,
        R=fields.weight("R", given.get("R"), N, nu),
        R_du=fields.weight("R_du", given.get("R_du"), N, nu),
        QN=Q[-1],
        q=fields.per_step("q", given.get("q"), N + 1, nx) if is_priced else None,
        r=fields.per_step("r", given.get("r"), N, nu) if is_priced else None,
        qy=None if given.get("qy") is None else _over_outputs(plant, "qy", given["qy"]),
        Qy=Qy,
        y_ref=y_ref,
        x_ref=fields.per_step("x_ref", given.get("x_ref"), N + 1, nx),
        u_ref=fields.per_step("u_ref", given.get("u_ref"), N, nu),
        QN_is_Q=given.get("QN") is None,
        is_custom=rows.has_cvxpy_terms or not (has_weights or is_priced or has_tails),
    )
    if not cost.QN_is_Q:
        cost = _with_terminal_weight(plant, cost, given["QN"])
    try:
        if not cost.is_custom:
            _check_weights(plant, cost)
    except SpecError:
        if not has_tails:
            raise
        return dataclasses.replace(cost, has_ties=True)
    return cost


def _output_cost(plant: Plant, Qy: Any, y_ref: Any) -> tuple[Array | None, Array | None]:
    if Qy is None:
        if y_ref is not None:
            raise SpecError("y_ref needs Qy, the weight on the outputs")
        return None, None
    return fields.weight("Qy", Qy, plant.N, plant.ny), _over_outputs(plant, "y_ref", y_ref)


def _over_outputs(plant: Plant, field: str, value: Any) -> Array:
    """With shape (N + 1, ny). With feed-through there is no Y(N), and N rows will do."""
    N, ny, given = plant.N, plant.ny, fields.array(field, 0 if value is None else value)
    if plant.augmented.D.any() and given.shape in ((N, ny), (N,) if ny == 1 else None):
        given = np.concatenate([given, given[-1:]])
    return fields.per_step(field, given, N + 1, ny)


def _with_terminal_weight(plant: Plant, cost: Cost, QN: Any) -> Cost:
    if isinstance(QN, str):
        if QN != "dare":
            raise SpecError(f"QN must be a weight or 'dare', not {QN!r}")
        to_go = riccati_weight(plant, cost)
        QN = (to_go - final_output_weight(plant, cost))[: plant.nx, : plant.nx]
        return dataclasses.replace(cost, QN=fields.array("QN", QN), cost_to_go=to_go)
    if fields.array("QN", QN).ndim > 2:
        raise SpecError(f"QN must be one weight, but has shape {np.shape(QN)}")
    return dataclasses.replace(cost, QN=fields.weight("QN", QN, 1, plant.nx)[0])


def _on_augmented_state(plant: Plant, weight: Array) -> Array:
    return np.pad(weight, (0, plant.augmented.A.shape[1] - plant.nx))


def final_output_weight(plant: Plant, cost: Cost) -> Array:
    """What Qy puts on the augmented state at step N. With feed-through there is no Y(N)."""
    model = plant.augmented
    if cost.Qy is None or model.D.any():
        return np.zeros(model.A.shape[1:])
    return model.C.T @ cost.Qy[-1] @ model.C


def riccati_weight(plant: Plant, cost: Cost) -> Array:
    """The cost to go of the infinite horizon, on the augmented state. Disturbances have none."""
    model = plant.augmented
    A, B, Q, R = model.A[-1], model.B[-1], _on_augmented_state(plant, cost.Q[-1]), cost.R[-1]
    own = np.r_[: plant.nx, model.uncertain : len(A)]
    square, cross = np.ix_(own, own), None
    if cost.Qy is not None:
        C, D, Qy = model.C, model.D, cost.Qy[-1]
        Q, R, cross = Q + C.T @ Qy @ C, R + D.T @ Qy @ D, (C.T @ Qy @ D)[own]
    P = np.zeros_like(A)
    try:
        P[square] = linalg.solve_discrete_are(A[square], B[own], Q[square], R, s=cross)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise SpecError(
            f"QN='dare' needs a stabilisable plant whose unstable modes Q sees: {error}"
        ) from None
    return (P + P.T) / 2


def _check_weights(plant: Plant, cost: Cost) -> None:
    if least_eigenvalue(cost.R + cost.R_du) >= SINGULAR**2:
        return
    model, final = plant.augmented, cost.cost_to_go
    if final is None:
        final = _on_augmented_state(plant, cost.QN) + final_output_weight(plant, cost)
    outputs = np.zeros((plant.N, 0, plant.nu + len(final)))
    if cost.Qy is not None:
        outputs = np.array([weight_root(Qy) @ np.hstack([model.D, model.C]) for Qy in cost.Qy])
    Q = [*(_on_augmented_state(plant, Q) for Q in cost.Q), final]
    is_priced = cost.q is not None
    check_input_cost(model.A, model.B, Q, cost.R, cost.R_du, outputs, plant.input_names, is_priced)
