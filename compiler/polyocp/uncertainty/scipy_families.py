"""Families for the laws of scipy.stats that have no classical polynomials."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.moments import moments, survey
from polyocp.uncertainty.polynomials import Polynomials
from polyocp.uncertainty.scipy_laws import (
    Adapter,
    defines,
    describe,
    is_built_in,
    is_discrete,
    parameters,
    standard,
)
from polyocp.uncertainty.survey import FOUND, TOLERATED, forgiving
from polyocp.uncertainty.survey_density import TabulatedLaw, finer_rule

# A moment that exists gets no more than this share from so many nodes at the end of a tail.
_NEGLIGIBLE, _END = 1e-7, 50


class _Rule(NamedTuple):
    nodes: Array
    weights: Array
    ends: NDArray[np.intp]  # the nodes furthest out in the tails


def _stored(law: Any) -> dict[str, Any]:
    # Text carries infinite arguments, such as truncnorm's, which JSON has no number for.
    arguments = {
        key: np.asarray(value).tolist() if np.isfinite(value).all() else str(float(value))
        for key, value in parameters(law).items()
    }
    return {"family": "scipy", "name": law.dist.name, "parameters": arguments}


def _no_moment(law: Any, degree: int) -> ValueError:
    return ValueError(
        f"a PCE of degree {degree} in {describe(law)} needs its moment of order {2 * degree}, "
        "which is infinite or too far out in the tails to compute"
    )


class ScipyContinuous(Polynomials):
    """ξ follows the law itself. Degree 1 is exact; higher degrees come from quadrature."""

    symbol = "P"
    has_gauss_rule = False

    def __init__(self, law: Any) -> None:
        self._law = law
        self.mean, self.std = moments(law)

    @cached_property
    def law(self) -> Any:
        if is_built_in(self._law) or (defines(self._law, "_cdf") and defines(self._law, "_ppf")):
            return self._law
        _, loc, scale = standard(self._law)
        found = survey(self._law)
        if found.missing > TOLERATED:  # a mixture, whose moments came from its parts
            return self._law
        moved = replace(found, edges=loc + scale * found.edges, points=loc + scale * found.points)
        with warnings.catch_warnings(action="ignore"):
            return TabulatedLaw(forgiving(self._law.pdf), self._law.support(), moved)

    def __getstate__(self) -> dict[str, Any]:
        kept = self if _can_pickle(self._law) else ScipyContinuous(histogram(*self._cells()))
        return {"_law": kept._law, "mean": kept.mean, "std": kept.std}

    @cached_property
    def _fine_rule(self) -> _Rule:
        """Quantiles reach further into a heavy tail, but scipy may have to search for each."""
        if is_built_in(self._law) and not defines(self._law, "_ppf") and self._by_density:
            return self._by_density
        nodes, weights = self.even_rule(6001, reach=30)
        return _Rule(nodes, weights, np.r_[:_END, -_END:0])

    @cached_property
    def _by_density(self) -> _Rule | None:
        """None if the survey has missed some of the probability."""
        (unit, loc, scale), found = standard(self._law), survey(self._law)
        if found.missing > TOLERATED:
            return None
        with warnings.catch_warnings(action="ignore"):
            nodes, weights = finer_rule(forgiving(unit.pdf), found)
        nodes = loc + scale * nodes
        # Some laws end where scipy's support does not say so.
        stops = (np.abs(nodes[[0, -1]] - self.mean) < 5 * self.std) & (found.missing < FOUND)
        is_tail = np.isinf(unit.support()) & ~stops
        return _Rule(nodes, weights, np.r_[: _END * is_tail[0], -_END * is_tail[1] : 0])

    @cached_property
    def kurtosis(self) -> float:
        """Infinite also where it cannot be vouched for."""
        if (rule := self._by_density) is None:
            return np.inf
        terms = rule.weights * ((rule.nodes - self.mean) / self.std) ** 4
        return float(terms.sum()) if terms[rule.ends].sum() < _NEGLIGIBLE * terms.sum() else np.inf

    def even_rule(self, points: int, reach: float) -> tuple[Array, Array]:
        with warnings.catch_warnings(action="ignore"):  # of far quantiles, which are dropped
            return super().even_rule(points, reach)

    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        # Gauss's rule would need high moments, which the law may not have.
        return self.even_rule(points, reach=min(np.sqrt(1.5 * points), 30))

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        a, b = np.zeros(degree), np.zeros(degree + 1)
        if degree > 1:
            nodes, weights, ends = self._fine_rule
            vectors = np.sqrt(weights)[None]
            for n in range(degree):  # Lanczos
                new = (nodes - self.mean) * vectors[n]
                a[n] = self.mean + new @ vectors[n]
                for _ in range(2):
                    new = new - (vectors @ new) @ vectors
                b[n + 1] = np.linalg.norm(new)
                vectors = np.vstack([vectors, new / b[n + 1]])
                if not np.sum(vectors[-1, ends] ** 2) < _NEGLIGIBLE:
                    raise _no_moment(self._law, n + 1)
        a[:1], b[1:2] = self.mean, self.std
        return a, b

    def to_dict(self) -> dict[str, Any]:
        if is_built_in(self._law):
            return _stored(self._law)
        edges, masses = self._cells()
        return {"family": "histogram", "edges": edges.tolist(), "masses": masses.tolist()}

    def _cells(self) -> tuple[Array, Array]:
        """A user's own class cannot be stored as data, so a fine histogram stands in for it."""
        tail = special.ndtr(np.linspace(-6, -3, 200))
        levels = np.concatenate([tail, np.linspace(0, 1, 2001)[3:-3], 1 - tail[::-1]])
        edges = np.unique(self.quantile(levels))
        # A cell that spans a gap between two modes would fill it.
        for _ in range(8):
            masses, widths = np.diff(self.cdf(edges)), np.diff(edges)
            middles = edges[:-1] + widths / 2
            lopsided = np.abs(self.cdf(middles) - self.cdf(edges[:-1]) - masses / 2)
            coarse = (masses > 1e-6) & (widths > 0.05 * self.std) | (lopsided > 1e-5)
            edges = np.union1d(edges, middles[coarse])
        return edges, np.maximum(np.diff(self.cdf(edges)), 0)


