"""Whether a loop with offset_free comes to rest at each reference that the limits allow."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyocp.reviewing import changes
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.programme import Programme, back_offs, run_edges, step_to
from polyocp.reviewing.running.steady import SteadyStates
from polyocp.reviewing.running.trends import Trend
from polyocp.reviewing.verdicts import Change, Verdict, counted, listed
from polyocp.runtime import internals
from polyocp.uncertainty.checks import Array

# An offset counts from this share of the review's step, or without one of the typical size.
_OF_A_STEP, _OF_THE_UNIT = 0.005, 0.002
# It must last for this many samples, in whose second half it falls by less than this share.
_LASTS, _CREEP = 200, 2e-3


def check(bench: Bench, programme: Programme, step: tuple[Array, int] | None = None) -> Verdict:
    """`step` is a further reference to try, and the tracked quantity that it is for."""
    problem, signals = bench.problem, bench.signals
    if not problem.offset_free:
        return Verdict("moot", "The spec does not ask for offset_free.")
    if problem.q is not None or problem.cost is not None or not len(signals.tracked):
        return Verdict("skipped", "The cost has other aims than a reference.")
    if any(limit.on_inputs and limit.given.risk is not None for limit in signals.limits):
        run_edges(bench, programme, bench.reserve.share(0.06))
    if step is not None:
        programme.edges.append(step_to(bench, programme.from_x0.end, *step, bench.reserve))
    tolerance = _OF_THE_UNIT * signals.unit_of(signals.tracked)
    for i, size in programme.step_sizes.items():
        tolerance[i] = min(tolerance[i], _OF_A_STEP * size)

    tried = [*programme.foreseen, *filter(None, [programme.load]), *programme.edges]
    errors = {
        e: np.abs((e.run.signals[-1] - e.end.reference) @ signals.tracked.T) / tolerance
        for e in tried
        if e.trend is Trend.SETTLED and not e.run.failures
    }
    away = [experiment for experiment, error in errors.items() if error.max() > 1]
    # Of offsets of like size, the earliest experiment's is the plainest to tell.
    for experiment in sorted(away, key=lambda e: -int(np.log10(errors[e].max()))):
        allowed = SteadyStates(experiment.end, back_offs(bench, programme))
        rest, i = allowed.meeting(experiment.end.reference), int(errors[experiment].argmax())
        if rest is not None and (verdict := _lasting(bench, experiment, i, rest, tolerance[i])):
            programme.telling.append(experiment)
            return verdict
    met = len(errors) - len(away)
    if not met:
        return Verdict("skipped", "No run came to rest under a reference that the limits allow.")
    text = f"The loop comes to rest at its reference in {counted(met, 'experiment')}."
    if open_ := len(tried) - len(errors):
        text += f" In {open_} more it had not come to rest when the run ended."
    return Verdict("passed", text)


def _lasting(
    bench: Bench, experiment: Experiment, i: int, rest: Array, tolerance: float
) -> Verdict | None:
    """The finding, unless the error turns out to be a slow tail."""
    signals, loop = bench.signals, experiment.end.fork(bench.reserve)
    row, run = signals.tracked[i], loop.run(_LASTS, bench.reserve.share(0.5))
    errors = (run.signals[len(run) // 2 :] - loop.reference) @ row
    if run.failures or len(run) < _LASTS / 4 or abs(errors[-1]) <= tolerance:
        return None
    if np.ptp(errors) > _CREEP * abs(errors[-1]) * len(run) / _LASTS:
        return None
    inputs = zip(bench.problem.input_names, rest[signals.u], strict=True)
    text = (
        f"{experiment.opening}, {signals.name_of(row)} settles at {row @ run.signals[-1]:.4g} and "
        f"not at {row @ loop.reference:.4g}, which the limits allow"
    )
    if bench.problem.nu < 4:
        text += f" with {listed([f'{name} = {value:.4g}' for name, value in inputs])}"
    proposed, cause = _changes(bench, loop.solver.plan)
    hint = "A longer horizon, smaller back-offs or a smaller R may help."
    return Verdict("found", f"{text}.{cause}", proposed, hint, {"step": (loop.reference, i)})


def _changes(bench: Bench, plan: Any) -> tuple[list[Change], str]:
    """With a sentence on the back-offs that bind in the plan at rest."""
    problem, binding = bench.problem, []
    for limit in bench.signals.limits:
        margins = internals.sides(plan, limit.given.label).margins
        if limit.given.risk is not None and (margins < 1e-4 * limit.unit[:, None]).any():
            binding.append(limit)
    others = [*changes.terminal_weight(problem), *changes.horizon(problem, 3)]
    if not binding:
        return others, ""
    labels = listed([limit.title for limit in binding])
    cause = f" The plan's back-off from {labels} holds it there."
    if any(limit.on_inputs for limit in binding):
        own = changes.as_mean_constraints(problem, [c for c in bench.signals.limits if c.on_inputs])
        return [*own, *changes.offset_rate(problem, 0.1), *others], cause
    mean = changes.as_mean_constraints(problem, binding)
    early = changes.at_early_steps(problem, binding)
    return [*early, *changes.offset_rate(problem, 0.1), *others[:1], *mean], cause
