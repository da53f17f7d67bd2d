"""Reads a spec's matrices, laws and sensors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polyocp.problem import fields
from polyocp.problem.data import Plant
from polyocp.problem.fields import SpecError
from polyocp.problem.plant import laws, sensors
from polyocp.problem.plant.augmented import AugmentedPlant, Paths, augment, read_delays
from polyocp.problem.plant.subspaces import without_residues
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array


def read_plant(given: Mapping[str, Any]) -> Plant:
    A, B, E = _dynamics(given)
    (N, nx, nu), nw = B.shape, E.shape[2]
    w, colour = laws.disturbances(given.get("w"), N, nw)
    x0 = laws.random_vector("x0", given.get("x0"), nx, "one for each state")
    state_names = fields.names("state_names", given.get("state_names"), "x", nx)

    C, D = sensors.output_matrices(given.get("C"), given.get("D"), nx, nu)
    late = given.get("input_delay")
    if not (isinstance(late, Paths) and late.paths):  # else D must stay the sum of its paths
        D = fields.array("D", without_residues(D, A[0], B[0], C))
    output_names = given.get("output_names")
    if given.get("C") is None and output_names is None:
        output_names = state_names
    output_names = fields.names("output_names", output_names, "y", len(C))
    v, measured = _sensors(given.get("v"), given.get("measured"), N, output_names)
    terms = 1 + sum(len(law.basis) - 1 for law in (x0, *w, *(v or ())))
    fields.check_limit("x0 with w over N steps", terms, "basis terms")

    bare = AugmentedPlant(A, B, E, E, C, D, x0.mean, ())
    return Plant(
        N=N,
        nx=nx,
        nu=nu,
        nw=nw,
        ny=len(C),
        dt=None if given.get("dt") is None else fields.sample_time("dt", given["dt"]),
        A=A,
        B=B,
        E=E,
        c=fields.per_step("c", given.get("c"), N, nx),
        C=C,
        D=D,
        x0=x0,
        w=w,
        v=v,
        measured=measured,
        u_prev=fields.per_step("u_prev", given.get("u_prev"), 1, nu)[0],
        state_names=state_names,
        input_names=fields.names("input_names", given.get("input_names"), "u", nu),
        output_names=output_names,
        disturbance_names=laws.leading_names(given.get("disturbance_names"), nw),
        colour=colour,
        offset_rate=sensors.offset_rate(given.get("offset_free", False)),
        augmented=augment(bare, read_delays(late, B, D), colour, w[0].mean),
    )


def _dynamics(given: Mapping[str, Any]) -> tuple[Array, Array, Array]:
    """The stacks of A, B and E."""
    for field in ("N", "A", "B"):
        if given.get(field) is None:
            raise SpecError(f"{field} is missing")
    N = fields.horizon(given["N"])
    A = fields.state_matrix(given["A"], N)
    nx = A.shape[1]
    B = fields.input_matrix("B", given["B"], N, nx)
    entries = N * (nx + B.shape[2]) ** 2
    fields.check_limit("N with so many states and inputs", entries, "matrix entries")
    return A, B, fields.input_matrix("E", 1 if given.get("E") is None else given["E"], N, nx)


def _sensors(
    v: Any, measured: Any, N: int, outputs: tuple[str, ...]
) -> tuple[tuple[PCE, ...] | None, tuple[int, ...]]:
    """The laws of the sensors' noise, and the outputs that they read."""
    if v is None:
        if measured is not None:
            raise SpecError("measured needs v, the sensors' noise. For exact sensors, give v=0.")
        return None, ()
    read = sensors.chosen(
        "measured", range(len(outputs)) if measured is None else measured, outputs
    )
    return laws.sequence("v", v, N, len(read), "one for each measured output"), read
