"""Orthonormal bases in several independent germs."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyocp.uncertainty.checks import Array, check_degree, check_terms, natural, positive
from polyocp.uncertainty.family import Family
from polyocp.uncertainty.polynomials import Hermite, Jacobi, Laguerre, Legendre
from polyocp.uncertainty.storage import FORMAT, family_from_dict

# A product of functions of different germs: (germ's position, function's index), by position.
Term = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Germ:
    """One source of randomness. Its identity is random, so that it holds across processes."""

    family: Family = field(compare=False)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, repr=False)
class Basis:
    """Orthonormal functions of independent germs. The first is the constant 1."""

    germs: tuple[Germ, ...] = ()
    terms: tuple[Term, ...] = ((),)

    @staticmethod
    def hermite(degree: int) -> Basis:
        """Polynomials of a standard normal germ."""
        return graded([Germ(Hermite())], degree)

    @staticmethod
    def legendre(degree: int) -> Basis:
        """Polynomials of a germ that is uniform on [0, 1]."""
        return graded([Germ(Legendre())], degree)

    @staticmethod
    def jacobi(degree: int, alpha: float, beta: float) -> Basis:
        """Polynomials of a Beta(alpha, beta) germ on [0, 1]."""
        return graded([Germ(Jacobi(positive(alpha, "alpha"), positive(beta, "beta")))], degree)

    @staticmethod
    def laguerre(degree: int, shape: float = 1) -> Basis:
        """Polynomials of a Gamma(shape) germ with rate 1."""
        return graded([Germ(Laguerre(positive(shape, "shape")))], degree)

    @staticmethod
    def total_degree(bases: Iterable[Basis], degree: int) -> Basis:
        """All polynomials up to `degree` in a fresh copy of each entry's germs."""
        families = [germ.family for basis in _listed(bases) for germ in basis.germs]
        check_terms(1 + len(families))
        return graded([Germ(family) for family in families], degree)

    @staticmethod
    def independent_union(bases: Iterable[Basis]) -> Basis:
        """The constant, then each entry's other terms in turn, on fresh germs."""
        germs: list[Germ] = []
        terms: list[Term] = [()]
        entries = _listed(bases)
        check_terms(1 + sum(len(basis) - 1 for basis in entries))
        for basis in entries:
            terms += [tuple((len(germs) + g, i) for g, i in term) for term in basis.terms[1:]]
            germs += [Germ(germ.family) for germ in basis.germs]
        return Basis(tuple(germs), tuple(terms))

    def __len__(self) -> int:
        return len(self.terms)

    def __repr__(self) -> str:
        shown = [label(self, term) for term in self.terms[:12]]
        return f"Basis({', '.join(shown)}{f', … {len(self)} terms' if len(self) > 12 else ''})"

    def evaluate(self, germs: ArrayLike) -> Array:
        """Every term at n points, shape (n, L). `germs` has one column for each germ."""
        points = np.asarray(germs, dtype=float)
        if points.ndim < 2 and len(self.germs) == 1:
            points = points.reshape(-1, 1)
        if points.ndim != 2 or points.shape[1] != len(self.germs):
            raise ValueError(f"germs must have shape (n, {len(self.germs)}), got {points.shape}")
        tables = [
            germ.family.evaluate(column, count)
            for germ, column, count in zip(self.germs, points.T, counts(self), strict=True)
        ]
        values = np.ones((len(self), len(points)))
        for row, term in zip(values, self.terms, strict=True):
            for position, index in term:
                row *= tables[position][index]
        return values.T

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Every term at n random draws of the germs, shape (n, L)."""
        generator = np.random.default_rng(rng)
        germs = np.empty((len(self.germs), natural(n, "n")))
        for row, germ in zip(germs, self.germs, strict=True):
            row[:] = germ.family.sample(len(row), generator)
        return self.evaluate(germs.T)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. It holds the germs' laws and not their identities."""
        families = {id(germ.family): germ.family for germ in self.germs}
        stored = {key: family.to_dict() for key, family in families.items()}
        distinct: list[dict[str, Any]] = []
        for data in stored.values():
            if data not in distinct:
                distinct.append(data)
        places = {key: distinct.index(data) for key, data in stored.items()}
        return {
            "format": FORMAT,
            "families": distinct,
            "germs": [places[id(germ.family)] for germ in self.germs],
            "terms": [[list(factor) for factor in term] for term in self.terms],
        }

    @staticmethod
    def from_dict(data: dict[str, Any]) -> Basis:
        """The basis that `to_dict` stored, on fresh germs."""
        if data.get("format") != FORMAT:
            raise ValueError(
                f"the stored basis has format {data.get('format')!r}, and this release of "
                f"polyocp reads format {FORMAT}"
            )
        families = [family_from_dict(entry) for entry in data["families"]]
        return Basis(
            tuple(Germ(families[place]) for place in data["germs"]),
            tuple(tuple((g, i) for g, i in term) for term in data["terms"]),
        )


def _listed(bases: Iterable[Basis]) -> list[Basis]:
    entries = list(bases)
    for entry in entries:
        if not isinstance(entry, Basis):
            raise TypeError(f"expected a Basis, such as PCE.of(law).basis, got {entry!r:.80}")
    return entries


def label(basis: Basis, term: Term) -> str:
    factors = [f"{basis.germs[g].family.symbol}{index}(ξ{g + 1})" for g, index in term]
    return "·".join(factors) or "1"


def counts(basis: Basis) -> list[int]:
    """For each germ, how many of its functions the basis reaches."""
    reached = [1] * len(basis.germs)
    for position, index in itertools.chain.from_iterable(basis.terms):
        reached[position] = max(reached[position], index + 1)
    return reached


def term_degree(germs: Sequence[Germ], term: Term) -> int:
    return sum(germs[position].family.degree(index) for position, index in term)


def by_degree(germs: Sequence[Germ], terms: Iterable[Term]) -> tuple[Term, ...]:
    """The paper's order: by degree, and within a degree pure terms before cross terms."""
    return tuple(sorted(terms, key=lambda term: (term_degree(germs, term), len(term), term)))


def graded(germs: Sequence[Germ], degree: int) -> Basis:
    """All polynomials of these very germs up to a total degree."""
    degree = check_degree(degree)
    variables = sum(germ.family.count(1) - 1 for germ in germs)
    check_terms(math.comb(variables + degree, degree))
    levels: list[list[Term]] = [[()], *([] for _ in range(degree))]
    for position, germ in enumerate(germs):
        ends = [germ.family.count(own) for own in range(degree + 1)]
        for total in range(degree, 0, -1):
            for own in range(1, total + 1):
                for index in range(ends[own - 1], ends[own]):
                    levels[total] += [(*term, (position, index)) for term in levels[total - own]]
    return Basis(tuple(germs), by_degree(germs, itertools.chain.from_iterable(levels)))
