"""Laws, orthonormal bases, and exact arithmetic on polynomial chaos expansions."""

from polyocp.uncertainty.basis import Basis
from polyocp.uncertainty.laws import (
    Beta,
    Dirac,
    Empirical,
    Gamma,
    MultivariateNormal,
    Normal,
    Uniform,
)
from polyocp.uncertainty.pce import PCE

__all__ = [
    "PCE",
    "Basis",
    "Beta",
    "Dirac",
    "Empirical",
    "Gamma",
    "MultivariateNormal",
    "Normal",
    "Uniform",
]
