"""The distribution of a sum of independent parts."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.parts import Atoms, Part, Table, in_batches, sharpened

_LATTICES = (2**13, 2**16, 2**19)
_SMOOTH = 1e-4
_MAX_ATOMS = 2**20


def total(parts: Sequence[Part], depth: int = 0) -> Part:
    """`depth` counts the convolutions that the result will go through."""
    if len(parts) == 1:
        return parts[0]
    atoms = [part for part in parts if isinstance(part, Atoms)]
    others = [part for part in parts if not isinstance(part, Atoms)]
    if not others and math.prod(len(part.values) for part in atoms) <= _MAX_ATOMS:
        return functools.reduce(_add_atoms, atoms)
    for size in _LATTICES:
        table = _on_lattice(parts, size)
        roughness = _roughness(table, len(parts))
        # Steps no higher than 2e-4 are as good as a line.
        if roughness < _SMOOTH or (not others and np.diff(table.levels).max() < 2e-4):
            return table
        if others and roughness * (size / _LATTICES[-1]) ** 2 > _SMOOTH:
            break
    if not others:
        return functools.reduce(_add_atoms, sorted(atoms, key=lambda part: part.variance))
    if atoms:
        return _add(total(others, depth), total(atoms), depth)
    others.sort(key=lambda part: -part.variance)
    half = len(others) // 2
    return _add(total(others[:half], depth + 1), total(others[half:], depth + 1), depth)


def _moments(parts: Sequence[Part]) -> tuple[float, float]:
    return sum(part.mean for part in parts), sum(part.variance for part in parts)


def _on_lattice(parts: Sequence[Part], size: int) -> Table:
    """The paper's formula: the inverse transform of the product of characteristic functions."""
    mean, variance = _moments(parts)
    reaches = np.abs([np.subtract(part.span, part.mean) for part in parts])
    # Far ends seldom coincide, so the window can be much narrower than the spans end to end.
    likely = np.maximum(1.2 * np.linalg.norm(reaches, axis=0), 7 * np.sqrt(variance))
    below, above = np.minimum(reaches.sum(axis=0), likely)
    margin = min(len(parts) + 2, size // 8)
    step = (below + above) / (size - 2 * margin)
    spectrum = np.ones(size // 2 + 1, complex)
    origin = mean
    for part in parts:
        places, masses = _binned(part, step)
        spectrum *= fft.rfft(np.bincount(places % size, masses, size))
        origin -= step * (masses @ places)  # binning must not move the mean
    first = int(np.floor((mean - below - origin) / step)) - margin
    masses = np.roll(fft.irfft(spectrum), -first)
    nodes = origin + step * (first - 0.5 + np.arange(size + 1))
    return Table(nodes, np.append(0, np.cumsum(masses)), mean, variance)


def _binned(part: Part, step: float) -> tuple[Array, Array]:
    """Masses at whole multiples of `step` from the mean."""
    if isinstance(part, Atoms):
        position = (np.clip(part.values, *part.span) - part.mean) / step
        left, share = np.divmod(position, 1)
        masses = np.append(part.masses * (1 - share), part.masses * share)
        return np.append(left, left + 1).astype(int), masses
    low, high = np.rint(np.subtract(part.span, part.mean) / step).astype(int)
    places = np.arange(low, high + 1)
    levels = part.cdf(part.mean + step * (places[1:] - 0.5))
    return places, np.diff(levels, prepend=0, append=1)


def _roughness(table: Table, parts: int) -> float:
    """Each binning blurs by a twelfth of a step squared, which errs by the density's curvature."""
    masses = np.diff(table.levels)
    return np.abs(np.diff(masses, 2)).max() * (1 + parts / 12) / masses.max()


def _add_atoms(first: Atoms, second: Atoms) -> Atoms:
    if len(first.values) * len(second.values) > _MAX_ATOMS:
        first, second = sorted([first, second], key=lambda part: -len(part.values))
        second = second.thinned(2**11)
        first = first.thinned(max(2**11, _MAX_ATOMS // 8 // len(second.values)))
    values = np.add.outer(first.values, second.values).ravel()
    return Atoms(values, np.outer(first.masses, second.masses).ravel())


def _add(first: Part, second: Part, depth: int) -> Part:
    if isinstance(second, Atoms):
        return Shifted(first, second.thinned(2**14))
    # Each later convolution smooths the error of this one.
    return Convolution(first, second, tolerance=5e-7 * 4 ** min(depth, 3))


class Shifted(Part):
    """A continuous part plus a discrete one: a mixture of shifted copies."""

    def __init__(self, part: Part, shifts: Atoms) -> None:
        self.part, self.shifts = part, shifts
        self.mean, self.variance = _moments([part, shifts])
        self.span = part.span[0] + shifts.span[0], part.span[1] + shifts.span[1]

    def _mix(self, x: Array, density: bool) -> Array:
        function = self.part.pdf if density else self.part.cdf
        values, masses = self.shifts.values, self.shifts.masses

        def mixed(points: Array) -> Array:
            shifted = np.subtract.outer(points, values)
            each = function(shifted.ravel()).reshape(shifted.shape)
            if density:  # where one copy ends and the next begins, only one counts
                each[:, :-1][shifted[:, :-1] >= self.part.span[1]] = 0
            return each @ masses

        return in_batches(mixed, x, len(values))

    def cdf(self, x: Array) -> Array:
        return self._mix(x, density=False)

    def pdf(self, x: Array) -> Array:
        return self._mix(x, density=True)


class Convolution(Part):
    """Two continuous parts, on tables whose cells shrink around singular points and jumps."""

    def __init__(self, wide: Part, narrow: Part, tolerance: float) -> None:
        self._tolerance = tolerance
        self.mean, self.variance = _moments([wide, narrow])
        self.span = wide.span[0] + narrow.span[0], wide.span[1] + narrow.span[1]
        self._wide = wide.table(tolerance / 50)
        cells = Part.table(narrow.table(tolerance / 50), 2 * tolerance)
        self._edges = cells.nodes
        self._masses = np.diff(np.concatenate([[0], cells.levels[1:-1], [1]]))

    def cdf(self, x: Array) -> Array:
        return in_batches(self._cdf, x, len(self._edges))

    def _cdf(self, x: Array) -> Array:
        """The wide part's cdf, averaged over each cell of the narrow one."""
        ends = np.subtract.outer(x, self._edges)
        areas, levels = self._wide.area(ends), self._wide.cdf(ends)
        with np.errstate(all="ignore"):
            averages = np.diff(areas) / np.diff(ends)
        # In a tiny cell the areas cancel, but the levels at its ends pin the average down.
        return np.fmin(np.fmax(averages, levels[:, 1:]), levels[:, :-1]) @ self._masses

    @functools.cached_property
    def _table(self) -> Table:
        return Part.table(self, self._tolerance)

    def table(self, tolerance: float) -> Table:
        return self._table

    @functools.cached_property
    def _sharp_table(self) -> Table:
        return sharpened(self._table, self.cdf)

    def pdf(self, x: Array) -> Array:
        return self._sharp_table.pdf(x)
