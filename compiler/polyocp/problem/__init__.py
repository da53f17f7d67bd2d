"""What a spec says: the plant, its laws, the cost and the constraints, all checked."""

from polyocp.problem.constraints.kinds import ChanceConstraint, MeanConstraint, Polytope
from polyocp.problem.cost.tail import TailCost
from polyocp.problem.data import Problem
from polyocp.problem.fields import SpecError
from polyocp.problem.plant.laws import Autoregressive, PerStep

__all__ = [
    "Autoregressive",
    "ChanceConstraint",
    "MeanConstraint",
    "PerStep",
    "Polytope",
    "Problem",
    "SpecError",
    "TailCost",
]
