"""The square of a sum of independent terms, such as X(k)², mixes all germs but is still exact."""

from __future__ import annotations

import numpy as np

from polyocp.uncertainty.algebra import Expansion, align, power
from polyocp.uncertainty.basis import Basis
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.parts import Part


def as_square(basis: Basis, coefficients: Array) -> tuple[float, Expansion] | None:
    """(±1, S) if the expansion is ±S² up to a constant, and no term of S mixes germs."""
    found = _factor_of_cross_terms(basis, coefficients)
    if found is None:
        return None
    sign, root = found
    _, (whole, square, linear) = align([(basis, coefficients), power(root, 2), root])
    rest = (sign * whole - square)[1:]
    mean = rest @ linear[1:] / (2 * linear @ linear)
    if np.linalg.norm(rest - 2 * mean * linear[1:]) > 1e-9 * np.linalg.norm(whole):
        return None
    return sign, (root[0], np.append(mean, root[1][1:]))


def _factor_of_cross_terms(basis: Basis, coefficients: Array) -> tuple[float, Expansion] | None:
    """In a square they are ±2 s_p s_q, so three that close a triangle give s_p, and it the rest."""
    crossed = [(term, c) for term, c in zip(basis.terms, coefficients, strict=True) if term[1:]]
    factors = sorted({factor for term, _ in crossed for factor in term})
    if any(len(term) > 2 for term, _ in crossed) or len(factors) > 900:
        return None
    places = {factor: place for place, factor in enumerate(factors)}
    cross = np.zeros((len(factors), len(factors)))
    for (first, second), coefficient in crossed:
        cross[places[first], places[second]] = coefficient / 2
    cross += cross.T
    p, q = np.unravel_index(np.abs(cross).argmax(), cross.shape)
    r = np.abs(cross[p] * cross[q]).argmax()
    if not cross[p, r] * cross[q, r]:
        return None
    square = cross[p, q] * cross[p, r] / cross[q, r]
    sign, s_p = np.sign(square), np.sqrt(abs(square))
    s = sign * cross[p] / s_p
    s = np.where(cross[p] == 0, sign * cross[q] / s[q], s)
    return sign, (Basis(basis.germs, ((), *((factor,) for factor in factors))), np.append(0, s))


class Square(Part):
    """sign · (offset + root)², for a continuous root."""

    def __init__(self, sign: float, offset: float, root: Part, variance: float) -> None:
        self.sign, self.offset, self.root, self.variance = sign, offset, root, variance
        self.mean = sign * ((offset + root.mean) ** 2 + root.variance)
        ends = np.add(root.span, offset)
        heights = sign * np.append(ends, np.clip(0, *ends)) ** 2
        self.span = heights.min(), heights.max()

    def cdf(self, x: Array) -> Array:
        radius = np.sqrt(np.maximum(self.sign * x, 0))
        inside = self.root.cdf(radius - self.offset) - self.root.cdf(-radius - self.offset)
        return inside if self.sign > 0 else 1 - inside

    def pdf(self, x: Array) -> Array:
        radius = np.sqrt(np.maximum(self.sign * x, 0))
        both = self.root.pdf(radius - self.offset) + self.root.pdf(-radius - self.offset)
        with np.errstate(all="ignore"):
            return np.where((self.sign * x >= 0) & (both > 0), both / (2 * radius), 0)
