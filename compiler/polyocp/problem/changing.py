"""Which of a spec's matrices may change at run time, and what rules that out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from polyocp.problem import fields
from polyocp.problem.data import Problem
from polyocp.problem.fields import SpecError
from polyocp.problem.placement import placement
from polyocp.runtime.values.table import LINEARISED, MATRICES, WEIGHTS


def read_runtime(given: Any) -> tuple[str, ...]:
    """In a fixed order. A solver that takes E has the room for w_cov too."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    listed = [] if given is None else list(given) if is_many else [given]
    for name in listed:
        if not isinstance(name, str) or name not in MATRICES:
            raise SpecError(
                f"runtime cannot have {name!r:.80}. It takes any of {', '.join(MATRICES)}; "
                "references, prices, w_mean and named bounds can change without it."
            )
    return tuple(name for name in MATRICES if name in listed or (name == "w_cov" and "E" in listed))


def check_changing(problem: Problem) -> None:
    is_nonlinear = problem.dynamics is not None
    if is_nonlinear and (own := [name for name in problem.runtime if name in LINEARISED]):
        raise SpecError(f"runtime cannot have {own[0]!r}, which follows from f at each solve")
    if "Qy" in problem.runtime and problem.Qy is None:
        raise SpecError("runtime has 'Qy', so the spec needs a Qy: give it a typical value")
    for names, feature, reason in _obstacles(problem) if problem.runtime or is_nonlinear else ():
        if clash := [name for name in problem.runtime if name in names]:
            raise SpecError(f"runtime cannot have {clash[0]!r} beside {feature}: {reason}")
        if is_nonlinear and set(names) & set(LINEARISED):
            raise SpecError(f"A nonlinear plant cannot have {feature}: {reason}")
    if problem.runtime or is_nonlinear:
        entries = problem.N * problem.nw * (problem.nx + problem.nw)
        fields.check_limit("N with so many disturbances", entries, "matrix entries")


def _obstacles(problem: Problem) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The fields that a feature of this spec needs fixed, the feature, and why."""
    has_dare = problem.cost_to_go is not None
    if problem.is_custom:
        yield MATRICES, "custom cvxpy terms or no weights", "their engine has its matrices built in"
    if problem.has_ties:
        fixed = (*WEIGHTS, "C", *(LINEARISED if _costs_about_target(problem) else ()))
        reason = "the compiler then adds a weight of its own"
        yield fixed, "a TailCost without a definite R", reason
        if problem.outputs is not None and problem.Qy is not None:
            yield LINEARISED, "Qy on nonlinear outputs and a TailCost without a definite R", reason
    if problem.dynamics is not None:
        if problem.augmented.memory:
            yield LINEARISED, "a dead time", "write it as states of f"
        if has_dare and problem.Qy is not None:
            yield (
                LINEARISED,
                "QN='dare' with Qy",
                "that needs a steady-state target; give QN itself",
            )
        yield ("C",), "a nonlinear plant", "give it outputs=h, with known parameters"
        return
    if has_dare and problem.folds_references:
        reason = "that is one weight on the outputs and all states; give QN itself"
        yield ("QN",), "QN='dare' with Qy, offset_free or a dead time", reason
    for name in placement(problem)["fixed"]:
        reason = f"{name} does not tell how much of it acts at which time"
        yield (name,), "paths with different dead times that share a state", reason


def _costs_about_target(problem: Problem) -> bool:
    beside = problem.Qy is not None and (problem.Q.any() or problem.QN.any())
    return problem.has_target and bool(problem.cost_to_go is not None or beside or problem.R.any())