def histogram(edges: Array, masses: Array) -> Any:
    return stats.rv_histogram((masses, edges), density=False)()


def _can_pickle(law: Any) -> bool:
    """New-style distributions hold local functions, and scipy's Normal unpickles as N(0, 1)."""
    return not isinstance(law.dist, Adapter)


class ScipyDiscrete(Discrete):
    """The law's values, as far out as they carry probability."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def __getattr__(self, name: str) -> Any:
        # A solve needs no values, and those of a wide law can take long to list.
        if name not in ("points", "weights", "measured", "_blocks"):
            raise AttributeError(name)
        mean, std = moments(self.law)
        values, weights = _atoms(self.law)
        points = (values[weights > 0, None] - mean) / std
        super().__init__(points, weights[weights > 0] / weights.sum())
        return getattr(self, name)

    def count(self, degree: int) -> int:
        return degree + 1 if degree < 2 else super().count(degree)

    def degree(self, index: int) -> int:
        return index if index < 2 else super().degree(index)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if _can_pickle(self.law):
            return super().__reduce_ex__(protocol)
        return Discrete, (self.points, self.weights)

    def _next_block(self) -> Array:
        block = super()._next_block()
        if np.isinf(self.law.support()).any() and len(block):
            far = np.abs(self.points[:, 0]) > 0.9 * np.abs(self.points).max()
            if self.weights[far] @ block[0, far] ** 2 > 1e-7:
                raise _no_moment(self.law, len(self._blocks))
        return block

    def to_dict(self) -> dict[str, Any]:
        return _stored(self.law) if is_built_in(self.law) else super().to_dict()


def _atoms(law: Any) -> tuple[Array, Array]:
    unit, shift, _ = standard(law)
    if hasattr(law.dist, "xk"):  # made from a table of values
        return law.dist.xk + shift, law.dist.pk
    found = survey(law)
    weights = found.masses
    if found.missing > 1e-4:  # the mass function of a very wide law has lost its digits
        weights = np.diff(unit.cdf(found.edges - 1))
    return found.points + shift, np.where(weights > 1e-60, weights, 0)


def scipy_family(law: Any) -> ScipyContinuous | ScipyDiscrete:
    return ScipyDiscrete(law) if is_discrete(law) else ScipyContinuous(law)
