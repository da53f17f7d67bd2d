"""Surveys a continuous law by adaptive quadrature, and tabulates its distribution function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import special

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.survey import Function, Survey, most_complete, peaks, remainder

Support = tuple[float, float]

_NODES, _WEIGHTS = special.roots_legendre(10)
_BANDS = 4.0 ** np.arange(-20, 51)  # distances from a centre, in units of its scale
_MAX_CELLS = 20_000
_MAX_SCORE = 38.0
_FINER = 6  # pieces of each cell


def survey_density(
    pdf: Function, cdf: Function | None, support: Support, centre: float, scale: float, scan: bool
) -> Survey:
    """`centre` and `scale` are a guess. `cdf`, if there is one, leads to mass that hides;
    failing that, `scan` looks for it at millions of points."""
    attempts = _attempts(pdf, cdf, support, centre, scale)
    return most_complete(attempts if scan else islice(attempts, 1 if cdf is None else 2))


def _attempts(
    pdf: Function, cdf: Function | None, support: Support, centre: float, scale: float
) -> Iterator[Survey]:
    around = scale * np.concatenate([-_BANDS, [0], _BANDS])
    seeds = centre + around
    yield (first := _integrate(pdf, None, support, seeds))
    if cdf is not None:
        yield _integrate(pdf, cdf, support, np.append(seeds, first.edges))
    for step in (1e-3, 2e-5):
        distances = scale * np.exp(np.arange(-14, 28, step))
        scan = centre + np.concatenate([-distances[::-1], distances])
        if np.isfinite(support).all():
            scan = np.linspace(*support, len(scan))
        found = peaks(scan, pdf(scan), most=50)[:, None]
        near = np.abs(found - centre) * step * 2.0 ** np.arange(-6, 16)
        yield _integrate(pdf, None, support, np.append(seeds, [found - near, found + near]))


def _gauss(pdf: Function, left: Array, right: Array) -> tuple[Array, Array]:
    half = (right - left)[:, None] / 2
    points = left[:, None] + half * (1 + _NODES)
    return points, half * _WEIGHTS * pdf(points)


def _integrate(pdf: Function, cdf: Function | None, support: Support, seeds: Array) -> Survey:
    low, high = np.clip(support, seeds.min(), seeds.max())
    # A density may be infinite at an end, which no rule resolves: its last sliver is extrapolated.
    slivers = {
        side: side * min(max(1e-9 * abs(end), 1e-40), 1e-6 * (high - low))
        for side, end in ((1, support[0]), (-1, support[1]))
        if np.isfinite(end)
    }
    ends = {1: low, -1: high}
    for side, sliver in slivers.items():
        seeds = np.append(seeds, ends[side] + sliver * 16.0 ** np.arange(45))
    inner = low + slivers.get(1, 0), high + slivers.get(-1, 0)
    edges, points, masses = _refine(pdf, cdf, np.unique(np.clip(seeds, *inner)))
    for side, sliver in slivers.items():
        bands = np.sort(ends[side] + sliver * np.array([[2, 4], [1, 2]]))
        mass = remainder(*_gauss(pdf, *bands.T)[1].sum(axis=1))
        if cdf is not None:
            mass = np.ptp(cdf(ends[side] + np.array([0, sliver])))
        place = 0 if side == 1 else len(points)
        points = np.insert(points, place, ends[side] + sliver / 2)
        masses = np.insert(masses, place, mass if mass < 1 else 0)
    survey = Survey(edges, points, masses)
    beyond = 0.0
    for side in {1, -1} - slivers.keys():
        at, held = _gauss(pdf, *np.sort(ends[side] * np.array([[1 / 4, 1 / 2], [1 / 2, 1]])).T)
        beyond += remainder(*(held * at**2).sum(axis=1))
    return replace(survey, beyond=beyond)


def _refine(pdf: Function, cdf: Function | None, edges: Array) -> tuple[Array, Array, Array]:
    """Splits each cell until its parts add up to it, in mass and in variance."""
    left, right = edges[:-1], edges[1:]
    whole = _gauss(pdf, left, right)[1].sum(axis=1)
    starts, points, masses = [], np.empty(0), np.empty(0)
    tolerance = 1e-11
    while len(left):
        # Off centre, or a jump near the middle would look the same to the whole and its parts.
        cut = left + 0.45 * (right - left)
        starts_and_ends = np.append(left, cut), np.append(cut, right)
        at, mass = _gauss(pdf, *starts_and_ends)
        parts = mass.sum(axis=1)
        found = parts.reshape(2, -1).sum(axis=0)
        error = np.abs(found - whole) + _unseen_jumps(pdf, *starts_and_ends).reshape(2, -1).sum(0)
        so_far = Survey(edges, np.append(points, at), np.append(masses, mass))
        leverage = np.nan_to_num((cut - so_far.mean) ** 2 / so_far.variance)
        rough = (error * (1 + leverage) > 1e-13) & (error > tolerance * found)
        tiny = right - left <= 1e-14 * np.abs(cut) + 1e-60
        if cdf is not None:
            expected = cdf(right) - cdf(left)
            rough |= np.abs(expected - found) > 1e-11 + tolerance * found
            singular = np.tile(tiny & rough, 2)
            mass[singular] = np.tile(expected, 2)[singular, None] / (2 * len(_NODES))
        rough &= ~tiny & (len(points) // len(_NODES) + 4 * len(left) < _MAX_CELLS)
        tolerance = min(4 * tolerance, 1e-6)  # what splitting does not cure is noise
        again = np.tile(rough, 2)
        starts.append(starts_and_ends[0][~again])
        points, masses = np.append(points, at[~again]), np.append(masses, mass[~again])
        left, right, whole = starts_and_ends[0][again], starts_and_ends[1][again], parts[again]
    order = np.argsort(points)
    return np.unique(np.concatenate([*starts, edges[-1:]])), points[order], masses[order]


def _unseen_jumps(pdf: Function, left: Array, right: Array) -> Array:
    """The mass at stake where the density jumps between a cell's end and its outermost node."""
    margin = (right - left) * (1 + _NODES[0]) / 2
    steps = margin[:, None] * [1e-6, 1, 2]
    heights = pdf(np.stack([left[:, None] + steps, right[:, None] - steps]))
    outer, inner = np.abs(np.diff(heights)).T
    return margin * np.where(outer > 100 * inner + 1e-3 * heights.max(axis=2).T, outer, 0).sum(1)


