"""Rules for integrating over several germs. Nodes have one column for each germ."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.family import Family

Rule = tuple[Array, Array]


def tensor_rule(rules: Sequence[Rule]) -> Rule:
    grids = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    weights = functools.reduce(np.multiply.outer, (weights for _, weights in rules))
    return np.column_stack([grid.ravel() for grid in grids]), weights.ravel()


def sobol_rule(families: Sequence[Family], size: int, seed: int = 0) -> Rule:
    """Scrambled Sobol points, the same on every call; `size` is a power of two."""
    levels = qmc.Sobol(len(families), seed=seed).random(size) + 2.0**-31  # never exactly 0
    columns = [family.quantile(column) for family, column in zip(families, levels.T, strict=True)]
    return np.column_stack(columns), np.full(size, 1 / size)
