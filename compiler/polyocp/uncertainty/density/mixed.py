"""The distribution of terms that mix germs, where characteristic functions do not factor."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import numpy as np

from polyocp.uncertainty.basis import Basis, counts
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.parts import Atoms, Part, Table, tabulate
from polyocp.uncertainty.density.polynomial import Polynomial, in_powers
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.family import Family
from polyocp.uncertainty.polynomials import Polynomials
from polyocp.uncertainty.quadrature import sobol_rule, tensor_rule

_PROMISED = 1e-3
_MAX_REPLICAS = 8
_MAX_ATOMS = 2**20


def discrete_part(basis: Basis, coefficients: Array) -> Atoms:
    """For a basis whose germs are all discrete."""
    families = [germ.family for germ in basis.germs if isinstance(germ.family, Discrete)]
    if len(families) == 1 or math.prod(len(f.points) for f in families) <= _MAX_ATOMS:
        nodes, weights = tensor_rule([family.rule(0, 0) for family in families])
    else:
        nodes, weights = sobol_rule(families, _MAX_ATOMS)
    samples = min((len(family.points) for family in families if family.measured), default=0)
    return Atoms(_values(basis, coefficients, nodes), weights, samples)


def mixed_part(basis: Basis, coefficients: Array) -> Part:
    """Exact in one continuous germ, and averaged over nodes of the others."""
    inner, family = _inner_germ(basis, coefficients)
    others = [germ.family for position, germ in enumerate(basis.germs) if position != inner]
    rest, by_function = _by_inner_function(basis, coefficients, inner)
    moments = coefficients[0], float(coefficients[1:] @ coefficients[1:])

    def mixture(nodes: Array, weights: Array) -> Polynomial:
        powers = in_powers(family, _values(rest, by_function, nodes).T)
        return Polynomial(family, powers, *moments, weights=weights)

    size = 2**14 if by_function.shape[1] <= 3 else 2**12
    if len(others) == 1:
        law = mixture(*_line_rule(others[0], size))
        return law if isinstance(others[0], Discrete) else law.table(2e-6)

    replicas = (mixture(*sobol_rule(others, 2 * size, seed)) for seed in range(_MAX_REPLICAS))
    return _averaged(replicas, germs=len(basis.germs))


def _values(basis: Basis, coefficients: Array, nodes: Array) -> Array:
    pieces = np.array_split(nodes, 1 + len(nodes) * len(basis) // 2**22)
    return np.concatenate([basis.evaluate(piece) @ coefficients for piece in pieces])


def _line_rule(family: Family, size: int) -> tuple[Array, Array]:
    if isinstance(family, Polynomials):
        return tensor_rule([family.even_rule(size, reach=6)])
    return tensor_rule([family.rule(size, 0)])


def _inner_germ(basis: Basis, coefficients: Array) -> tuple[int, Polynomials]:
    """The germ that smooths most; up to degree 2 its roots are far cheaper."""
    shares = np.zeros(len(basis.germs))
    for term, coefficient in zip(basis.terms, coefficients, strict=True):
        shares[[position for position, _ in term]] += coefficient**2
    shares *= np.where(np.array(counts(basis)) <= 3, 10, 1)
    continuous = [
        (position, germ.family)
        for position, germ in enumerate(basis.germs)
        if isinstance(germ.family, Polynomials)
    ]
    return max(continuous, key=lambda entry: shares[entry[0]])


def _by_inner_function(basis: Basis, coefficients: Array, inner: int) -> tuple[Basis, Array]:
    """A basis of the other germs, and on it the factor of each of the inner germ's functions."""
    rests = [tuple((g - (g > inner), i) for g, i in term if g != inner) for term in basis.terms]
    rows = {term: row for row, term in enumerate(dict.fromkeys(rests))}
    table = np.zeros((len(rows), counts(basis)[inner]))
    for term, rest, coefficient in zip(basis.terms, rests, coefficients, strict=True):
        table[rows[rest], dict(term).get(inner, 0)] = coefficient
    return Basis(basis.germs[:inner] + basis.germs[inner + 1 :], tuple(rows)), table


def _averaged(replicas: Iterator[Polynomial], germs: int) -> Table:
    """Adds independent estimates until their scatter shows that the average is good enough."""
    first = next(replicas)
    moments = first.mean, first.variance
    nodes, levels = tabulate(first.cdf, first.span, 2e-5)
    points = np.interp(np.linspace(0.02, 0.98, 97), levels, nodes)
    cdfs = [levels]
    for replica in replicas:
        cdfs.append(replica.cdf(nodes))
        pdfs = np.array([Table(nodes, cdf, *moments).pdf(points) for cdf in cdfs])
        pdfs /= np.maximum(pdfs.mean(axis=0), first.variance**-0.5)
        cdf_error = 2 * _standard_error(np.array(cdfs)).max()
        pdf_error = 2 * np.quantile(_standard_error(pdfs), 0.9)
        if max(cdf_error, pdf_error) < _PROMISED:
            break
    else:
        warnings.warn(
            f"terms of this PCE mix {germs} germs, so its distribution is an estimate: the cdf "
            f"is good to about {cdf_error:.0e}, and the pdf to about {pdf_error:.0e} of its height",
            RuntimeWarning,
            stacklevel=2,
        )
    return Table(nodes, np.mean(cdfs, axis=0), *moments)


def _standard_error(estimates: Array) -> Array:
    return estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
