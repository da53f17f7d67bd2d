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
    values = _apply(function, source.evaluate(nodes) @ coefficients.T)
    root = np.sqrt(weights)
    design = basis.evaluate(nodes)
    design *= root[:, None]
    target = (values.T * root).T
    # The Gram matrix is the identity under an exact rule. Solving with it makes up for any other.
    solution = np.linalg.lstsq(design.T @ design, design.T @ target)[0]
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


def _apply(function: Callable[[Any], Any], points: Array) -> Array:
    """One row for each point. The function gets one point at a time, so any function will do."""
    with np.errstate(all="ignore"):
        values = [function(point) for point in points]
    array = real_array(values, "the function's values, wherever the PCE can lie,")
    if array.ndim > 2:
        raise ValueError(f"the function must return a number or a vector, got {array.shape[1:]}")
    return array
