"""One path of a transfer function, with time counted in samples so that its unit has no say."""

from __future__ import annotations

import functools
import math
from fractions import Fraction as Exact
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.uncertainty.checks import Array

Complex = NDArray[np.complex128]

EPSILON = float(np.finfo(float).eps)
# Integrators that rounding has moved leave coefficients below this. Slow lags leave far more.
_RESIDUE = 1e-12


class Fraction(NamedTuple):
    """Both parts are products of polynomials in s·dt, or in z. Those below start with a 1."""

    top: list[Any]
    bottom: list[Any]

    def at(self, points: Complex) -> tuple[Complex, Array]:
        """Its values, and how far the rounding of the coefficients leaves them open."""
        top, top_terms = _product(self.top, points)
        bottom, bottom_terms = _product(self.bottom, points)
        values = top / bottom
        return values, EPSILON * (top_terms + np.abs(values) * bottom_terms) / np.abs(bottom)

    def poles(self, continuous: bool) -> Complex:
        """Integrators come out exact, so that those of two paths are equal."""
        roots = (_roots(factor, continuous) for factor in self.bottom)
        return np.concatenate([np.zeros(0, complex), *roots])


def degree(factors: list[Any]) -> int:
    return sum(len(factor) - 1 for factor in factors)


def is_transfer_function(system: Any) -> bool:
    return hasattr(system, "dt") and (hasattr(system, "den") or hasattr(system, "gain"))


def fractions_of(system: Any, unit: float) -> list[list[Fraction]]:
    """By output and input. `unit` is the sample time of a continuous system, and else 1."""
    if hasattr(system, "isctime"):  # python-control
        rows = zip(system.num, system.den, strict=True)
        return [[_of_coefficients(*pair, unit) for pair in zip(*row, strict=True)] for row in rows]
    if hasattr(system, "den"):
        return [[_of_coefficients(top, system.den, unit)] for top in np.atleast_2d(system.num)]
    # scipy's own conversion to coefficients drops the small ones.
    zeros = np.atleast_2d(system.zeros)
    gains = np.broadcast_to(fields.array("system.gain", system.gain).ravel(), len(zeros))
    bottom = _factors("poles", system.poles * unit)
    return [
        [
            Fraction(
                [[gain * unit ** (len(system.poles) - len(own))], *_factors("zeros", own * unit)],
                bottom,
            )
        ]
        for own, gain in zip(zeros, gains, strict=True)
    ]


def _of_coefficients(top: Any, bottom: Any, unit: float) -> Fraction:
    top, bottom = (np.trim_zeros(fields.array("system", p).ravel(), "f") for p in (top, bottom))
    if not len(bottom):
        raise SpecError("system has a denominator of zero")
    top = top if len(top) else np.zeros(1)
    top, bottom = (
        p / bottom[0] * unit ** np.arange(len(bottom) - len(p), len(bottom), dtype=float)
        for p in (top, bottom)
    )
    return Fraction([top], [bottom])


def _factors(name: str, roots: Any) -> list[Any]:
    """One of degree 1 for each root, with complex ones in exact pairs."""
    real, imaginary = fields.array(f"system.{name}", [np.real(roots), np.imag(roots)])
    roots = real + 1j * np.where(np.abs(imaginary) > _RESIDUE * np.abs(real), imaginary, 0)
    above = roots[roots.imag > 0]
    pairs = np.poly(above), np.poly(roots[roots.imag < 0].conj())
    if np.shape(pairs[0]) != np.shape(pairs[1]) or not np.allclose(*pairs, rtol=1e-6, atol=0):
        raise SpecError(f"system has complex {name} without their conjugates, so it is not real")
    return [[1, -root] for root in [*roots[roots.imag == 0].real, *above, *above.conj()]]


def _product(factors: list[Any], points: Complex) -> tuple[Complex, Array]:
    """With the size of the terms that each value is summed from."""

    def times(left: Any, factor: Any) -> Any:
        value, terms = np.polyval(factor, points), np.polyval(np.abs(factor), np.abs(points))
        return left[0] * value, left[1] * np.abs(value) + np.abs(left[0]) * terms

    return functools.reduce(times, factors, (np.ones_like(points), np.zeros(len(points))))


def _roots(polynomial: Any, continuous: bool) -> Complex:
    if len(polynomial) == 2:
        root, rest = -polynomial[1], 0 if continuous else 1
        return np.array([rest if abs(root - rest) <= _RESIDUE else root], complex)
    count, others = (_integrators_in_s if continuous else _integrators_in_z)(polynomial)
    return np.concatenate([np.full(count, 0 if continuous else 1, complex), others])


def _integrators_in_s(polynomial: Array) -> tuple[int, Complex]:
    """How many roots are at 0, and the others."""
    roots = np.roots(polynomial).astype(complex)
    roots = roots[np.argsort(np.abs(roots), kind="stable")]
    counts = range(1, len(roots) + 1)
    count = max((n for n in counts if np.abs(np.poly(roots[:n])[1:]).max() <= _RESIDUE), default=0)
    return count, roots[count:]


def _integrators_in_z(polynomial: Array) -> tuple[int, Complex]:
    """How many roots are at 1, and the others. Dividing by z − 1 is a running sum."""
    whole = np.trim_zeros(polynomial, "b")
    left, terms = np.array([Exact(entry) for entry in whole]), np.abs(whole)
    while len(left) > 1 and abs(left.sum()) <= math.sqrt(len(whole)) * 4 * EPSILON * terms.sum():
        left, terms = np.cumsum(left)[:-1], np.cumsum(terms)[:-1]
    others = np.pad(np.roots(left.astype(float)), (0, len(polynomial) - len(whole)))
    return len(whole) - len(left), others.astype(complex)
