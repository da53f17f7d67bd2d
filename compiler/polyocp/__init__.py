"""A compiler for stochastic optimal control."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from polyocp import _moved
from polyocp.ocp import StochasticOCP
from polyocp.problem import (
    Autoregressive,
    ChanceConstraint,
    MeanConstraint,
    PerStep,
    Polytope,
    SpecError,
    TailCost,
)
from polyocp.runtime.solutions.solution import Solution
from polyocp.uncertainty import (
    PCE,
    Basis,
    Beta,
    Dirac,
    Empirical,
    Gamma,
    MultivariateNormal,
    Normal,
    Uniform,
)

if TYPE_CHECKING:
    from polyocp.identification import identify
    from polyocp.packaging.compiling import compile
    from polyocp.reviewing.reviews import review
    from polyocp.verification.errors import CompileError

__all__ = [
    "PCE",
    "Autoregressive",
    "Basis",
    "Beta",
    "ChanceConstraint",
    "CompileError",
    "Dirac",
    "Empirical",
    "Gamma",
    "MeanConstraint",
    "MultivariateNormal",
    "Normal",
    "PerStep",
    "Polytope",
    "Solution",
    "SpecError",
    "StochasticOCP",
    "TailCost",
    "Uniform",
    "compile",
    "identify",
    "review",
]

_moved.install()

_LAZY = {
    "identify": "polyocp.identification",
    "compile": "polyocp.packaging.compiling",
    "review": "polyocp.reviewing.reviews",
    "CompileError": "polyocp.verification.errors",
}


def __getattr__(name: str) -> Any:
    """The compiler and the plots load when first used, as they bring in large libraries."""
    if name in ("plot", "build", "transcription"):
        return importlib.import_module(f"polyocp.{name}")
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'polyocp' has no attribute {name!r}")
