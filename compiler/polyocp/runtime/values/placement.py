"""Puts new values of a spec's A, B and E into the plant that has the states of its dead times.

An entry of B or E acts through the state that holds its input for that long. If the dead time ends
within a sample, two successive inputs share the entry. The C does the same, in placement.h.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

Placement = Mapping[str, Any]  # as problem.placement writes it
_NODE_STEP, _LAST_NODE = 0.5, 18.0  # in powers of e


def placed(placement: Placement, rows: np.ndarray, given: Mapping[str, np.ndarray]) -> np.ndarray:
    """`rows` is a stack of the user's states' rows of [A B E]. `given` has matrices or stacks."""
    rows, nx, nu = rows.copy(), rows.shape[1], placement["nu"]
    if "A" in given:
        rows[..., :nx] = given["A"]
    if "newer" not in placement:
        for name, own in (("B", slice(nx, nx + nu)), ("E", slice(nx + nu, None))):
            rows[..., own] = given.get(name, rows[..., own])
        return rows

    states = np.arange(nx)[:, None]
    for name, own in (("B", slice(nu)), ("E", slice(nu, None))):
        newer, older, fraction = (
            np.array(placement[key])[:, own] for key in ("newer", "older", "fraction")
        )
        if name not in given and not ("A" in given and name in placement["follows_A"]):
            continue
        whole = rows[:, states, newer] + np.where(fraction > 0, rows[:, states, older], 0)
        whole[...] = given.get(name, whole)
        part = whole.copy()
        for share in np.unique(fraction[fraction > 0]):
            effect = newer_part(
                rows[..., :nx], whole * (fraction == share), share, placement["first_node"]
            )
            part = np.where(fraction == share, effect, part)
        rows[:, states, older] = whole - part
        rows[:, states, newer] = part
    if "E" in given and (colour := placement["colour"]):
        rows[..., colour["states"]] = rows[..., -len(colour["a"]) :] @ np.array(colour["a"])
    return rows


def reached(placement: Placement, nx: int, width: int, names: Collection[str]) -> np.ndarray:
    """Which entries of those rows new values of these matrices may change."""
    entries, nu = np.zeros((nx, width), bool), placement["nu"]
    entries[:, :nx] = "A" in names
    for name, own in (("B", slice(nu)), ("E", slice(nu, None))):
        for key in ("newer", "older") if name in names else ():
            columns = np.array(placement.get(key, [range(nx, width)]))
            entries[np.arange(nx)[:, None], columns[:, own]] = True
    if "E" in names and placement.get("colour"):
        entries[:, placement["colour"]["states"]] = True
    return entries


def newer_part(A: np.ndarray, whole: np.ndarray, share: float, first_node: float) -> np.ndarray:
    """What an input does in the last `share` of a sample, given what it does in a whole one.

    That is (A^share − I)(A − I)⁻¹ · whole. Its Stieltjes integral needs no power of a matrix.
    """
    if len(A) > 1 and (A[:1] == A).all() and (whole[:1] == whole).all():
        return np.broadcast_to(newer_part(A[:1], whole[:1], share, first_node), whole.shape)
    identity, total = np.eye(A.shape[-1]), np.zeros(whole.shape)
    for node, weight in zip(*quadrature(share, first_node), strict=True):
        total += weight * np.linalg.solve(A + node * identity, whole - A @ whole)
    return share * whole + total


def quadrature(share: float, first_node: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights: the trapezoidal rule, in the logarithm of the node."""
    nodes = np.exp(np.arange(first_node, _LAST_NODE + _NODE_STEP / 2, _NODE_STEP))
    factor = _NODE_STEP * math.sin(math.pi * share) / math.pi
    return nodes, factor * nodes ** (1 + share) / (1 + nodes) ** 2
