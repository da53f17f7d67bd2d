"""The factor γ with which mean + γσ ≤ bound holds one side's risk. See docs/risk.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from statistics import NormalDist

import numpy as np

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


@lru_cache(maxsize=4096)
def log_concave(risk: float, symmetric: bool = False) -> float:
    """The worst such law is an exponential cut to an interval, mirrored if it must be symmetric.

    Any other can be given a straight log-density through its value at the bound, with the same
    masses on both sides, and that moves them closer to the mean.
    """
    if symmetric and risk >= 0.5:
        return 0.0
    tail, steepest = (2 * risk if symmetric else risk), 40 - 2 * math.log(risk)
    rate = np.geomspace(1e-3, steepest, 4000)
    rate = rate if symmetric else np.append(rate, -rate)
    # For the density exp(−rate · x) on [0, 1], and last for a rate of zero.
    mean = np.append(1 / rate - 1 / np.expm1(rate), 1 / 2)
    variance = np.append(1 / rate**2 - (0.5 / np.sinh(rate / 2)) ** 2, 1 / 12)
    quantile = np.append(-np.log(tail + (1 - tail) * np.exp(-rate)) / rate, 1 - tail)
    about = (
        quantile / np.sqrt(variance + mean**2) if symmetric else (quantile - mean) / variance**0.5
    )
    return max(float(about.max()), 0.0) * (1 + 1e-5)  # the peak may lie between two rates


def tail_mean(factor: Callable[[float], float], risk: float) -> float:
    """A γ for the mean of the worst `risk` share, from one that holds for each quantile in it."""
    if factor is _gaussian:
        return _gaussian_cvar(risk)
    if factor in (_gaussian_cvar, _cantelli):
        return factor(risk)
    nodes, weights = np.polynomial.legendre.leggauss(64)
    shares = (nodes + 1) / 2  # their fourth powers tame the growth towards a risk of zero
    quantiles = [factor(risk * share**4) for share in shares]
    return min(float(2 * weights * shares**3 @ quantiles) * (1 + 1e-4), _cantelli(risk))


def with_ambiguity(gamma: np.ndarray, radius: float) -> np.ndarray:
    """The most that mean + γσ reaches within this Gelbrich distance of a whitened law."""
    return gamma + radius * np.sqrt(1 + gamma**2)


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
AUTO, CALIBRATED = "auto", "calibrated"
METHOD_NAMES = (*METHODS, AUTO, CALIBRATED)
