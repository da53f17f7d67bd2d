"""Whether solves fail in situations that the spec itself describes."""

from __future__ import annotations

import numpy as np

from polyocp.reviewing import changes
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.loops import Run
from polyocp.reviewing.running.programme import Programme
from polyocp.reviewing.running.signals import Limit
from polyocp.reviewing.verdicts import Change, Verdict

_FAR = 100  # typical sizes from the start, beyond which a failure is just part of a divergence
_ONLY_ONE = "The one solve that the budget of work allows is optimal."
_PENALTY = 1e3  # in typical costs for a typical size


def check(bench: Bench, programme: Programme, is_unstable: bool, runs: int = 0) -> Verdict:
    """There are to be at least `runs` noisy runs from x0."""
    first = programme.from_x0
    if not is_unstable:
        bench.add_noisy_runs(first, runs - len(first.noisy), bench.reserve.share(0.5))
    # A constant disturbance is in the spec only if that asks for offset_free.
    load = programme.load if bench.problem.offset_free else None
    tried = [*programme.foreseen, *filter(None, [load])]
    reach = _FAR if is_unstable else np.inf
    for experiment in tried:
        if _fails(bench, experiment.run, reach):
            run = experiment.run
            said = f"{len(run.failures)} of {len(run)} solves fail, even without noise"
            return _found(bench, experiment, run, said, len(first.noisy))
        if failing := [run for run in experiment.noisy if _fails(bench, run, reach)]:
            count = sum(len(run.failures) for run in failing)
            said = (
                f"solves fail in {len(failing)} of {len(experiment.noisy)} runs with noise "
                f"({count:,} of {sum(map(len, experiment.noisy)):,} solves)"
            )
            return _found(bench, experiment, failing[0], said, len(first.noisy))
    if is_unstable:
        return Verdict("skipped", "The loop is unstable.")
    count = sum(len(run) for e in tried for run in (e.run, *e.noisy))
    return Verdict("passed", f"All {count:,} solves are optimal." if count > 1 else _ONLY_ONE)


def _fails(bench: Bench, run: Run, reach: float) -> bool:
    if not run.failures:
        return False
    travel = run.signals[run.failures[0].time] - run.signals[0]
    return bool(np.abs(travel / bench.signals.unit).max() < reach)


def _found(bench: Bench, experiment: Experiment, run: Run, said: str, runs: int) -> Verdict:
    problem, failure = bench.problem, run.failures[0]
    text = f"{experiment.opening}, {said}. The first, at sample {failure.time}, is {failure.status}"
    titles = {limit.given.label: limit.title for limit in bench.signals.limits}
    text += f", with {titles.get(failure.blame, failure.blame)} to blame." if failure.blame else "."
    hard = [limit for limit in bench.signals.limits if np.isinf(limit.given.penalty)]
    states = [limit for limit in hard if not limit.on_inputs]
    inputs = [limit for limit in hard if limit.on_inputs]
    blamed = [limit for limit in states if limit.given.label == failure.blame]
    proposed = _softened(bench, blamed) + _softened(bench, states if states != blamed else [])
    proposed += changes.as_mean_constraints(problem, inputs)
    if failure.status != "infeasible":
        proposed = [*changes.terminal_weight(problem), *proposed, *changes.calming(bench)[:2]]
    hint = (
        "Only the limits of actuators should be hard, and x0 and u_prev must be able to meet them."
    )
    return Verdict("found", text, proposed, hint, {"runs": runs})


def _softened(bench: Bench, limits: list[Limit]) -> list[Change]:
    if not limits:
        return []
    unit = min(limit.unit.min() for limit in limits)
    penalty = float(f"{_PENALTY * bench.units.cost / unit:.0e}")
    advice = f"soften {{}} with penalty={penalty:g}"
    return changes.rewritten(bench.problem, limits, advice, lambda _: {"penalty": penalty})
