"""The distribution of a polynomial in one continuous germ, by a change of variable."""

from __future__ import annotations

import warnings
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.parts import TAIL, Part, in_batches
from polyocp.uncertainty.polynomials import Polynomials

_ROUNDING = 16 * np.finfo(float).eps


def exact_zeros(total: Array, magnitude: Array) -> Array:
    """A sum, with 0 wherever it cancelled to rounding. This keeps singular points in place."""
    return np.where(np.abs(total) <= _ROUNDING * magnitude, 0.0, total)


def centre(family: Polynomials) -> float:
    """The point that powers are taken about: 0 unless that would lose digits."""
    a, b = family.recurrence(1)
    return 0.0 if abs(a[0]) < 3 * b[1] else a[0]


def in_powers(family: Polynomials, coefficients: Array) -> Array:
    """From coefficients of ψ_0, ψ_1, … on the first axis to those of powers of ξ − centre."""
    table = family.monomials(len(coefficients), centre(family)).T
    return exact_zeros(table @ coefficients, np.abs(table) @ np.abs(coefficients))


@lru_cache(maxsize=64)
def _reach(family: Polynomials) -> Array:
    """The germ's support where that is finite, and elsewhere a point with about TAIL beyond it."""
    support = np.array(family.law.support())
    if np.isfinite(support).all():
        return support
    a, b = family.recurrence(1)
    # A scan of the density, as scipy fails to invert some cdfs this far out. Chebyshev ends it.
    distances = b[1] * np.geomspace(1, TAIL**-0.5, 200)
    far = []
    for side in (-1, 1):
        with warnings.catch_warnings(action="ignore"):
            heavy = distances * family.law.pdf(a[0] + side * distances) > 10 * TAIL
        far.append(a[0] + side * 1.1 * distances[heavy].max(initial=distances[0]))
    return np.where(np.isfinite(support), support, far)


class Polynomial(Part):
    """The law of p(ξ). With several columns of `powers`, a mixture of such laws."""

    def __init__(
        self,
        family: Polynomials,
        powers: Array,
        mean: float,
        variance: float,
        weights: Array | None = None,
    ) -> None:
        self.family, self.mean, self.variance = family, mean, variance
        self.weights = np.ones(1) if weights is None else weights
        self.centre = centre(family)
        self.powers = powers.reshape(len(powers), -1)
        while len(self.powers) > 2 and not self.powers[-1].any():
            self.powers = self.powers[:-1]
        self.slopes = np.asarray(polynomial.polyder(self.powers), dtype=float)
        low, high = _reach(family) - self.centre
        turns = np.sort(np.clip(_real_parts_of_roots(self.slopes), low, high), axis=0)
        # p is monotone between one break and the next.
        self.breaks = np.pad(turns, [(1, 1), (0, 0)], constant_values=(low, high))
        self.heights = polynomial.polyval(self.breaks, self.powers, tensor=False)
        self.levels = family.cdf(self.breaks + self.centre)
        self.levels[0], self.levels[-1] = 0, 1
        self.span = self.heights.min(), self.heights.max()

    def cdf(self, x: Array) -> Array:
        return in_batches(self._cdf, x, len(self.weights))

    def pdf(self, x: Array) -> Array:
        return in_batches(self._pdf, x, len(self.weights))

    def _cdf(self, x: Array) -> Array:
        total = np.zeros(len(x))
        for piece in range(len(self.breaks) - 1):
            (start, end), (before, after) = self.heights[piece:][:2], self.levels[piece:][:2]
            level = self.family.cdf(self._invert(piece, x[:, None]) + self.centre)
            share = np.where(start <= end, level - before, after - level)
            share = np.where(x[:, None] > np.minimum(start, end), share, 0)
            share = np.where(x[:, None] >= np.maximum(start, end), after - before, share)
            total += share @ self.weights
        return total

    def _pdf(self, x: Array) -> Array:
        total = np.zeros(len(x))
        for piece in range(len(self.breaks) - 1):
            start, end = self.heights[piece:][:2]
            low, high = np.minimum(start, end), np.maximum(start, end)
            # A value that two pieces share and pass through belongs to one of them.
            below = (x[:, None] < high) | ((x[:, None] == high) & (high == self.span[1]))
            root = self._invert(piece, x[:, None])
            slope = np.abs(polynomial.polyval(root, self.slopes, tensor=False))
            with np.errstate(all="ignore"):
                density = np.nan_to_num(
                    self.family.law.pdf(root + self.centre) / slope, posinf=np.inf
                )
            total += np.where((x[:, None] >= low) & below & (low < high), density, 0) @ self.weights
        return total

    def _invert(self, piece: int, x: Array) -> Array:
        """Where on a piece p is x; anywhere on it if there is no such point."""
        left, right = self.breaks[piece:][:2]
        rising = self.heights[piece] <= self.heights[piece + 1]
        if len(self.powers) > 3:
            return self._bisect(left, right, rising, x)
        c, b, a = self.powers[0] - x, self.powers[1], self.powers[2:].sum(axis=0)
        with np.errstate(all="ignore"):
            if len(self.powers) == 2:
                root = -c / b
            else:
                slope = np.where(rising, 1, -1) * np.sqrt(np.maximum(b * b - 4 * a * c, 0))
                root = np.where(slope * b > 0, -2 * c / (b + slope), (slope - b) / (2 * a))
        return np.fmin(np.fmax(root, left), right)

    def _bisect(self, left: Array, right: Array, rising: Array, x: Array) -> Array:
        # A mixture averages the error of its roots away, and has many more of them to find.
        halvings = 80 if len(self.weights) == 1 else 26
        signed = np.where(rising, 1, -1) * self.powers
        target = np.where(rising, x, -x)
        root, step = left + np.zeros_like(target), right - left
        for _ in range(halvings):
            step = step / 2
            root += step * (polynomial.polyval(root + step, signed, tensor=False) < target)
        return root + step / 2


def _real_parts_of_roots(powers: Array) -> Array:
    """For each column. Those of complex roots only split a monotone piece, which does no harm."""
    degree = len(powers) - 1
    roots = np.full((degree, powers.shape[1]), np.inf)
    significant = np.abs(powers) > 1e-100 * np.abs(powers).max(axis=0)
    own_degree = np.max(significant * np.arange(degree + 1)[:, None], axis=0)
    for n in range(1, degree + 1):
        chosen = own_degree == n
        companions = np.tile(np.eye(n, k=-1), (chosen.sum(), 1, 1))
        companions[:, :, -1] = -(powers[:n, chosen] / powers[n, chosen]).T
        roots[:n, chosen] = np.linalg.eigvals(companions).real.T
    return roots
