"""Which of a spec's matrices may change at run time, and what rules that out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from polyocp.problem import fields
from polyocp.problem.data import Problem
from polyocp.problem.fields import SpecError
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
    if is_nonlinear and (problem.offset_free or problem.augmented.memory):
        feature = "offset_free" if problem.offset_free else "a dead time"
        raise SpecError(f"A nonlinear plant cannot have {feature}: write it as states of f")
    for names, feature, reason in _obstacles(problem):
        if clash := [name for name in problem.runtime if name in names]:
            raise SpecError(f"runtime cannot have {clash[0]!r} beside {feature}: {reason}")
        if is_nonlinear and set(names) & set(LINEARISED):
            raise SpecError(f"A nonlinear plant cannot have {feature}: {reason}")
    if problem.runtime or is_nonlinear:
        entries = problem.N * problem.nw * (problem.nx + problem.nw)
        fields.check_limit("N with so many disturbances", entries, "matrix entries")


def _obstacles(problem: Problem) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The fields that a feature of this spec needs fixed, the feature, and why."""
    model, has_dare = problem.augmented, problem.cost_to_go is not None
    if problem.is_custom:
        yield MATRICES, "custom cvxpy terms or no weights", "their engine has its matrices built in"
    if problem.offset_free:
        reason = "the compiler works out the steady-state target, from which that cost is measured"
        yield WEIGHTS, "offset_free", reason
        beside = problem.Qy is not None and (problem.Q.any() or problem.QN.any())
        if has_dare or beside or problem.R.any():
            feature = "offset_free with R, QN='dare', or Q beside Qy"
            yield LINEARISED, feature, f"{reason}; weigh the inputs by R_du alone"
    if has_dare and (problem.Qy is not None or model.memory):
        feature = "QN='dare' with Qy or a dead time"
        yield (
            MATRICES,
            feature,
            "the compiler works out the steady-state target; give QN itself",
        )
    if problem.has_ties:
        yield (
            WEIGHTS,
            "a TailCost without a definite R",
            "the compiler then adds a weight of its own",
        )
    if model.acting_ages(problem.nx) is None:
        feature = "a dead time that is a fraction of a sample, or differs among the outputs"
        yield ("B",), feature, "B is spread over several earlier inputs"
    if model.uncertain > problem.nx:
        feature = "a coloured or delayed disturbance"
        yield ("E", "w_cov"), feature, "E is spread over the disturbance's own states"
