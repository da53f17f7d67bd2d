"""The parameters of a nonlinear plant. To the traced functions they are the last entries of w."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.discrete import Discrete
from polyocp.uncertainty.polynomials import Polynomials

# A law without an end on one side, such as a gamma law, ends this far short of the other.
_TAIL = 1e-12


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each is a number or a vector. Their entries are listed with the unknown ones first.

    The filter has a state for each unknown entry: its distance from the law's mean, in deviations.
    """

    known: Mapping[str, Array] = field(default_factory=dict)
    unknown: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # the shapes
    law: PCE | None = None  # of the unknown entries
    effect: Array | None = None  # of the filter's states for them on the next state, at x0

    def __bool__(self) -> bool:
        return bool(self.known or self.unknown)

    @property
    def count(self) -> int:
        """Of the unknown entries."""
        return 0 if self.law is None else len(self.law)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {**self.unknown, **{name: value.shape for name, value in self.known.items()}}

    @property
    def means(self) -> Array:
        """Of all entries."""
        unknown = np.zeros(0) if self.law is None else self.law.mean
        return np.concatenate([unknown, *map(np.ravel, self.known.values())])

    @property
    def deviations(self) -> Array:
        """Of the unknown entries."""
        return np.zeros(0) if self.law is None else self.law.std

    @property
    def factor(self) -> Array:
        """Of the covariance of the filter's states for them."""
        return (
            np.zeros((0, 0)) if self.law is None else (self.law.coefficients.T[1:] / self.law.std).T
        )

    @property
    def ranges(self) -> Array:
        """The least and the most of each unknown entry."""
        return np.array([_range(law) for law in (() if self.law is None else self.law)]).reshape(
            -1, 2
        )

    def named(self, entries: Any) -> dict[str, Any]:
        """The p that the user's functions read, from a vector of numbers or symbols."""
        p, first = {}, 0
        for name, shape in self.shapes.items():
            p[name] = entries[first : first + shape[0]] if shape else entries[first]
            first += math.prod(shape)
        return p

    def bind(self, name: str, function: Any, nw: int, reads_w: bool) -> Callable[..., Any]:
        """The user's f or h, as a function of x, u and the longer w."""
        own = ["x", "u", *["w"] * reads_w, *["p"] * bool(self)]
        _check_signature(name, function, own)

        def bound(x: Any, u: Any, w: Any) -> Any:
            if not self:
                return function(x, u, w) if reads_w else function(x, u)
            return function(x, u, *[w[:nw]] * reads_w, self.named(w[nw:]))

        return function if reads_w and not self else bound


NO_PARAMETERS = Parameters()


def read_parameters(given: Any) -> Parameters:
    """A law without any spread is a known number."""
    if given is None:
        return NO_PARAMETERS
    if not isinstance(given, Mapping) or not all(isinstance(n, str) and n for n in given):
        raise SpecError(f"parameters must be a dict of laws or numbers by name, not {given!r:.80}")
    known, unknown = {}, {}
    for name, value in given.items():
        try:
            law = PCE.of(value)
        except (TypeError, ValueError) as error:
            raise SpecError(f"parameters[{name!r}]: {error}") from None
        if not np.any(law.std):
            known[name] = fields.array(f"parameters[{name!r}]", law.mean)
        elif np.all(law.std):
            unknown[name] = law
        else:
            raise SpecError(
                f"parameters[{name!r}] has both known and unknown entries. Give each kind a name "
                "of its own."
            )
    joint = PCE.of(list(unknown.values())) if unknown else None
    fields.check_limit("parameters", 0 if joint is None else len(joint), "states")
    return Parameters(known, {name: law.shape for name, law in unknown.items()}, joint)


def _check_signature(name: str, function: Any, arguments: list[str]) -> None:
    expected = f"{name} must be a function of ({', '.join(arguments)})"
    if not callable(function):
        raise SpecError(f"{expected}, not {function!r:.80}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it is not written in Python
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        which = "has" if "p" in arguments else "has no"
        raise SpecError(
            f"{expected}, as the spec {which} parameters, but it takes {signature}"
        ) from None


def _range(law: PCE) -> Array:
    """Exact for a sum of the named laws. Any other is cut where its tails are negligible."""
    ends = np.full(2, law.mean)
    for term, weight in zip(law.basis.terms[1:], law.coefficients[1:], strict=True):
        if weight == 0:
            continue
        (position, degree), *others = term
        family = law.basis.germs[position].family
        if not isinstance(family, Polynomials | Discrete):
            return np.array([-np.inf, np.inf])
        if others or degree > 1:
            return np.asarray(law.quantile([1e-6, 1 - 1e-6]))
        ends += np.sort(weight * _ends_of_first_function(family))
    # Rounding must not take an estimate outside.
    inward = 8 * np.spacing(np.abs(ends[np.isfinite(ends)]).max(initial=abs(law.mean)))
    return ends + np.array([inward, -inward])


def _ends_of_first_function(family: Polynomials | Discrete) -> Array:
    if isinstance(family, Discrete):
        values = family.evaluate(np.arange(len(family.points), dtype=float), 2)[1]
        return np.array([values.min(), values.max()])
    germ, (centre, scale) = np.array(family.law.support(), float), family.recurrence(1)
    if np.isfinite(germ).sum() == 1:  # a model is seldom defined at such an end, as at no mass
        germ = np.where(np.isfinite(germ), family.quantile(np.array([_TAIL, 1 - _TAIL])), germ)
    return (germ - centre[0]) / scale[1]
