"""Whether the loop diverges without noise, on the plant that it was given."""

from __future__ import annotations

import numpy as np

from polyocp.reviewing import changes
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.programme import Programme, back_offs
from polyocp.reviewing.running.steady import SteadyStates
from polyocp.reviewing.running.trends import Trend
from polyocp.reviewing.verdicts import Verdict, counted, listed, samples


def check(bench: Bench, programme: Programme) -> Verdict:
    tried = [*programme.foreseen, *filter(None, [programme.aftermath, programme.load])]
    for experiment in tried:
        if experiment.trend.is_lost:
            return _found(bench, programme, experiment, how_it_is_lost(bench, experiment))
        if text := _runs_away(bench, programme, experiment):
            return _found(bench, programme, experiment, text)
    first = programme.from_x0
    if first.trend is not Trend.SETTLED or any(e.trend is Trend.SUSPECT for e in tried):
        last = next(e for e in tried if e.trend is not Trend.SETTLED)
        text = f"The loop has neither settled nor diverged in {samples(len(last.run))}"
        return Verdict("skipped", f"{text} {last.name}.")
    said = ["from x0"]
    if count := sum(step.trend is Trend.SETTLED for step in programme.steps):
        said.append(f"after {counted(count, 'reference step')}")
    if programme.load and programme.load.trend is Trend.SETTLED:
        said.append("under a constant disturbance")
    return Verdict("passed", f"The loop settles {listed(said)}.")


def how_it_is_lost(bench: Bench, experiment: Experiment) -> str:
    """Reads on from "the loop"."""
    signals, run = bench.signals, experiment.run.signals
    late = run[-(len(run) // 4) :]
    shown = signals.tracked.any(axis=0) | (signals.valued & ~signals.tracked.any())
    if experiment.trend is Trend.CYCLES:
        i = int((np.ptp(late, axis=0) / signals.unit * shown).argmax())
        swings = f"swings between {late[:, i].min():.4g} and {late[:, i].max():.4g}"
        return f"never settles: after {samples(len(run))}, {signals.names[i]} still {swings}"
    travel = np.abs(run - run[0]) / signals.unit
    if not (travel * shown).max() > 10:  # the cost does not see what diverges
        shown = np.arange(signals.size) < signals.du.start
    k, i = divmod(int(np.nanargmax(travel * shown)), signals.size)
    goes = f"{signals.names[i]} goes from {run[0, i]:.4g} to {run[k, i]:.4g} in {samples(k)}"
    if np.isnan(experiment.end.x).any():
        return f"leaves the domain of f: {goes}"
    return f"diverges: {goes}"


def _runs_away(bench: Bench, programme: Programme, experiment: Experiment) -> str | None:
    """On a stable plant, an input's limit ends a divergence: the loop is then stuck there."""
    problem, signals, run = bench.problem, bench.signals, experiment.run.signals
    has_other_aims = problem.q is not None or problem.cost is not None or problem.has_cvxpy_terms
    if has_other_aims or experiment.run.failures or experiment not in programme.foreseen:
        return None
    reference, held = experiment.end.reference, signals.saturated(run)
    errors = np.abs((run[[0, -1]] - reference) @ signals.tracked.T)
    first, last = errors / signals.unit_of(signals.tracked)
    u, before = run[-1, signals.u], experiment.start.past[-1]
    stuck = held[len(run) // 2 :].all(axis=0) & ~np.isclose(u, before, atol=0)
    if problem.R.any() and not problem.offset_free:  # then R may be what pulls it there
        stuck &= (u - before) * (problem.u_ref[0] - u) < 0
    is_worse = last.max(initial=0) > 2 * first.max(initial=0) + 0.01
    if not (stuck.any() and is_worse and experiment.trend is Trend.SETTLED):
        return None
    if SteadyStates(experiment.end, back_offs(bench, programme)).meeting(reference) is None:
        return None
    row, j = signals.tracked[last.argmax()], int(stuck.argmax())
    return (
        f"runs away until {problem.input_names[j]} stays at its limit of "
        f"{u[j]:.4g}: {signals.name_of(row)} goes from {row @ run[0]:.4g} to "
        f"{row @ run[-1]:.4g}, though the limits allow its reference of {row @ reference:.4g}"
    )


def _found(bench: Bench, programme: Programme, experiment: Experiment, how: str) -> Verdict:
    programme.telling.append(experiment)
    proposed = changes.steadying(bench, experiment)
    if not bench.is_own_model:
        proposed = [*changes.calming(bench), *proposed]
    hint = (
        "Check that the inputs can hold the plant within their limits, and that the cost sees "
        "every unstable mode."
    )
    return Verdict("found", f"{experiment.opening}, the loop {how}.", proposed, hint)
