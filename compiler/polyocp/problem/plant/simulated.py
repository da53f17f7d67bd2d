"""A problem's plant and noise at step 0, as the plain data that a generated `simulate` runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.problem.data import Plant
from polyocp.uncertainty import PCE


def plant_data(problem: Plant) -> dict[str, Any]:
    """W is drawn with its colour, so the states that hold that stay at zero."""
    model, nx, colour = problem.augmented, problem.nx, problem.colour
    c = np.pad(problem.c[0], (0, model.A.shape[1] - nx))
    matrices = {"A": model.A[0], "B": model.B[0], "E": model.E[0], "c": c}
    matrices |= {"C": model.C, "D": model.D, "start": model.start}
    return {
        **({"dynamics": problem.dynamics} if problem.dynamics else {}),
        **({"observed": problem.outputs} if problem.outputs else {}),
        **({"parameters": _parameters(problem)} if problem.parameters else {}),
        **{name: matrix.tolist() for name, matrix in matrices.items()},
        "nx": nx,
        "memory": model.memory,
        "measured": list(problem.measured),
        "w": _law(problem.w[0]) | {"colour": None if colour is None else colour.tolist()},
        "v": None if problem.v is None else _law(problem.v[0]),
        "state_names": problem.state_names,
        "output_names": problem.output_names,
    }


def _parameters(problem: Plant) -> dict[str, Any]:
    own = problem.parameters
    return {
        "known": {name: value.tolist() for name, value in own.known.items()},
        "unknown": {name: list(shape) for name, shape in own.unknown.items()},
        "law": None if own.law is None else _law(own.law),
    }


def _law(law: PCE) -> dict[str, Any]:
    return {"basis": law.basis.to_dict(), "coefficients": law.coefficients.tolist()}
