"""Whether the weights single out one best input, as they may also do with a singular R."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polyocp.problem.fields import SpecError, weight_root
from polyocp.uncertainty.checks import Array

# A pivot of a Hessian's root that is this small, beside the terms it is left of, counts as zero.
SINGULAR = 1e-7
_ROUNDING = 1e-13


def check_input_cost(
    A: Array,
    B: Array,
    Q: Sequence[Array],
    R: Array,
    R_du: Array,
    outputs: Array,
    names: Sequence[str],
    priced: bool,
) -> None:
    """Raises SpecError unless every step's input Hessian is definite.

    Q has N + 1 weights, and `outputs` the roots of N further ones, on (U(k), X(k)).
    """
    if (found := _unweighted_input(A, B, Q, R, R_du, outputs)) is None:
        return
    step, index, alone = found
    change = f"a change of the input {names[index]!r} at step {step}"
    change += "" if alone else ", with the other inputs making up for it"
    advice = "Give it a weight in R or R_du, or weigh a state that it moves."
    if priced:
        advice = (
            "A pure price needs a small R, such as a thousandth of the price divided by the "
            "input's range."
        )
    raise SpecError(
        f"R must be positive definite where no other weight sees an input, and none sees {change}. "
        + advice
    )


def _unweighted_input(
    A: Array, B: Array, Q: Sequence[Array], R: Array, R_du: Array, outputs: Array
) -> tuple[int, int, bool] | None:
    """A step, an input, and whether that is free by itself. By a square-root Riccati sweep.

    Its columns are (U(k), X(k), U(k−1)).
    """
    N, nx, nu = B.shape
    u, x, before = np.split(np.eye(nu + nx + nu), [nu, nu + nx])
    to_go = np.pad(weight_root(Q[-1]), [(0, 0), (0, nu)])
    for k in reversed(range(N)):
        following = np.vstack([B[k] @ u + A[k] @ x, u])
        stage = np.vstack(
            [weight_root(R[k]) @ u, weight_root(Q[k]) @ x, weight_root(R_du[k]) @ (u - before)]
        )
        stage = np.vstack([stage, outputs[k] @ np.vstack([u, x])])
        terms = np.linalg.norm(np.vstack([np.abs(to_go) @ np.abs(following), stage]), axis=0)
        upper = np.asarray(np.linalg.qr(np.vstack([to_go @ following, stage]), mode="r"))
        upper[np.abs(upper) <= _ROUNDING * terms] = 0
        for index in np.flatnonzero(np.abs(np.diag(upper))[:nu] <= SINGULAR * terms[:nu]):
            return k, int(index), not upper[:index, index].any()
        to_go = upper[nu:, nu:]
    return None
