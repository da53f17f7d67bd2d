"""Families for the laws of scipy.stats that have no classical polynomials."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.polynomials import Polynomials

_MAX_ATOMS = 2**16


def parameters(law: Any) -> dict[str, Any]:
    """A frozen law's arguments by name, however they were passed."""
    shapes = (law.dist.shapes or "").replace(",", " ").split()
    return dict(zip([*shapes, "loc", "scale"], law.args, strict=False)) | law.kwds


def describe(law: Any) -> str:
    arguments = ", ".join(f"{key}={value}" for key, value in parameters(law).items())
    name = law.dist.name if is_built_in(law) else type(law.dist).__name__
    return f"{name}({arguments})"


def is_built_in(law: Any) -> bool:
    """Whether its name and arguments are enough to make it again."""
    return type(getattr(stats, law.dist.name, None)) is type(law.dist)


def moments(law: Any) -> tuple[float, float]:
    """The mean and the standard deviation, which must exist."""
    if np.isnan(law.support()).any():
        raise ValueError(f"{describe(law)} has invalid parameters")
    with warnings.catch_warnings(action="ignore"):
        mean, variance = (float(value) for value in law.stats("mv"))
        finite = np.isfinite(mean) and 0 <= variance < np.inf and not _diverges(law, mean, variance)
    if not finite:
        raise ValueError(f"{describe(law)} has no finite variance, so it has no PCE")
    return mean, float(np.sqrt(variance))


def _diverges(law: Any, mean: float, variance: float) -> bool:
    """For some heavy tails scipy returns a number all the same; Chebyshev's bound exposes it."""
    if isinstance(law.dist, stats.rv_discrete) or np.isfinite(law.support()).all():
        return False
    distance = np.sqrt(variance) * np.logspace(1, 6, 6)
    density = law.pdf(mean + distance) + law.pdf(mean - distance)
    # A tail that falls holds at least distance · density / 2 beyond half that distance.
    return bool(np.sum(distance**3 * density / 8 > variance) > 1)


def _stored(law: Any) -> dict[str, Any]:
    # Text carries infinite arguments, such as truncnorm's, which JSON has no number for.
    arguments = {
        key: np.asarray(value).tolist() if np.isfinite(value).all() else str(float(value))
        for key, value in parameters(law).items()
    }
    return {"family": "scipy", "name": law.dist.name, "parameters": arguments}


def _no_moment(law: Any, degree: int) -> ValueError:
    return ValueError(
        f"a PCE of degree {degree} in {describe(law)} needs its moment of order {2 * degree}, "
        "which is infinite or too far out in the tails to compute"
    )


class ScipyContinuous(Polynomials):
    """ξ follows the law itself. Degree 1 is exact; higher degrees come from quadrature."""

    symbol = "P"
    has_gauss_rule = False

    def __init__(self, law: Any) -> None:
        self._law = law
        self.mean, self.std = moments(law)

    @property
    def law(self) -> Any:
        return self._law

    @cached_property
    def _fine_rule(self) -> tuple[Array, Array]:
        return self.even_rule(6001, reach=30)

    def even_rule(self, points: int, reach: float) -> tuple[Array, Array]:
        with warnings.catch_warnings(action="ignore"):  # of far quantiles, which are dropped
            return super().even_rule(points, reach)

    def rule(self, points: int, degree: int) -> tuple[Array, Array]:
        # Gauss's rule would need high moments, which the law may not have.
        return self.even_rule(points, reach=min(np.sqrt(1.5 * points), 30))

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        a, b = np.zeros(degree), np.zeros(degree + 1)
        if degree > 1:
            nodes, weights = self._fine_rule
            vectors = np.sqrt(weights)[None]
            for n in range(degree):  # Lanczos
                new = (nodes - self.mean) * vectors[n]
                a[n] = self.mean + new @ vectors[n]
                for _ in range(2):
                    new = new - (vectors @ new) @ vectors
                b[n + 1] = np.linalg.norm(new)
                vectors = np.vstack([vectors, new / b[n + 1]])
                # A moment that exists gets next to nothing from the ends of the rule.
                if not np.sum(vectors[-1, :50] ** 2 + vectors[-1, -50:] ** 2) < 1e-7:
                    raise _no_moment(self.law, n + 1)
        a[:1], b[1:2] = self.mean, self.std
        return a, b

    def to_dict(self) -> dict[str, Any]:
        if is_built_in(self.law):
            return _stored(self.law)
        # A user's own class cannot be stored as data, so a fine histogram stands in for it.
        tail = special.ndtr(np.linspace(-6, -3, 200))
        levels = np.concatenate([tail, np.linspace(0, 1, 2001)[3:-3], 1 - tail[::-1]])
        edges, first = np.unique(self.quantile(levels), return_index=True)
        masses = np.diff(levels[first])
        return {"family": "histogram", "edges": edges.tolist(), "masses": masses.tolist()}


class ScipyDiscrete(Discrete):
    """The law's values, as far out as they carry probability."""

    def __init__(self, law: Any) -> None:
        self.law = law
        mean, std = moments(law)
        values, weights = _atoms(law, mean, std)
        points = (values[weights > 0, None] - mean) / std
        super().__init__(points, weights[weights > 0] / weights.sum())

    def _next_block(self) -> Array:
        block = super()._next_block()
        if np.isinf(self.law.support()).any() and len(block):
            far = np.abs(self.points[:, 0]) > 0.9 * np.abs(self.points).max()
            if self.weights[far] @ block[0, far] ** 2 > 1e-7:
                raise _no_moment(self.law, len(self._blocks))
        return block

    def to_dict(self) -> dict[str, Any]:
        return _stored(self.law) if is_built_in(self.law) else super().to_dict()


def _atoms(law: Any, mean: float, std: float) -> tuple[Array, Array]:
    shift = parameters(law).get("loc", 0)
    if hasattr(law.dist, "xk"):  # made from a table of values
        return law.dist.xk + shift, law.dist.pk
    if 16 * std > _MAX_ATOMS:
        values, counts = np.unique(
            law.ppf((np.arange(_MAX_ATOMS) + 0.5) / _MAX_ATOMS), return_counts=True
        )
        return values, counts / _MAX_ATOMS
    unshifted = {key: value for key, value in parameters(law).items() if key != "loc"}
    whole = np.round(mean - shift) + np.arange(-_MAX_ATOMS, _MAX_ATOMS + 1)
    weights = law.dist.pmf(whole, **unshifted)
    return whole + shift, np.where(weights > 1e-60, weights, 0)


def scipy_family(law: Any) -> ScipyContinuous | ScipyDiscrete:
    return ScipyDiscrete(law) if isinstance(law.dist, stats.rv_discrete) else ScipyContinuous(law)
