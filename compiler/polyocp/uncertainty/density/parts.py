"""Two ways to hold a scalar distribution as data: atoms, and a table of its cdf."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from polyocp.uncertainty.checks import Array

# The probability that a span may leave out on each side.
TAIL = 1e-9

_MAX_CELL_MASS = 4e-3
_MAX_HALVINGS = 48


class NoDensityError(ValueError):
    def __init__(self, message: str = "a discrete law has no density; use cdf()") -> None:
        super().__init__(message)


class Part(ABC):
    mean: float
    variance: float
    span: tuple[float, float]

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def pdf(self, x: Array) -> Array: ...

    def table(self, tolerance: float) -> Table:
        return Table(*tabulate(self.cdf, self.span, tolerance), self.mean, self.variance)


class Table(Part):
    """A cdf that is linear between nodes."""

    def __init__(self, nodes: Array, levels: Array, mean: float, variance: float) -> None:
        self.nodes, self.mean, self.variance = nodes, mean, variance
        self.levels = np.maximum.accumulate(np.clip(levels, 0, 1))
        self.span = nodes[0], nodes[-1]

    def cdf(self, x: Array) -> Array:
        return np.interp(x, self.nodes, self.levels, left=0, right=1)

    def pdf(self, x: Array) -> Array:
        centres = (self.nodes[1:] + self.nodes[:-1]) / 2
        inside = (x >= self.nodes[0]) & (x <= self.nodes[-1])
        slopes = np.diff(self.levels) / np.diff(self.nodes)
        cell = np.clip(np.searchsorted(centres, x) - 1, 0, len(centres) - 2)
        with np.errstate(all="ignore"):
            share = (x - centres[cell]) / (centres[cell + 1] - centres[cell])
            density = slopes[cell] + share * (slopes[cell + 1] - slopes[cell])
        return np.where(inside, np.fmax(density, 0), 0)

    def table(self, tolerance: float) -> Table:
        return self

    @cached_property
    def _areas(self) -> Array:
        trapezoids = np.diff(self.nodes) * (self.levels[1:] + self.levels[:-1]) / 2
        return np.append(0, np.cumsum(trapezoids))

    def area(self, x: Array) -> Array:
        """The integral of the cdf up to x."""
        cell = np.maximum(np.searchsorted(self.nodes, x) - 1, 0)
        return self._areas[cell] + (x - self.nodes[cell]) * (self.levels[cell] + self.cdf(x)) / 2


class Atoms(Part):
    """Finitely many values. `samples` is how many measurements they stem from, if any."""

    def __init__(self, values: Array, masses: Array, samples: int = 0) -> None:
        order = np.argsort(values)
        values, masses = values[order], masses[order]
        self.mean = float(masses @ values)
        self.variance = float(masses @ (values - self.mean) ** 2)
        # Values that differ by rounding alone are one atom.
        gaps = np.diff(values, prepend=-np.inf)
        first = np.flatnonzero(gaps > 1e-13 * np.sqrt(self.variance))
        self.values, self.masses = values[first], np.add.reduceat(masses, first)
        self.samples = samples
        self.levels = np.append(0, np.cumsum(self.masses))
        ends = np.searchsorted(self.levels[1:-1], [TAIL, 1 - TAIL])
        self.span = self.values[ends[0]], self.values[ends[1]]

    def cdf(self, x: Array) -> Array:
        return self.levels[np.searchsorted(self.values, x, side="right")]

    def pdf(self, x: Array) -> Array:
        raise NoDensityError

    def thinned(self, count: int) -> Atoms:
        """At most about 2 · count atoms: light neighbours are pooled at their centre of mass."""
        if len(self.values) <= count:
            return self
        before, after = np.floor(self.levels[:-1] * count), np.floor(self.levels[1:] * count)
        heavy = self.masses * count > 1
        starts = np.append(True, (after > before)[:-1]) | heavy
        masses = np.add.reduceat(self.masses, np.flatnonzero(starts))
        moments = np.add.reduceat(self.masses * self.values, np.flatnonzero(starts))
        return Atoms(moments[masses > 0] / masses[masses > 0], masses[masses > 0], self.samples)


def tabulate(
    cdf: Callable[[Array], Array], span: tuple[float, float], tolerance: float
) -> tuple[Array, Array]:
    """Nodes and levels of a cdf, halving each cell until a line is right to `tolerance`."""
    # Parts are shifted so that a singular point tends to be 0, where floats are densest.
    nodes = np.union1d(np.linspace(*span, 65), np.clip(0.0, *span))
    levels = cdf(nodes)
    cells = np.arange(len(nodes) - 1)
    for _ in range(_MAX_HALVINGS):
        middle = (nodes[cells] + nodes[cells + 1]) / 2
        divisible = (nodes[cells] < middle) & (middle < nodes[cells + 1])
        cells, middle = cells[divisible], middle[divisible]
        if not len(cells):
            break
        level, low, high = cdf(middle), levels[cells], levels[cells + 1]
        coarse = (np.abs(level - (low + high) / 2) > tolerance) | (high - low > _MAX_CELL_MASS)
        nodes, levels = np.insert(nodes, cells + 1, middle), np.insert(levels, cells + 1, level)
        cells = ((cells + np.arange(len(cells)))[coarse, None] + [0, 1]).ravel()
    return nodes, levels


def sharpened(table: Table, cdf: Callable[[Array], Array]) -> Table:
    """With finer cells at the corners of the density, which the cdf hardly shows."""
    nodes, levels = table.nodes, table.levels
    for _ in range(6):
        middle, masses = (nodes[1:] + nodes[:-1]) / 2, np.diff(levels)
        slopes = masses / np.diff(nodes)
        with np.errstate(all="ignore"):
            bends = np.diff(np.diff(slopes) / np.diff(middle)) * np.diff(nodes)[1:-1]
        height = np.maximum(slopes[1:-1], 0.1 / np.sqrt(table.variance))
        corners = np.pad((np.abs(bends) > 1e-3 * height) & (masses[1:-1] > 1e-7), 1)
        cells = np.flatnonzero(corners & (nodes[:-1] < middle) & (middle < nodes[1:]))
        levels = np.insert(levels, cells + 1, cdf(middle[cells]))
        nodes = np.insert(nodes, cells + 1, middle[cells])
    return Table(nodes, levels, table.mean, table.variance)


def in_batches(function: Callable[[Array], Array], x: Array, work_each: int) -> Array:
    """function(x), in pieces small enough for the cache."""
    pieces = max(1, min(len(x), len(x) * work_each // 2**16))
    return np.concatenate([function(piece) for piece in np.array_split(x, pieces)])