def finer_rule(pdf: Function, survey: Survey) -> tuple[Array, Array]:
    """Rising nodes and their weights, for high moments. Those need more of the tails."""
    grid = np.linspace(survey.edges[:-1], survey.edges[1:], _FINER + 1)
    points, masses = _gauss(pdf, grid[:-1].T.ravel(), grid[1:].T.ravel())
    cells = len(survey.edges) - 1
    own = np.searchsorted(survey.edges, survey.points) - 1
    is_inside = (own >= 0) & (own < cells)
    # Where the density is singular, the survey has found the mass by other means.
    found = np.bincount(own[is_inside], survey.masses[is_inside], cells)
    is_smooth = np.abs(masses.reshape(cells, -1).sum(axis=1) - found) < 1e-11
    kept = ~(is_inside & is_smooth[np.clip(own, 0, cells - 1)])
    nodes = np.append(points.reshape(cells, -1)[is_smooth], survey.points[kept])
    weights = np.append(masses.reshape(cells, -1)[is_smooth], survey.masses[kept])
    order = np.argsort(nodes)
    order = order[weights[order] > 0]
    return nodes[order], weights[order] / weights.sum()


class TabulatedLaw:
    """Stands in for a frozen law whose cdf and quantiles scipy would have to search for."""

    def __init__(self, pdf: Function, support: Support, survey: Survey) -> None:
        self.pdf, self._support = pdf, support
        held = np.unique(np.searchsorted(survey.edges, survey.points[survey.masses > 1e-200]))
        held = held[(held > 0) & (held < len(survey.edges))]
        pieces = int(np.clip(50_000 // len(held), 4, 512))
        grid = np.unique(np.linspace(survey.edges[held - 1], survey.edges[held], pieces + 1))
        half = np.diff(grid)[:, None] / 2
        fine = (half * pdf(grid[:-1, None] + half * (1 + np.array([-1, 1]) / 3**0.5))).sum(axis=1)
        # Each of the survey's cells keeps its mass, which is right also where the pdf is infinite.
        cells = len(survey.edges) - 1
        cell, own = (
            np.clip(np.searchsorted(survey.edges, at, side="right") - 1, 0, cells - 1)
            for at in (grid[:-1], survey.points)
        )
        rough = np.maximum(np.bincount(cell, fine, cells), 1e-300)
        fine = fine / rough[cell] * np.bincount(own, survey.masses, cells)[cell]
        fine /= fine.sum()
        below, above = np.append(0, np.cumsum(fine)), np.append(np.cumsum(fine[::-1])[::-1], 0)
        # The normal score keeps the digits of both tails.
        scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
        self.grid = grid
        self._scores = np.maximum.accumulate(np.clip(scores, -_MAX_SCORE, _MAX_SCORE))

    def support(self) -> Support:
        return self._support

    def cdf(self, x: Array) -> Array:
        return special.ndtr(np.interp(x, self.grid, self._scores))

    def ppf(self, levels: Array) -> Array:
        return np.interp(special.ndtri(levels), self._scores, self.grid)

    def isf(self, levels: Array) -> Array:
        return np.interp(-special.ndtri(levels), self._scores, self.grid)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return np.interp(random_state.standard_normal(size), self._scores, self.grid)
