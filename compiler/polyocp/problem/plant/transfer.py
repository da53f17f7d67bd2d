"""Realises transfer functions as states, with a dead time for each path.

Each path is a chain of lags whose first state is its output. So the layout of the states, and C,
follow from the orders alone, and new numbers change only A and B. Paths share nothing but the poles
that do not die out: no sensor could tell two copies of those apart.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from polyocp.problem import fields
from polyocp.problem.fields import SpecError
from polyocp.problem.plant.fractions import Complex, Fraction, degree
from polyocp.problem.plant.subspaces import span
from polyocp.uncertainty.checks import Array

# Per sample: a pole that decays by less is persistent, and two that differ by less are one.
_NO_DECAY, _SAME_POLE = 1e-7, 1e-9
# Of the response: the error that a realisation may have, and what rounding may leave open.
_ACCURACY, _UNDETERMINED = 1e-6, 1e-3


class Realisation(NamedTuple):
    """Column i of B and D is driven by the system's input `channels[i][0]`, that much later.

    A and B count time in samples. `persistent` marks the states of a transfer function whose poles
    are on or beyond the stability boundary. They drive no others.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    channels: list[tuple[int, float]]
    dead_times: Array  # from each of the system's inputs to each state, in its unit of time
    persistent: tuple[bool, ...] = ()
    outputs: tuple[int, ...] = ()  # to which each state of a transfer function belongs


class _Part(NamedTuple):
    """A path, or all paths to one output."""

    A: Array
    B: Array
    C: Array  # one row
    D: Array
    persistent: NDArray[np.bool_]


def realise(
    fractions: list[list[Fraction]], delays: Array, continuous: bool, horizon: int
) -> Realisation:
    paths = {(i, j): path for i, row in enumerate(fractions) for j, path in enumerate(row)}
    paths = {at: path for at, path in paths.items() if degree(path.bottom) or np.any(path.top[0])}
    fields.check_limit("system", sum(degree(path.bottom) for path in paths.values()), "states")
    channels = sorted({(j, float(delays[i, j])) for i, j in paths})
    parts = []
    for i, row in enumerate(fractions):
        own = {j: channels.index((j, delays[i, j])) for j in range(len(row)) if (i, j) in paths}
        for j in own:
            if degree(row[j].top) > degree(row[j].bottom):
                raise SpecError(
                    f"system has more zeros than poles from input {j} to output {i}, so it would "
                    "foresee its input"
                )
        chains = [_chain(row[j], continuous) for j in own]
        parts.append(_joined(chains, np.eye(len(channels))[list(own.values())]))
        for j, channel in own.items():
            name = f"from input {j} to output {i}"
            _check(parts[-1], channel, row[j], continuous, horizon, name)
    outputs = [i for i, part in enumerate(parts) for _ in part.A]
    is_path = [[(i, j) in paths for j in range(len(row))] for i, row in enumerate(fractions)]
    return Realisation(
        A=linalg.block_diag(*(part.A for part in parts)),
        B=np.vstack([part.B for part in parts]),
        C=linalg.block_diag(*(part.C for part in parts)),
        D=np.vstack([part.D for part in parts]),
        channels=channels,
        dead_times=(delays * is_path)[outputs],
        persistent=tuple(bool(flag) for part in parts for flag in part.persistent),
        outputs=tuple(outputs),
    )


def _chain(path: Fraction, continuous: bool) -> _Part:
    """The persistent poles come first, then the others from fast to slow.

    Each lag has a gain of 1, so all states have the output's unit and about its size. The numerator
    lies in B alone: the last state reaches the first by 1/d(s), and so n(A) times it by n(s)/d(s).
    """
    poles = path.poles(continuous)
    poles = poles[poles.imag >= 0]
    speeds = np.abs(poles if continuous else poles - 1)
    persistent = (poles.real if continuous else np.abs(poles) - 1) > -_NO_DECAY
    order = np.lexsort((-speeds, ~persistent))
    order = np.repeat(order, 1 + (poles.imag[order] > 0))  # a complex pair takes two states
    links = np.where(persistent & (poles.imag == 0), np.maximum(speeds, 1), speeds)[order]
    A = np.diag(poles.real[order]) + links[:, None] * np.eye(len(order), k=1)
    for k in np.flatnonzero(order[1:] == order[:-1]):
        A[k + 1, k] = -(poles.imag[order[k]] ** 2) / links[k]

    first = np.eye(1, len(A))
    B = first.T[::-1] / np.prod(links[:-1])
    for factor in path.top:
        *_, B = itertools.accumulate((c * B for c in factor), lambda sum, term: A @ sum + term)
    is_direct = degree(path.top) == len(A)
    return _Part(A, B.real, first, np.array([[path.top[0][0] * is_direct]]), persistent[order])


def _joined(chains: list[_Part], channels: Array) -> _Part:
    """Adds up the paths to one output. `channels` has a row of the identity for each."""
    none = np.zeros((0, 0))
    A = linalg.block_diag(none, *(chain.A for chain in chains))
    B = linalg.block_diag(none, *(chain.B for chain in chains)) @ channels
    C = np.hstack([np.zeros((1, 0)), *(chain.C for chain in chains)])
    D = np.hstack([np.zeros((1, 0)), *(chain.D for chain in chains)]) @ channels
    persistent = np.concatenate([np.zeros(0, bool), *(chain.persistent for chain in chains)])
    states = np.eye(len(A))
    own, others = states[persistent], states[~persistent]
    seen = span(own @ A @ own.T, C @ own.T, _SAME_POLE) @ own
    if len(seen) == len(own):
        return _Part(A, B, C, D, persistent)
    # The first of the shared states is the sum of the paths' own, and so C keeps its 1.
    count = (C @ own.T).sum()
    into, back = np.vstack([seen * count**0.5, others]), np.vstack([seen / count**0.5, others]).T
    C = np.hstack([np.eye(1, len(seen)), C @ others.T])
    return _Part(into @ A @ back, into @ B, C, D, np.arange(len(into)) < len(seen))


def _check(
    part: _Part, channel: int, path: Fraction, continuous: bool, horizon: int, name: str
) -> None:
    """Compares the responses to growing oscillations, from a sample's pace to 100 horizons'."""
    times = np.geomspace(0.5, 100 * horizon, 25)
    rates: Complex = np.exp(1.1j) / times  # well away from where plants have their poles
    points = rates if continuous else np.exp(rates)
    with np.errstate(all="ignore"):
        expected, rounding = path.at(points)
        matrices = points[:, None, None] * np.eye(len(part.A)) - part.A
        terms = np.linalg.solve(matrices, part.B[None, :, [channel]])[..., 0] * part.C
        error = np.abs(terms.sum(axis=1) + part.D[0, channel] - expected)
    # An error counts beside all that the plant does within that time, or within the horizon.
    sizes = np.maximum.accumulate(np.abs(expected))
    sizes = np.maximum(sizes, sizes[times <= horizon][-1])
    if (rounding > _UNDETERMINED * sizes)[times <= horizon].any():
        raise SpecError(
            f"system's coefficients {name} have too few digits to tell its response, as its poles "
            "crowd together. Give it in continuous time, by its poles and zeros, or by matrices."
        )
    if not (error <= _ACCURACY * sizes + 100 * rounding).all():
        raise SpecError(
            f"system cannot be turned into states {name}: at order {degree(path.bottom)}, rounding "
            f"changes its response by {np.max(error / sizes):.1e} of itself. Give it by matrices."
        )
