"""Random variables as polynomial chaos expansions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyocp.uncertainty import algebra, projection
from polyocp.uncertainty.algebra import Expansion
from polyocp.uncertainty.basis import Basis, Germ, label
from polyocp.uncertainty.checks import Array, check_terms, natural, real_array
from polyocp.uncertainty.conversion import expand, is_random
from polyocp.uncertainty.density.distribution import Distribution
from polyocp.uncertainty.family import Unknown
from polyocp.uncertainty.polynomials import Hermite

_PRINTED_TERMS = 12
_VALUES_AT_ONCE = 2**22


class PCE:
    """A random number or vector: Σ_j coefficients[..., j] · ψ_j, with the ψ_j orthonormal.

    PCEs that share germs are dependent, and arithmetic keeps track of that: z - z is 0.
    """

    # Makes numpy leave `array * pce` and `matrix @ pce` to the methods below.
    __array_ufunc__ = None

    def __init__(self, basis: Basis, coefficients: ArrayLike) -> None:
        if not isinstance(basis, Basis):
            raise TypeError(f"basis must be a Basis, got {basis!r:.80}")
        array = real_array(coefficients, "coefficients")
        if array.ndim not in (1, 2) or array.shape[-1] != len(basis) or not array.size:
            raise ValueError(
                f"coefficients must have shape ({len(basis)},) or (n, {len(basis)}), one column "
                f"for each term of the basis, got {array.shape}"
            )
        array.flags.writeable = False
        self._basis = basis
        self._coefficients = array

    @staticmethod
    def of(law: Any) -> PCE:
        """From a number, a law, a frozen scipy.stats law, or a list of independent components.

        Each entry of a list gets its own germs, even a PCE; `stack` keeps them.
        """
        return law if isinstance(law, PCE) else PCE(*expand(law))

    @staticmethod
    def from_coefficients(matrix: ArrayLike) -> PCE:
        """One row for each component, column 0 the mean, in an orthonormal basis left unnamed."""
        if isinstance(matrix, np.ndarray) and matrix.ndim:
            check_terms(matrix.shape[-1], len(np.atleast_2d(matrix)))
        array = real_array(matrix, "coefficients")
        if array.ndim not in (1, 2) or not array.size:
            raise ValueError(f"coefficients must be a vector or a matrix, got shape {array.shape}")
        check_terms(array.shape[-1])
        terms = tuple(((0, index),) for index in range(1, array.shape[-1]))
        return PCE(Basis((Germ(Unknown()),) if terms else (), ((), *terms)), array)

    @staticmethod
    def stack(components: Iterable[Any]) -> PCE:
        """A vector whose components keep their germs, and so their dependence."""
        parts = [expand(component) for component in components]
        if not parts:
            raise ValueError("expected at least one component, got none")
        basis, rows = algebra.align(parts)
        return PCE(basis, np.vstack(rows))

    @property
    def basis(self) -> Basis:
        return self._basis

    @property
    def coefficients(self) -> Array:
        """Shape (L,) for a scalar and (n, L) for a vector."""
        return self._coefficients

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @property
    def mean(self) -> Any:
        return self.coefficients.T[0].copy()

    @property
    def variance(self) -> Any:
        """Of each component."""
        return np.sum(self.coefficients[..., 1:] ** 2, axis=-1)

    @property
    def std(self) -> Any:
        return np.sqrt(self.variance)

    @property
    def covariance(self) -> Array:
        """Shape (n, n); (1, 1) for a scalar."""
        spread = np.atleast_2d(self.coefficients)[:, 1:]
        return spread @ spread.T

    @property
    def is_gaussian(self) -> bool | None:
        """Whether it is affine in normal germs, as a constant is; None if the basis is unnamed."""
        answer: bool | None = True
        for column in algebra.nonzero_columns(self.coefficients)[1:]:
            (position, index), *others = self.basis.terms[column]
            family = self.basis.germs[position].family
            if isinstance(family, Unknown) and not others:
                answer = None
            elif others or index > 1 or not isinstance(family, Hermite):
                return False
        return answer

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Shape (n,) for a scalar and (n, components) for a vector.

        With the same seed, PCEs on the same basis see the same outcomes.
        """
        generator = np.random.default_rng(rng)
        values = np.empty((natural(n, "n"), *self.shape))
        batch = max(1, _VALUES_AT_ONCE // len(self.basis))
        for start in range(0, len(values), batch):
            part = values[start : start + batch]
            part[:] = self.basis.sample(len(part), generator) @ self.coefficients.T
        return values

    def pdf(self, points: ArrayLike) -> Any:
        """The density of a scalar. For measured samples alone it is a kernel estimate."""
        return _at(points, self._distribution.pdf)

    def cdf(self, points: ArrayLike) -> Any:
        """P[Z ≤ point], for a scalar."""
        return _at(points, self._distribution.cdf)

    def quantile(self, levels: ArrayLike) -> Any:
        """The inverse of `cdf`."""
        array = real_array(levels, "levels")
        if ((array <= 0) | (array >= 1)).any():
            raise ValueError(f"levels must lie strictly between 0 and 1, got {levels!r:.80}")
        return _at(array, self._distribution.quantile)

    @cached_property
    def _distribution(self) -> Distribution:
        if self.shape not in [(), (1,)]:
            raise ValueError(
                f"this PCE has {len(self)} components; take one first, as in pce[0].pdf(points)"
            )
        return Distribution(self.basis, self.coefficients.ravel())

    def project(self, function: Callable[[Any], Any], degree: int) -> tuple[PCE, Any]:
        """Galerkin projection of function(self) on the polynomials up to a total degree.

        `function` maps one outcome, a number or a vector, to a number or a vector. Returns the
        PCE, on the same germs, and its truncation error √E[(function(self) − PCE)²].
        """
        expansion, error = projection.project(function, self._expand(), degree)
        return PCE(*expansion), error

    def _expand(self) -> Expansion:
        return self.basis, self.coefficients

    def _operand(self, other: Any) -> Expansion:
        if isinstance(other, list | tuple) and any(isinstance(entry, PCE) for entry in other):
            other = PCE.stack(other)
        basis, coefficients = expand(other)
        shapes = {self.shape, coefficients.shape[:-1]} - {(), (1,)}
        if len(shapes) > 1:
            raise ValueError(f"shapes {self.shape} and {coefficients.shape[:-1]} do not match")
        return basis, coefficients

    def __add__(self, other: Any) -> PCE:
        basis, (left, right) = algebra.align([self._expand(), self._operand(other)])
        return PCE(basis, left + right)

    def __mul__(self, other: Any) -> PCE:
        return PCE(*algebra.multiply(self._expand(), self._operand(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __pos__(self) -> PCE:
        return self

    def __neg__(self) -> PCE:
        return PCE(self.basis, 0.0 - self.coefficients)

    def __sub__(self, other: Any) -> PCE:
        return self + -PCE(*self._operand(other))

    def __rsub__(self, other: Any) -> PCE:
        return -self + other

    def __truediv__(self, other: Any) -> PCE:
        _, divisor = self._operand(other)
        if divisor[..., 1:].any():
            raise TypeError("dividing by a random variable gives no polynomial; use project()")
        if not divisor[..., 0].all():
            raise ZeroDivisionError("a PCE was divided by zero")
        return PCE(self.basis, self.coefficients / divisor[..., :1])

    def __pow__(self, exponent: int) -> PCE:
        whole = natural(exponent, "the exponent of a PCE (for any other, use project())")
        return PCE(*algebra.power(self._expand(), whole))

    def __rmatmul__(self, matrix: ArrayLike) -> PCE:
        array = real_array(matrix, "the matrix")
        rows = np.atleast_2d(self.coefficients)
        if array.ndim not in (1, 2) or array.shape[-1] != len(rows):
            raise ValueError(f"a matrix of shape {array.shape} cannot act on shape {self.shape}")
        return PCE(self.basis, array @ rows)

    def __matmul__(self, other: Any) -> PCE:
        if not is_random(other):
            return self.__rmatmul__(real_array(other, "the matrix").T)
        products = self * other
        return products.__rmatmul__(np.ones(products.shape or 1))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar PCE has no components")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> PCE:
        return PCE(self.basis, self.coefficients[np.arange(len(self))[index]])

    def __iter__(self) -> Iterator[PCE]:
        return (self[i] for i in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return PCE, self._expand()

    def __repr__(self) -> str:
        rows = [self._formula(row) for row in np.atleast_2d(self.coefficients)]
        return "PCE([" + ",\n     ".join(rows) + "])" if self.shape else f"PCE({rows[0]})"

    def _formula(self, row: Array) -> str:
        columns = algebra.nonzero_columns(row)[1:]
        text = f"{row[0]:.6g}"
        for j in columns[:_PRINTED_TERMS]:
            sign = "-" if row[j] < 0 else "+"
            text += f" {sign} {abs(row[j]):.6g}·{label(self.basis, self.basis.terms[j])}"
        hidden = len(columns) - _PRINTED_TERMS
        return f"{text} + … {hidden} more" if hidden > 0 else text


def _at(points: ArrayLike, function: Callable[[Array], Array]) -> Any:
    """In the shape of `points`, so a number for a number."""
    x = np.asarray(points, dtype=float)
    values = np.full(x.shape, np.nan)
    values[~np.isnan(x)] = function(x[~np.isnan(x)])
    return values[()]
