"""A problem as a pickle holds it, in this release and in earlier ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.data import Problem, fields_of
from polyocp.problem.plant.augmented import AugmentedPlant

# The names that pickles use, where they are not the fields' own.
_STORED_AS = {
    "augmented": "_model",
    "cost_to_go": "_to_go",
    **{
        name: f"_{name}"
        for name in (
            "colour",
            "dynamics",
            "has_ties",
            "is_custom",
            "offset_rate",
            "QN_is_Q",
            "resolved",
        )
    },
}


def stored(problem: Problem) -> dict[str, Any]:
    kept = fields_of(problem, Problem).items()
    return {_STORED_AS.get(name, name): value for name, value in kept if name != "spec"}


def restored(state: dict[str, Any]) -> Problem:
    """A field that an earlier release lacked takes its default."""
    names = {_STORED_AS.get(name, name): name for name in Problem.__dataclass_fields__}
    given = {names[key]: value for key, value in state.items() if key in names}
    if "C" not in given:  # stored before there were outputs
        A, B, E = (given[name] for name in "ABE")
        C, D = fields.array("C", np.eye(A.shape[1])), fields.array("D", np.zeros(B.shape[1:]))
        given |= {"C": C, "D": D, "ny": len(C), "output_names": given["state_names"]}
        given["augmented"] = AugmentedPlant(A, B, E, E, C, D, given["x0"].mean, ())
    return Problem(**given)
