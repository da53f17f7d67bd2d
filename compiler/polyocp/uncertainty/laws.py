"""The laws that a spec names. Each has an exact expansion of degree 1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyocp.uncertainty.algebra import Expansion
from polyocp.uncertainty.basis import Basis, Germ, graded
from polyocp.uncertainty.checks import Array, positive, real, real_array
from polyocp.uncertainty.covariance import covariance_factor, whiten
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.family import Family
from polyocp.uncertainty.polynomials import Hermite, Jacobi, Laguerre, Legendre, Polynomials


class Law(ABC):
    """A distribution, not a random variable: each use of it is an independent draw."""

    @abstractmethod
    def _expand(self) -> Expansion: ...

    def _store(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)


def two_terms(family: Family, mean: float, std: float) -> Expansion:
    if std == 0:
        return Basis(), np.array([mean])
    return graded([Germ(family)], 1), np.array([mean, std])


def _affine(family: Polynomials, offset: float, scale: float) -> Expansion:
    """offset + scale · ξ."""
    a, b = family.recurrence(1)
    return two_terms(family, offset + scale * a[0], scale * b[1])


def _interval(law: str, lower: float, upper: float) -> dict[str, float]:
    lower, upper = real(lower, f"{law}: lower"), real(upper, f"{law}: upper")
    if lower > upper:
        raise ValueError(f"{law}: lower ({lower}) is above upper ({upper})")
    return {"lower": lower, "upper": upper}


@dataclass(frozen=True)
class Dirac(Law):
    """A number or a vector that is known exactly."""

    value: ArrayLike

    def __post_init__(self) -> None:
        value = real_array(self.value, "Dirac: value")
        if value.ndim > 1:
            raise ValueError(f"Dirac: value must be a number or a vector, got shape {value.shape}")
        self._store(value=tuple(value.tolist()) if value.ndim else value.item())

    def _expand(self) -> Expansion:
        return Basis(), np.array(self.value)[..., None]


@dataclass(frozen=True)
class Normal(Law):
    """The second argument is the standard deviation, not the variance."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        self._store(mean=real(self.mean, "Normal: mean"), std=real(self.std, "Normal: std"))
        if self.std < 0:
            raise ValueError(f"Normal: std must not be negative, got {self.std}")

    def _expand(self) -> Expansion:
        return two_terms(Hermite(), self.mean, self.std)


@dataclass(frozen=True)
class Uniform(Law):
    """Uniform on [lower, upper]."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        self._store(**_interval("Uniform", self.lower, self.upper))

    def _expand(self) -> Expansion:
        return _affine(Legendre(), self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class Beta(Law):
    """Beta(alpha, beta), stretched from [0, 1] to [lower, upper]."""

    alpha: float
    beta: float
    lower: float = 0
    upper: float = 1

    def __post_init__(self) -> None:
        self._store(
            alpha=positive(self.alpha, "Beta: alpha"),
            beta=positive(self.beta, "Beta: beta"),
            **_interval("Beta", self.lower, self.upper),
        )

    def _expand(self) -> Expansion:
        return _affine(Jacobi(self.alpha, self.beta), self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class Gamma(Law):
    """Its mean is shape / rate."""

    shape: float
    rate: float = 1

    def __post_init__(self) -> None:
        self._store(
            shape=positive(self.shape, "Gamma: shape"), rate=positive(self.rate, "Gamma: rate")
        )

    def _expand(self) -> Expansion:
        return _affine(Laguerre(self.shape), 0, 1 / self.rate)


@dataclass(frozen=True, eq=False, init=False)
class MultivariateNormal(Law):
    """`cov` may be singular. A vector is its diagonal, and a number multiplies the identity."""

    mean: Array
    cov: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        centre = np.atleast_1d(real_array(mean, "MultivariateNormal: mean").squeeze())
        if centre.ndim != 1 or not len(centre):
            raise ValueError(f"MultivariateNormal: mean must be a vector, got shape {centre.shape}")
        n = len(centre)
        matrix = real_array(cov, "MultivariateNormal: cov")
        if matrix.shape in [(), (n,)]:
            matrix = matrix * np.eye(n)
        if matrix.shape != (n, n):
            raise ValueError(
                f"MultivariateNormal: cov must have shape ({n}, {n}) to match mean, "
                f"got {matrix.shape}"
            )
        self._store(mean=centre, cov=matrix)
        self._factor()

    def _factor(self) -> Array:
        return covariance_factor(self.cov, "MultivariateNormal: cov")

    def _expand(self) -> Expansion:
        factor = self._factor()
        basis = graded([Germ(Hermite()) for _ in factor.T], 1)
        return basis, np.column_stack([self.mean, factor])


@dataclass(frozen=True, eq=False, init=False)
class Empirical(Law):
    """Measured samples, one in each row, all equally likely. Columns may be dependent."""

    samples: Array

    def __init__(self, samples: ArrayLike) -> None:
        data = real_array(samples, "Empirical: samples")
        if data.ndim not in (1, 2) or len(data) < 2 or not data.size:
            raise ValueError(
                "Empirical: samples must have shape (n,) or (n, components) with n at least 2, "
                f"got {data.shape}"
            )
        self._store(samples=data)

    def _expand(self) -> Expansion:
        mean, factor, white = whiten(self.samples.reshape(len(self.samples), -1))
        basis = graded([Germ(Discrete(white))] if white.size else [], 1)
        coefficients = np.column_stack([mean, factor])
        return basis, coefficients if self.samples.ndim == 2 else coefficients[0]
