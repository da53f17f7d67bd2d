"""Orthonormal polynomials on finitely many points, such as measured samples."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.uncertainty.checks import MAX_COEFFICIENTS, Array
from polyocp.uncertainty.family import Family

_DEPENDENT = 1e-9


class Discrete(Family):
    """The germ is the number of a point.

    `points` has one column for each function of degree 1, so its columns are centred and
    orthonormal under `weights`. No weights means measured samples, each as likely as the next.
    """

    symbol = "D"

    def __init__(self, points: Array, weights: Array | None = None) -> None:
        self.points = points
        self.measured = weights is None
        self.weights = np.full(len(points), 1 / len(points)) if weights is None else weights
        # One block of functions, by their values at the points, for each degree so far.
        self._blocks = [np.ones((1, len(points))), points.T]

    def count(self, degree: int) -> int:
        while len(self._blocks) <= degree:
            self._blocks = [*self._blocks, self._next_block()]
        return sum(len(block) for block in self._blocks[: degree + 1])

    def degree(self, index: int) -> int:
        degree = 0
        while self.count(degree) <= index:
            if not len(self._blocks[degree]):
                raise ValueError(f"a law on {len(self.points)} points has no function {index}")
            degree += 1
        return degree

    def _next_block(self) -> Array:
        """Gram-Schmidt on coordinates times the last block; empty once the points are spanned."""
        known = np.vstack(self._blocks)
        start = len(known)
        candidates = self.points.shape[1] * len(self._blocks[-1])
        if (start + candidates) * len(self.points) > MAX_COEFFICIENTS:
            raise ValueError(f"degree {len(self._blocks)} is too high for samples of this size")
        for coordinate in self.points.T:
            for function in self._blocks[-1]:
                new = coordinate * function
                size = np.sqrt(self.weights @ new**2)
                for _ in range(2):
                    new = new - (known @ (self.weights * new)) @ known
                left = np.sqrt(self.weights @ new**2)
                if left > _DEPENDENT * max(size, 1):
                    known = np.vstack([known, new / left])
        return known[start:]

    def _functions(self, count: int) -> Array:
        degree = self.degree(count - 1)  # makes the blocks up to there
        return np.vstack(self._blocks[: degree + 1])[:count]

    def evaluate(self, germ: Array, count: int) -> Array:
        return self._functions(count)[:, np.asarray(germ).astype(np.intp)]

    def product(self, i: int, j: int) -> dict[int, float]:
        functions = self._functions(self.count(self.degree(i) + self.degree(j)))
        return dict(enumerate((functions @ (self.weights * functions[i] * functions[j])).tolist()))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.quantile(rng.random(n))

    def quantile(self, levels: Array) -> Array:
        return np.searchsorted(np.cumsum(self.weights)[:-1], levels, side="right").astype(float)

    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        return np.arange(len(self.points), dtype=float), self.weights

    def to_dict(self) -> dict[str, Any]:
        weights = None if self.measured else self.weights.tolist()
        return {"family": "discrete", "points": self.points.tolist(), "weights": weights}
