"""How a generated module can draw a disturbance with numpy alone."""

from __future__ import annotations

from typing import Any

from polyocp.problem import Problem
from polyocp.problem.placement import placement
from polyocp.problem.plant.simulated import plant_data
from polyocp.uncertainty import Basis
from polyocp.uncertainty.polynomials import Polynomials

# The method of numpy's Generator for each germ. A family's stored fields are its arguments.
_METHODS = {"hermite": "normal", "legendre": "random", "jacobi": "beta", "laguerre": "gamma"}


def germ_samplers(basis: Basis) -> list[dict[str, Any]] | None:
    """For each germ, its law and its polynomials' recurrence. None if one needs polyocp."""
    samplers = []
    for position, germ in enumerate(basis.germs):
        stored = germ.family.to_dict()
        method = _METHODS.get(stored.pop("family"))
        if method is None or not isinstance(germ.family, Polynomials):
            return None
        degree = max((n for term in basis.terms for at, n in term if at == position), default=0)
        a, b = germ.family.recurrence(degree)
        samplers.append(
            {"method": method, "arguments": [*stored.values()], "a": a.tolist(), "b": b.tolist()}
        )
    return samplers


def simulated_plant(problem: Problem) -> dict[str, Any]:
    """What `simulate` runs, and how to draw its noise."""
    plant = plant_data(problem)
    for name in ("dynamics", "observed"):  # the C has its own
        plant.pop(name, None)
    if (law := problem.parameters.law) is not None:
        plant["parameters"]["law"]["samplers"] = germ_samplers(law.basis)
    for name, laws in (("w", problem.w), ("v", problem.v)):
        if laws is not None:
            plant[name]["samplers"] = germ_samplers(laws[0].basis)
    return {"simulated": plant | {"placement": placement(problem)}}
