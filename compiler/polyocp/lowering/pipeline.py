"""Lowers every feature of a spec, once, into the stagewise form.

`plain.transcribe` writes down what the form holds as it is. Each other feature is a pass: a module
that rewrites the form, and knows the way back. Scaling comes last, so the others work in the user's
units.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

from polyocp.lowering import (
    augmenting,
    changing,
    estimation,
    limiting,
    outputs,
    plain,
    rates,
    scaling,
    tracking,
)
from polyocp.lowering.stagewise import Array, Stagewise, Values
from polyocp.problem import Problem


class Pass(Protocol):
    def apply(self, form: Stagewise, problem: Problem, values: Values) -> Stagewise:
        """The form with this feature in it, or as it was if the spec has no use for it."""

    def back(self, form: Stagewise, z: Array) -> Array:
        """The coefficients z (N + 1, entries, terms), as they were before the pass.

        `form` is the one after all passes.
        """


FEATURES: tuple[Pass, ...] = (augmenting, rates, changing, outputs, tracking, estimation, limiting)
PASSES: tuple[Pass, ...] = (*FEATURES, scaling)


def lower(problem: Problem, values: Values | None = None) -> Stagewise:
    """`values` replace the spec's: those that `_updates.check` returns, and the mean "x0".

    A running filter adds its estimate of the "hidden" states, and a factor of its "error".
    """
    return _run(PASSES, problem, values or {})


def lower_unscaled(problem: Problem, values: Values) -> Stagewise:
    """The form in the user's units, which is enough to describe it."""
    return _run(FEATURES, problem, values)


def to_user(form: Stagewise, z: Array) -> tuple[Array, Array]:
    """The user's x and u, from the form's coefficients z (N + 1, nx + nu, terms)."""
    for step in reversed(PASSES):
        z = step.back(form, z)
    return z[:, : -form.nu].copy(), z[:-1, -form.nu :].copy()


def _run(passes: Iterable[Pass], problem: Problem, values: Values) -> Stagewise:
    form = plain.transcribe(problem, values)
    for step in passes:
        form = step.apply(form, problem, values)
    return form
