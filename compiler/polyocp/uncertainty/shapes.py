"""What holds for every weighted sum of independent random vectors, and what is known not to."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyocp.uncertainty import germ_shapes
from polyocp.uncertainty.algebra import nonzero_columns
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.germ_shapes import Trait
from polyocp.uncertainty.pce import PCE
from polyocp.uncertainty.scipy_families import ScipyContinuous
from polyocp.uncertainty.sources import Source, sources

# A density that is found numerically must miss a trait by this much to be known to lack it.
_CLEARLY = 5e-3
_QUADRATURE = 1 + 1e-5  # makes up for its error in a bound


@dataclass(frozen=True)
class _Part:
    """One source, and the orthonormal directions among its terms that a sum can take."""

    field: str
    source: Source
    directions: Array
    copies: int

    @cached_property
    def traits(self) -> Trait:
        source = self.source
        if source.is_unknown:
            return Trait.NONE
        if source.is_linear:
            return germ_shapes.traits(source.families[0])
        mirrored = [
            position
            for position, family in enumerate(source.families)
            if Trait.SYMMETRIC in germ_shapes.traits(family)
            and (not isinstance(family, Discrete) or self._degrees[:, position].max() == 1)
        ]
        # Mirroring some symmetric germs keeps the law. It may change the sign of every term.
        for chosen in (mirrored, *([position] for position in mirrored)):
            if (self._degrees[:, chosen].sum(axis=1) % 2).all():
                return Trait.SYMMETRIC
        return Trait.NONE

    @cached_property
    def _degrees(self) -> Array:
        """Of each term in each germ."""
        families, terms = self.source.families, self.source.basis.terms[1:]
        return np.array(
            [[f.degree(dict(t).get(g, 0)) for g, f in enumerate(families)] for t in terms]
        )

    @property
    def kurtosis(self) -> float:
        if len(self.directions) > 1 or not all(map(germ_shapes.is_exact, self.source.families)):
            return math.inf
        if self.source.is_linear and isinstance(family := self.source.families[0], ScipyContinuous):
            return family.kurtosis * _QUADRATURE
        try:
            square = self._along(self.directions[0]) ** 2
        except ValueError:  # there is no fourth moment
            return math.inf
        return float(1 + square.variance) * _QUADRATURE

    def _along(self, direction: Array) -> PCE:
        return PCE(self.source.basis, np.append(0, direction))

    def lacks(self, trait: Trait) -> bool:
        if trait in self.traits or self.source.is_unknown:
            return False
        if self.source.is_discrete and (trait == Trait.UNIMODAL or self.source.is_linear):
            return all(
                germ_shapes.is_listed(f) for f in self.source.families if isinstance(f, Discrete)
            )
        points = np.linspace(-4, 4, 65)
        for direction in self.directions:
            with warnings.catch_warnings(action="ignore"):
                levels = self._along(direction).cdf(points)
            masses = np.diff(levels)
            left, right = np.maximum.accumulate(masses), np.maximum.accumulate(masses[::-1])[::-1]
            dip, skew = np.minimum(left, right) - masses, np.abs(levels + levels[::-1] - 1)
            if (dip.sum() if trait == Trait.UNIMODAL else skew.max()) > _CLEARLY:
                return True
        return False


class Shape:
    """Of all sums Σ aᵢ·Vᵢ of independent draws Vᵢ, to which any Gaussian may be added.

    `draws` names each law, and says how often it is drawn. With `any_terms` the sums may weigh the
    terms of the laws' bases as they like. With `trusted`, laws that have two moments only are
    taken for Gaussian.
    """

    def __init__(
        self, draws: Sequence[tuple[str, PCE, int]], any_terms: bool = False, trusted: bool = False
    ) -> None:
        self._draws, self._any_terms, self._trusted = draws, any_terms, trusted

    @cached_property
    def _parts(self) -> list[_Part]:
        """Those that are not Gaussian."""
        return [part for draw in self._draws for part in self._split(*draw)]

    def _split(self, field: str, law: PCE, count: int) -> Iterator[_Part]:
        coefficients = np.atleast_2d(law.coefficients)
        for source in sources(law.basis, nonzero_columns(coefficients)[1:]):
            if source.is_gaussian or (self._trusted and source.is_unknown):
                continue
            width = source.columns.shape[1]
            if width == 1 or self._any_terms:
                yield _Part(field, source, np.eye(width), count * len(source.columns))
                continue
            for columns in source.columns:
                rows = coefficients[:, columns][coefficients[:, columns].any(axis=1)]
                rows = rows / np.abs(rows).max(axis=1, keepdims=True)
                _, values, directions = np.linalg.svd(rows, full_matrices=False)
                yield _Part(field, source, directions[values > 1e-14 * values[0]], count)

    @property
    def is_gaussian(self) -> bool:
        return not self._parts

    def has(self, trait: Trait) -> bool:
        if trait != Trait.UNIMODAL:
            return all(trait in part.traits for part in self._parts)
        # By Ibragimov's theorem, adding a log-concave law keeps any other unimodal.
        others = [part for part in self._parts if Trait.LOG_CONCAVE not in part.traits]
        kept = [Trait.SYMMETRIC | Trait.UNIMODAL, Trait.SELF_DECOMPOSABLE]
        kept += [Trait.UNIMODAL] * (sum(part.copies for part in others) == 1)
        return any(all(both in part.traits for part in others) for both in kept)

    def first_without(self, trait: Trait) -> str | None:
        """A law for which the trait is not proved."""
        return next((part.field for part in self._parts if trait not in part.traits), None)

    def known_to_lack(self, trait: Trait) -> str | None:
        """A law that is shown not to be symmetric, or not unimodal."""
        return next((part.field for part in self._parts if part.lacks(trait)), None)

    @cached_property
    def kurtosis(self) -> float:
        """A sum's is at most the largest of its parts', or else a Gaussian's."""
        return max([3.0, *(part.kurtosis for part in self._parts)])

    @cached_property
    def sub_gaussian_scale(self) -> float:
        scales = (
            germ_shapes.sub_gaussian_scale(source.families[0])
            if not source.is_unknown and source.is_linear
            else math.inf
            for source in (part.source for part in self._parts)
        )
        return max([1.0, *scales])

    @property
    def is_intricate(self) -> bool:
        """Whether some source's law must be found anew for each sum, or mixes germs."""
        return any(len(p.directions) > 1 or len(p.source.families) > 1 for p in self._parts)

    @property
    def unknown(self) -> str | None:
        """A law of which only two moments are known."""
        return next((part.field for part in self._parts if part.source.is_unknown), None)

    @property
    def fewest_samples(self) -> tuple[int, str] | None:
        """Of the measured laws, with that law's name."""
        counts = ((part.source.samples, part.field) for part in self._parts)
        return min((count for count in counts if count[0]), default=None)
