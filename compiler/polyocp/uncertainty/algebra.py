"""Exact arithmetic on expansions: a basis, and coefficients with the terms on the last axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from polyocp.uncertainty.basis import Basis, Germ, Term, by_degree, term_degree
from polyocp.uncertainty.checks import Array, check_degree, check_terms

Expansion = tuple[Basis, Array]

_MAX_PAIRS = 1_000_000


def _on_shared_germs(bases: Sequence[Basis]) -> tuple[tuple[Germ, ...], list[list[Term]]]:
    """All germs once, and each basis's terms renumbered to match."""
    places: dict[Germ, int] = {}
    renumbered = []
    for basis in bases:
        new = [places.setdefault(germ, len(places)) for germ in basis.germs]
        renumbered.append([tuple(sorted((new[g], i) for g, i in term)) for term in basis.terms])
    return tuple(places), renumbered


def align(expansions: Sequence[Expansion]) -> tuple[Basis, list[Array]]:
    """The same random variables on one basis, whose terms are in order of appearance."""
    first = expansions[0][0]
    if all(basis == first for basis, _ in expansions):
        return first, [coefficients for _, coefficients in expansions]
    germs, renumbered = _on_shared_germs([basis for basis, _ in expansions])
    columns = {term: j for j, term in enumerate(dict.fromkeys(itertools.chain(*renumbered)))}
    check_terms(len(columns), sum(math.prod(c.shape[:-1]) for _, c in expansions))
    aligned = []
    for terms, (_, coefficients) in zip(renumbered, expansions, strict=True):
        wide = np.zeros((*coefficients.shape[:-1], len(columns)))
        wide[..., [columns[term] for term in terms]] = coefficients
        aligned.append(wide)
    return Basis(germs, tuple(columns)), aligned


def select(basis: Basis, columns: Sequence[int]) -> Basis:
    """Some of the terms, the constant among them, on only the germs that they need."""
    terms = [basis.terms[j] for j in columns]
    new = {old: g for g, old in enumerate(sorted({g for term in terms for g, _ in term}))}
    return Basis(
        tuple(basis.germs[old] for old in new),
        tuple(tuple((new[g], index) for g, index in term) for term in terms),
    )


def nonzero_columns(coefficients: Array) -> list[int]:
    """The constant, and every other term that some component uses."""
    return [0, *(1 + np.flatnonzero(np.atleast_2d(coefficients)[:, 1:].any(axis=0))).tolist()]


def without_unused_germs(basis: Basis, coefficients: Array) -> Expansion:
    used = {g for j in nonzero_columns(coefficients) for g, _ in basis.terms[j]}
    columns = [j for j, term in enumerate(basis.terms) if all(g in used for g, _ in term)]
    return select(basis, columns), coefficients[..., columns]


def _highest_degree(basis: Basis) -> int:
    """In any one germ."""
    factors = set(itertools.chain.from_iterable(basis.terms))
    return max((term_degree(basis.germs, (factor,)) for factor in factors), default=0)


def _term_product(germs: Sequence[Germ], left: Term, right: Term) -> Iterator[tuple[Term, float]]:
    alone = dict(left)
    shared = []
    for g, index in right:
        if g in alone:
            shares = germs[g].family.product(alone.pop(g), index)
            shared.append([(g, new, share) for new, share in shares.items()])
        else:
            alone[g] = index
    check_terms(math.prod(map(len, shared)))
    for choice in itertools.product(*shared):
        factors = [*alone.items(), *((g, index) for g, index, _ in choice if index)]
        yield tuple(sorted(factors)), math.prod(share for _, _, share in choice)


def multiply(left: Expansion, right: Expansion) -> Expansion:
    """The product, component by component."""
    if len(left[0]) == 1 or len(right[0]) == 1:
        return max(left[0], right[0], key=len), left[1] * right[1]
    (first, a), (second, b) = without_unused_germs(*left), without_unused_germs(*right)
    if len(first) * len(second) > _MAX_PAIRS:
        raise ValueError(
            f"a product of {len(first):,} terms by {len(second):,} is above the limit of "
            f"{_MAX_PAIRS:,} pairs of terms"
        )
    germs, (first_terms, second_terms) = _on_shared_germs([first, second])
    if len(germs) < len(first.germs) + len(second.germs):
        check_degree(_highest_degree(first) + _highest_degree(second))
    else:
        check_terms(len(first) * len(second))
    components = math.prod(np.broadcast_shapes(a.shape[:-1], b.shape[:-1]))
    sums: dict[Term, Array] = {}
    with np.errstate(over="ignore", invalid="ignore"):  # the PCE refuses what overflowed
        for left_term, left_column in zip(first_terms, a.T, strict=True):
            for right_term, right_column in zip(second_terms, b.T, strict=True):
                both = left_column * right_column
                for term, share in _term_product(germs, left_term, right_term):
                    sums[term] = sums.get(term, 0.0) + share * both
                check_terms(len(sums), components)
    terms = by_degree(germs, sums)
    return Basis(germs, terms), np.array([sums[term] for term in terms]).T


def power(base: Expansion, exponent: int) -> Expansion:
    basis, coefficients = without_unused_germs(*base)
    if len(basis) == 1 or exponent == 0:
        with np.errstate(over="ignore"):
            return Basis(), coefficients[..., :1] ** exponent
    check_degree(_highest_degree(basis) * exponent)
    # Germs that have a term to themselves bring every monomial of that degree, at the least.
    lone = len({term[0][0] for term in basis.terms if len(term) == 1})
    check_terms(math.comb(lone + exponent, exponent))
    result = base
    for _ in range(exponent - 1):
        result = multiply(result, base)
    return result
