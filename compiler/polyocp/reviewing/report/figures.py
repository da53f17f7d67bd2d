"""The report's charts: the plant's step responses, and the closed loop's."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from polyocp.reviewing.report.charts import Chart, chart
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.budget import Budget
from polyocp.reviewing.running.programme import Programme
from polyocp.reviewing.running.trends import Trend
from polyocp.reviewing.verdicts import samples
from polyocp.uncertainty.checks import Array

_MOST_OUTPUTS, _MOST_INPUTS, _LONGEST, _RUNS = 6, 3, 600, 60
_ENDINGS = {
    Trend.SETTLED: "settles",
    Trend.DIVERGES: "diverges",
    Trend.CYCLES: "never settles",
}


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    charts: list[Chart]


def step_responses(bench: Bench) -> Figure:
    """Of the outputs that the spec cares about most, to a unit step in each input."""
    problem, signals = bench.problem, bench.signals
    plant = bench.plant.linearised(bench.plant.start, bench.at_x0.reference[signals.u])
    count, slowest = 2 * problem.N, np.abs(np.linalg.eigvals(np.nan_to_num(plant.A))).max()
    if slowest < 1 - 1e-9:
        count = int(np.clip(-5 / np.log(max(slowest, 0.1)), 1.2 * problem.N, _LONGEST))
    x, responses = np.zeros(plant.B.shape[1:]), []
    for k in range(count + plant.dead_time + 2):
        responses.append(plant.C @ x + plant.D[: k + 1].sum(axis=0))
        x = plant.A @ x + plant.B[: k + 1].sum(axis=0)
    is_state = problem.ny == problem.nx and np.array_equal(problem.C, np.eye(problem.nx))
    valued = signals.valued[signals.y] | (signals.valued[signals.x] if is_state else False)
    outputs = np.argsort(~valued, kind="stable")[: max(valued.sum(), 2)][:_MOST_OUTPUTS]
    names = (
        problem.state_names
        if is_state and not signals.valued[signals.y].any()
        else problem.output_names
    )
    inputs, dt = range(min(problem.nu, _MOST_INPUTS)), problem.dt or 1
    charts = [
        chart(
            f"{problem.input_names[j]} → {names[i]}",
            np.array(responses)[:, i, j],
            dt,
            marks=[problem.N],
        )
        for j in inputs
        for i in outputs
    ]
    caption = "The change that a unit step in one input causes. The dotted line is the horizon."
    if bench.plant.dynamics is not None:
        caption += " The plant is linearised at x0."
    if len(charts) < problem.ny * problem.nu:
        caption += f" These are {len(charts)} of {problem.ny * problem.nu} paths."
    return Figure("", caption, charts)


def closed_loops(bench: Bench, programme: Programme, budget: Budget) -> list[Figure]:
    shown = [programme.from_x0, *programme.steps, programme.load, *programme.telling]
    experiments = list(filter(None, dict.fromkeys(shown)))
    return [
        _closed_loop(bench, experiment, budget.share(1 / (len(experiments) - place)))
        for place, experiment in enumerate(experiments)
    ]


def _closed_loop(bench: Bench, experiment: Experiment, budget: Budget) -> Figure:
    run, signals = experiment.run.signals, bench.signals
    caption = f"Without noise it {_ENDINGS.get(experiment.trend, 'has not settled')}"
    caption += f" within {samples(len(run))}." if experiment.trend is Trend.OPEN else "."
    if not experiment.trend.is_lost:
        steps = bench.transient(experiment, _LONGEST)
        if steps != experiment.steps:
            experiment = dataclasses.replace(experiment, noises=[], noisy=[], steps=steps)
        bench.add_noisy_runs(experiment, _RUNS - len(experiment.noisy), budget)
        rest = run[-1] if experiment.trend is Trend.SETTLED else np.nan * run[-1]
        run = np.vstack([run, np.tile(rest, (steps, 1))])[:steps]
    paths = experiment.paths if len(experiment.noisy) >= 5 else None
    if paths is not None:
        caption += f" {len(paths)} runs with noise."
    charts = []
    for row in _shown_rows(bench):
        is_tracked = (signals.tracked == row).all(axis=1).any()
        charts.append(
            chart(
                signals.name_of(row),
                run @ row,
                bench.problem.dt or 1,
                band=None if paths is None else np.nanquantile(paths @ row, [0.05, 0.95], axis=0),
                references=[float(row @ experiment.end.reference)] if is_tracked else [],
                limits=_bounds_on(bench, row),
                is_held=not row[: signals.u.start].any(),
            )
        )
    return Figure(experiment.opening, caption, charts)


def _shown_rows(bench: Bench) -> list[Array]:
    """What has a limit or is tracked, then the inputs, then their limited rates."""
    signals = bench.signals
    rows: dict[tuple[float, ...], Array] = {}
    limited = [row for limit in signals.limits if not limit.on_inputs for row in limit.rows]
    tracked = list(signals.tracked) or list(np.eye(signals.size)[signals.y])
    for row in tracked[: _MOST_OUTPUTS // 2] + limited + tracked:
        rows.setdefault(_direction(bench, row), row)
    inputs = list(np.eye(signals.size)[signals.u][:_MOST_INPUTS])
    rates = [r for limit in signals.limits for r in limit.rows if r[signals.du].any()]
    return [*list(rows.values())[:_MOST_OUTPUTS], *inputs, *rates[:_MOST_INPUTS]]


def _direction(bench: Bench, row: Array) -> tuple[float, ...]:
    """The same for rows that read the same quantity, such as an output and the state that it is."""
    signals, same = bench.signals, row.copy()
    if signals.has_states and bench.plant.dynamics is None and not bench.plant.D.any():
        same[signals.x] += row[signals.y] @ bench.problem.C
        same[signals.y] = 0
    return tuple(same)


def _bounds_on(bench: Bench, row: Array) -> list[float]:
    bounds = {
        float(bound[face])
        for limit in bench.signals.limits
        for face, own in enumerate(limit.rows)
        if _direction(bench, own) == _direction(bench, row)
        for bound in (limit.lower, limit.upper)
    }
    return sorted(filter(np.isfinite, bounds))
