"""The pdf and cdf of a scalar expansion."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from polyocp.uncertainty.basis import Basis
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.parts import Atoms, NoDensityError, Part
from polyocp.uncertainty.density.polynomial import Polynomial
from polyocp.uncertainty.density.split import split
from polyocp.uncertainty.density.sums import total
from polyocp.uncertainty.polynomials import Hermite


class Distribution:
    def __init__(self, basis: Basis, coefficients: Array) -> None:
        # Scaling by a power of two is exact, and frees the parts from the user's units.
        largest = np.abs(coefficients[1:]).max(initial=0)
        self._unit = 2.0 ** np.frexp(largest)[1]
        self._offset, self._parts = split(basis, coefficients / self._unit)
        self._atoms = [part for part in self._parts if isinstance(part, Atoms)]
        self._discrete = len(self._atoms) == len(self._parts)

    @cached_property
    def _total(self) -> Part:
        return total(self._parts)

    def _scaled(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(x / self._unit - self._offset, -1e100, 1e100)

    def cdf(self, x: Array) -> Array:
        y = self._scaled(x)
        if not self._parts:
            return np.heaviside(y, 1)
        if self._discrete:  # an atom counts although rounding has moved it just past x
            y = y + 1e-11 * (1 + np.abs(y)) + 1e-15 * abs(self._offset)
        return np.clip(self._total.cdf(y), 0, 1)

    def pdf(self, x: Array) -> Array:
        y = self._scaled(x)
        if not self._parts:
            return np.where(y == 0, np.inf, 0 * np.abs(y))
        part = self._smoothed if self._discrete else self._total
        for end in part.span:  # rounding must not push an end of the support out of it
            y = np.where(np.abs(y - end) <= 2e-15 * (abs(end) + abs(self._offset)), end, y)
        return part.pdf(y) / self._unit

    @cached_property
    def _smoothed(self) -> Part:
        """Measured samples stand for a continuous law: a kernel estimate with their variance."""
        samples = min((part.samples for part in self._atoms if part.samples), default=0)
        if not samples:
            raise NoDensityError
        std = np.sqrt(self._total.variance)
        table = self._total.table(1e-3)
        quartiles = np.interp([0.25, 0.75], table.levels, table.nodes)
        robust = np.diff(quartiles)[0] / 1.34
        width = 0.9 * (robust if 1e-3 * std < robust < std else std) * samples**-0.2  # Silverman
        shrink = np.sqrt(1 - (width / std) ** 2)
        shrunk = [Atoms(a.mean + shrink * (a.values - a.mean), a.masses) for a in self._atoms]
        return total([Polynomial(Hermite(), np.array([0, width]), 0, width**2), *shrunk])

    def quantile(self, levels: Array) -> Array:
        """The smallest x with cdf(x) ≥ level."""
        if not self._parts:
            y = np.zeros_like(levels)
        elif isinstance(self._total, Atoms):
            y = self._total.values[np.searchsorted(self._total.levels[1:-1], levels - 1e-12)]
        else:
            table = self._total.table(1e-7)
            y = np.interp(levels, table.levels, table.nodes)
        return (y + self._offset) * self._unit
