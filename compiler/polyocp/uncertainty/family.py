"""A family is the law of one germ, with the functions that are orthonormal under it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from polyocp.uncertainty.checks import Array

_UNKNOWN_LAW = (
    "PCE.from_coefficients fixes only a mean and a covariance, and this needs the whole law. "
    "Give a law such as Normal, or name the basis: PCE(basis, coefficients)"
)


class Family(ABC):
    """Functions are numbered by rising degree, and function 0 is the constant 1."""

    symbol: str  # how its functions are printed
    has_gauss_rule = True  # whether `rule` is exact for polynomials even with few points

    def count(self, degree: int) -> int:
        """How many functions have at most this degree."""
        return degree + 1

    def degree(self, index: int) -> int:
        return index

    @abstractmethod
    def evaluate(self, germ: Array, count: int) -> Array:
        """The first `count` functions at values of the germ, shape (count, *germ.shape)."""

    @abstractmethod
    def product(self, i: int, j: int) -> dict[int, float]:
        """Function i times function j, as coefficients by function."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def quantile(self, levels: Array) -> Array: ...

    @abstractmethod
    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        """Nodes and weights to integrate against functions of this degree: `points` at most,
        unless the law is discrete."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...


class UnknownLawError(ValueError):
    """Asked for more than two moments of a PCE whose basis was never named."""

    def __init__(self, message: str = _UNKNOWN_LAW) -> None:
        super().__init__(message)


class Unknown(Family):
    """Orthonormal functions of which nothing else is known."""

    symbol = "ψ"

    def count(self, degree: int) -> int:
        raise UnknownLawError

    def degree(self, index: int) -> int:
        return min(index, 1)

    def evaluate(self, germ: Array, count: int) -> Array:
        raise UnknownLawError

    def product(self, i: int, j: int) -> dict[int, float]:
        raise UnknownLawError

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        raise UnknownLawError

    def quantile(self, levels: Array) -> Array:
        raise UnknownLawError

    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        raise UnknownLawError

    def to_dict(self) -> dict[str, Any]:
        return {"family": "unknown"}
