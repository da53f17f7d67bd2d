"""The factor γ with which mean + γσ ≤ bound holds one side's risk. See docs/risk.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist

_NORMAL = NormalDist()


def _cantelli(risk: float) -> float:
    return math.sqrt((1 - risk) / risk)


def _gaussian(risk: float) -> float:
    return -_NORMAL.inv_cdf(risk)


def _symmetric(risk: float) -> float:
    return math.sqrt(1 / (2 * risk))


def _unimodal(risk: float) -> float:
    """The one-sided Vysochanskij-Petunin inequality."""
    return math.sqrt(4 / (9 * risk) - 1 if risk <= 1 / 6 else 3 * (1 - risk) / (1 + 3 * risk))


def _symmetric_unimodal(risk: float) -> float:
    """Gauss's inequality."""
    return math.sqrt(2 / (9 * risk)) if risk <= 1 / 6 else math.sqrt(3) * max(1 - 2 * risk, 0)


def _gaussian_cvar(risk: float) -> float:
    return _NORMAL.pdf(_gaussian(risk)) / risk


METHODS: dict[str, Callable[[float], float]] = {
    "cantelli": _cantelli,
    "gaussian": _gaussian,
    "symmetric": _symmetric,
    "unimodal": _unimodal,
    "symmetric_unimodal": _symmetric_unimodal,
    "gaussian_cvar": _gaussian_cvar,
    "worst_case_cvar": _cantelli,  # one two-point law is the worst for both
}
NEED_GAUSSIAN_LAWS = ("gaussian", "gaussian_cvar")
