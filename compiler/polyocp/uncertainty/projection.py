"""Galerkin projection of a function of a PCE onto polynomials of its germs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from polyocp.uncertainty.algebra import Expansion, without_unused_germs
from polyocp.uncertainty.basis import Basis, graded
from polyocp.uncertainty.checks import Array, real_array
from polyocp.uncertainty.quadrature import Rule, sobol_rule, tensor_rule

_MAX_TERMS = 5000
_MAX_NODES = 2**17
_MAX_VALUES = 2**26


def project(
    function: Callable[[Any], Any], argument: Expansion, degree: int
) -> tuple[Expansion, Any]:
    """The best approximation in mean square, and the root of the mean square that it misses."""
    source, coefficients = without_unused_germs(*argument)
    basis = graded(source.germs, degree)
    if len(basis) > _MAX_TERMS:
        raise ValueError(
            f"degree {degree} in {len(basis.germs)} germs is a basis of {len(basis):,} terms, "
            f"above the limit of {_MAX_TERMS:,} for a projection"
        )
    nodes, weights = _rule(basis, int(degree), widest=max(len(basis), len(source)))
    values = _apply(function, source.evaluate(nodes) @ coefficients.T, weights)
    root = np.sqrt(weights)
    design = basis.evaluate(nodes)
    design *= root[:, None]
    target = (values.T * root).T
    _check_tails(target, weights)
    # The Gram matrix is the identity under an exact rule. Solving with it makes up for any other.
    solution: Any = np.linalg.lstsq(design.T @ design, design.T @ target)[0]
    return (basis, solution.T), np.linalg.norm(target - design @ solution, axis=0)


def _rule(basis: Basis, degree: int, widest: int) -> Rule:
    families = [germ.family for germ in basis.germs]
    if not families:
        return np.empty((1, 0)), np.ones(1)
    budget = min(_MAX_NODES, _MAX_VALUES // widest)
    points = min(int(budget ** (1 / len(families))), 2**15)
    # With fewer, the rule would see no error where there is one.
    if points >= degree + 3:
        rules = [family.rule(points, degree) for family in families]
        sizes = [len(weights) for _, weights in rules]
        resolved = points > 100 or all(family.has_gauss_rule for family in families)
        if len(rules) == 1 or (resolved and math.prod(sizes) <= budget):
            return tensor_rule(rules)
    return sobol_rule(families, 2 ** int(math.log2(budget)))


def _apply(function: Callable[[Any], Any], points: Array, weights: Array) -> Array:
    """One row for each point. The function gets one point at a time, so any function will do."""
    # The remotest points round onto the edge of the support or overflow, so they may fail.
    remote = weights < 1e-10 / len(weights)
    results: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for row, point in enumerate(points):
            try:
                value = function(point)
            except (ValueError, ArithmeticError):
                if not remote[row]:
                    raise
            else:
                if not remote[row] or np.isfinite(value).all():
                    results[row] = value
    found = real_array(list(results.values()), "the function's values, wherever the PCE can lie,")
    if found.ndim > 2:
        raise ValueError(f"the function must return a number or a vector, got {found.shape[1:]}")
    values = np.zeros((len(points), *found.shape[1:]))
    values[list(results)] = found
    return values


def _check_tails(weighted: Array, weights: Array) -> None:
    """A mean square that exists gets next to nothing from the outermost nodes."""
    sizes = np.abs(weighted).reshape(len(weights), -1).max(axis=1)
    lightest = weights[sizes > 0].min(initial=1)
    if lightest < 1e-15 and sizes[weights <= 10 * lightest].max() > 1e-2 * sizes.max():
        raise ValueError("the function grows too fast in the tails to have a computable variance")
