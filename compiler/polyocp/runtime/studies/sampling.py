"""Draws disturbances and sensor noise from the spec's law."""

from __future__ import annotations

from typing import Any

import numpy as np


def draw(
    field: str,
    basis: dict[str, Any],
    samplers: list[dict[str, Any]] | None,
    coefficients: np.ndarray,
    count: int,
    seed: Any,
) -> np.ndarray:
    """Shape (count, nw). The classical germs have `samplers`, and other laws need polyocp."""
    rng = np.random.default_rng(seed)
    if samplers is None:
        return _draw_by_polyocp(field, basis, coefficients, count, rng)
    polynomials = [_polynomials(count, rng, **sampler) for sampler in samplers]
    w = np.zeros((count, len(coefficients)))
    for term, column in zip(basis["terms"], coefficients.T, strict=True):
        values = np.prod([polynomials[germ][degree] for germ, degree in term], axis=0)
        w += np.multiply.outer(values, column)
    return w


def _polynomials(
    count: int,
    rng: np.random.Generator,
    method: str,
    arguments: list[float],
    a: list[float],
    b: list[float],
) -> list[np.ndarray]:
    germ, values = getattr(rng, method)(*arguments, size=count), [np.zeros(count), np.ones(count)]
    for n, centre in enumerate(a):
        values.append(((germ - centre) * values[-1] - b[n] * values[-2]) / b[n + 1])
    return values[1:]


def _draw_by_polyocp(
    field: str,
    basis: dict[str, Any],
    coefficients: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    keyword = "disturbances" if field == "w" else "sensor_noise"
    otherwise = f"pass `{keyword}`, an array of shape (runs, steps, {len(coefficients)})"
    if field == "parameters":
        otherwise = "pass `parameters`, with a value of each for each run"
    try:
        from polyocp.uncertainty import PCE, Basis
    except ImportError:
        raise ImportError(
            f"Drawing from this law needs polyocp. Install it, or {otherwise}."
        ) from None
    try:
        return PCE(Basis.from_dict(basis), coefficients).sample(count, rng=rng)
    except ValueError as error:
        raise ValueError(f"{field} cannot be drawn: {error}. Or {otherwise}.") from None
