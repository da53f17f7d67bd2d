"""Orthonormal polynomials of a continuous germ, from their three-term recurrence."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.family import Family

# Up to here Gauss's rule is best. With more points an even one also copes with kinks and jumps.
_MAX_GAUSS_POINTS = 100


class Polynomials(Family):
    """b[n+1] ψ_{n+1}(ξ) = (ξ − a[n]) ψ_n(ξ) − b[n] ψ_{n−1}(ξ), so that ξ = a[0] + b[1] ψ_1."""

    @property
    @abstractmethod
    def law(self) -> Any:
        """The germ's law, as a frozen scipy.stats distribution."""

    @abstractmethod
    def recurrence(self, degree: int) -> tuple[Array, Array]:
        """a[:degree] and b[:degree + 1]."""

    def cdf(self, germ: Array) -> Array:
        return self.law.cdf(germ)

    def quantile(self, levels: Array) -> Array:
        return self.law.ppf(levels)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.law.rvs(size=n, random_state=rng)

    def evaluate(self, germ: Array, count: int) -> Array:
        a, b = self.recurrence(count - 1)
        values = np.ones((count, *np.shape(germ)))
        for n in range(count - 1):
            values[n + 1] = ((germ - a[n]) * values[n] - b[n] * values[n - 1]) / b[n + 1]
        return values

    def monomials(self, count: int, centre: float) -> Array:
        """Row n holds ψ_n's coefficients in rising powers of ξ − centre."""
        a, b = self.recurrence(count - 1)
        rows = np.eye(count)
        for n in range(count - 1):
            raised = np.roll(rows[n], 1)
            rows[n + 1] = (raised + (centre - a[n]) * rows[n] - b[n] * rows[n - 1]) / b[n + 1]
        return rows

    def product(self, i: int, j: int) -> dict[int, float]:
        return _linearise(self, min(i, j), max(i, j))

    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        if points > _MAX_GAUSS_POINTS:
            return self.even_rule(points, reach=min(9 + 2.5 * np.sqrt(degree), 37))
        a, b = self.recurrence(points)
        nodes = linalg.eigvalsh_tridiagonal(a, b[1:-1])
        return nodes, 1 / np.sum(self.evaluate(nodes, points) ** 2, axis=0)

    def even_rule(self, points: int, reach: float) -> tuple[Array, Array]:
        """The trapezoid rule in the normal score of the germ, out to `reach` deviations."""
        score = np.linspace(-reach, reach, points)
        tail = special.ndtr(-np.abs(score))
        nodes = np.concatenate([self.law.ppf(tail[score < 0]), self.law.isf(tail[score >= 0])])
        kept = np.isfinite(nodes)
        weights = np.exp(-0.5 * score[kept] ** 2)
        return nodes[kept], weights / weights.sum()


@lru_cache(maxsize=4096)
def _linearise(family: Polynomials, low: int, high: int) -> dict[int, float]:
    """Runs ψ_low's recurrence on the coefficients of ψ_high, which needs no quadrature."""
    a, b = family.recurrence(low + high)
    diagonal = np.append(a, 0.0)
    previous, current = np.zeros((2, low + high + 1))
    current[high] = 1
    for n in range(low):
        following = (diagonal - a[n]) * current - b[n] * previous
        following[1:] += b[1:] * current[:-1]
        following[:-1] += b[1:] * current[1:]
        previous, current = current, following / b[n + 1]
    return {index: float(current[index]) for index in range(high - low, high + low + 1)}


@dataclass(frozen=True)
class Hermite(Polynomials):
    """ξ is standard normal."""

    symbol = "He"
    law = stats.norm()

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        return np.zeros(degree), np.sqrt(np.arange(degree + 1.0))

    def cdf(self, germ: Array) -> Array:
        return special.ndtr(germ)

    def to_dict(self) -> dict[str, Any]:
        return {"family": "hermite"}


@dataclass(frozen=True)
class Legendre(Polynomials):
    """ξ is uniform on [0, 1]."""

    symbol = "Le"
    law = stats.uniform()

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        n = np.arange(degree + 1.0)
        return np.full(degree, 0.5), n / (2 * np.sqrt(np.abs(4 * n**2 - 1)))

    def cdf(self, germ: Array) -> Array:
        return np.clip(germ, 0, 1)

    def to_dict(self) -> dict[str, Any]:
        return {"family": "legendre"}


@dataclass(frozen=True)
class Jacobi(Polynomials):
    """ξ is Beta(alpha, beta) on [0, 1]."""

    alpha: float
    beta: float
    symbol = "Ja"

    @cached_property
    def law(self) -> Any:
        return stats.beta(self.alpha, self.beta)

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        p, q, total = self.alpha, self.beta, self.alpha + self.beta
        # The general terms are 0/0 at the start for some shapes, so the first are written out.
        s = 2 * np.arange(degree) + total
        a = np.append(p / total, 0.5 + 0.5 * (p - q) * (total - 2) / (s * (s + 2)))
        n = np.arange(2.0, degree + 1)
        s = 2 * n + total - 2
        squares = n * (n + p - 1) * (n + q - 1) * (n + total - 2) / (s**2 * (s**2 - 1))
        b = np.sqrt(np.append([0, p * q / (total**2 * (total + 1))], squares))
        return a[:degree], b[: degree + 1]

    def to_dict(self) -> dict[str, Any]:
        return {"family": "jacobi", "alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True)
class Laguerre(Polynomials):
    """ξ is Gamma(shape) with rate 1."""

    shape: float
    symbol = "La"

    @cached_property
    def law(self) -> Any:
        return stats.gamma(self.shape)

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        n = np.arange(degree + 1.0)
        return 2 * n[:-1] + self.shape, np.sqrt(np.abs(n * (n - 1 + self.shape)))

    def to_dict(self) -> dict[str, Any]:
        return {"family": "laguerre", "shape": self.shape}
