"""What a `Solution` asks of polyocp when it needs more than means and covariances.

Generated packages call these three functions by name, so they must keep working in every release.
`bases` has one entry for each block of the joint basis, X(0), W(0), …, W(N−1): the data of
`Basis.to_dict`, or a number of standard normal terms.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polyocp.uncertainty import PCE, Basis
from polyocp.uncertainty.basis import Germ
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.family import UnknownLawError

Bases = Sequence[dict[str, Any] | int]

# A solver meets a bound to about this share of the constraint's size.
_SOLVER_ACCURACY = 1e-6


def pce(bases: Bases, coefficients: ArrayLike, key: str) -> PCE:
    """Coefficients on the joint basis. Calls with equal `bases` and `key` share their germs."""
    return PCE(_joint_basis(bases, key), coefficients)


def sample_terms(bases: Bases, n: int, rng: np.random.Generator | int | None = None) -> Array:
    """The joint basis at n random outcomes, shape (n, L)."""
    return _joint_basis(bases).sample(n, rng)


def violation(bases: Bases, coefficients: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """P[Z < lower or Z > upper] for each row Z of one constraint; NaN if its law is unknown."""
    basis = _joint_basis(bases)
    rows = np.asarray(coefficients, dtype=float)
    bounds = np.stack([np.broadcast_to(side, rows.shape[:-1]) for side in (lower, upper)], axis=-1)
    # An input that rests on its bound is there only to the solver's accuracy, and violates nothing.
    size = np.maximum(_finite_sizes(rows).max(initial=0), _finite_sizes(bounds))
    bounds = bounds + _SOLVER_ACCURACY * size * [-1, 1]
    probabilities = np.full(rows.shape[:-1], np.nan)
    for index in np.ndindex(probabilities.shape):
        if np.isfinite(rows[index]).all():
            probabilities[index] = _outside(PCE(basis, rows[index]), *bounds[index])
    return probabilities


def _finite_sizes(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0)


def _outside(variable: PCE, lower: float, upper: float) -> float:
    room = min(variable.mean - lower, upper - variable.mean)
    if room >= 1e5 * variable.std:  # Chebyshev leaves no more than 1e-10, whatever the law
        return 0.0
    try:
        below, within = variable.cdf([lower, upper])
    except UnknownLawError:
        return np.nan
    return below + (1 - within)


def _joint_basis(bases: Bases, key: str = "") -> Basis:
    distinct = {id(block): block for block in bases}
    texts = {place: json.dumps(block, sort_keys=True) for place, block in distinct.items()}
    return _from_texts(tuple(texts[id(block)] for block in bases), key)


@lru_cache(maxsize=8)
def _from_texts(texts: tuple[str, ...], key: str) -> Basis:
    blocks = {text: _block(json.loads(text)) for text in set(texts)}
    joint = Basis.independent_union([blocks[text] for text in texts])
    # A germ is named by the problem, its block and its place there, the same in every process.
    digests = {text: hashlib.sha256((key + text).encode()).hexdigest() for text in blocks}
    germs = [
        Germ(germ.family, f"{digests[text]}/{step}/{place}")
        for step, text in enumerate(texts)
        for place, germ in enumerate(blocks[text].germs)
    ]
    return Basis(tuple(germs), joint.terms)


def _block(stored: dict[str, Any] | int) -> Basis:
    if isinstance(stored, int):
        return Basis.independent_union([Basis.hermite(1)] * stored)
    return Basis.from_dict(stored)
