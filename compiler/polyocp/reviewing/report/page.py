"""Gathers what the report shows, and renders it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from polyocp.codegen.identity import generator_version
from polyocp.codegen.templating import environment
from polyocp.reviewing.checks import risk, robustness
from polyocp.reviewing.examining import KINDS, Examination
from polyocp.reviewing.report import charts, figures
from polyocp.reviewing.running.bench import WORK, Bench
from polyocp.reviewing.running.budget import Budget
from polyocp.reviewing.running.programme import Programme
from polyocp.reviewing.verdicts import counted, percent
from polyocp.runtime import internals

_QUESTIONS = {
    "horizon": "Does each input reach a cost or a constraint?",
    "unstable": "Is the loop stable?",
    "failures": "Does every solve succeed?",
    "offset": "Does it reach its references?",
    "risk": "Does it keep its risks?",
    "fragile": "Does it bear errors in the model?",
}
_MORE_WORK = 4  # times that of the checks, for the plots and again for the margins


class Heading(NamedTuple):
    """What the report says of the solver, and the review cannot know."""

    name: str | None
    verified: list[tuple[str, str]]


def page_of(
    examination: Examination, advice: Mapping[str, str], heading: Heading, effort: float
) -> str:
    bench, programme, probe = examination.bench, examination.programme, examination.probe
    work = _MORE_WORK * effort * WORK
    # Only here is the text escaped: the other templates are C.
    templates = environment().overlay(autoescape=True)
    return templates.get_template("report/page.html.jinja").render(
        heading=heading,
        version=generator_version(),
        facts=_facts(bench),
        checks=[(kind, _QUESTIONS[kind], examination.verdicts[kind]) for kind in KINDS],
        advice=advice,
        notes=programme.notes if programme else [],
        time_axis=f"On the time axes, a sample lasts {bench.problem.dt or 1:g}.",
        plant=figures.step_responses(bench),
        loops=figures.closed_loops(bench, programme, Budget(work)) if programme else [],
        risks=list(map(_risk_row, examination.rates)),
        margins=robustness.margins(probe, Budget(work)) if probe else [],
        times=_step_times(programme) if programme else [],
        memory=_memory(bench),
        frame=charts,
    )


def _facts(bench: Bench) -> list[str]:
    problem, library = bench.problem, internals.library_of(bench.at_x0.solver)

    kind = "linear" if problem.dynamics is None else "nonlinear"
    facts = [f"{kind} model", counted(problem.nx, "state"), counted(problem.nu, "input")]
    facts.append(counted(len(problem.measured), "sensor") if problem.v else "state measured")
    facts += [f"N = {problem.N}", *([f"dt = {problem.dt:g}"] if problem.dt else [])]
    facts.append(" + ".join(library.data["engines"]))
    facts.append(f"{'single' if library.real.itemsize == 4 else 'double'} precision")
    return facts + ["run on another plant than the model"] * (not bench.is_own_model)


def _risk_row(rate: risk.Rate) -> dict[str, Any]:
    full = max(2 * rate.allowed, rate.worst)
    return {
        "rate": rate,
        **{name: percent(getattr(rate, name)) for name in ("allowed", "overall", "worst")},
        "widths": [round(100 * share / full, 1) for share in (rate.worst, rate.allowed)],
    }


def _step_times(programme: Programme) -> list[tuple[str, str]]:
    """Each run's first step starts cold, and the others warm."""
    experiments = [*programme.foreseen, *filter(None, [programme.load])]
    runs = [run.seconds for e in experiments for run in (e.run, *e.noisy)]
    warm, cold = np.concatenate([s[1:] for s in runs]), np.array([s[0] for s in runs])
    times = [("Cold start, median", np.median(cold))]
    if warm.size:
        times += [(f"Median of {warm.size:,} further steps", np.median(warm))]
        times += [("99% are within", np.quantile(warm, 0.99)), ("The slowest", warm.max())]
    return [(label, _duration(float(seconds))) for label, seconds in times]


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 0.999e-3 else f"{seconds * 1e3:,.1f} ms"


def _memory(bench: Bench) -> list[tuple[str, str]]:
    library = internals.library_of(bench.at_x0.solver)
    sizes = {"Workspace": library.host.polyocp_solver_size()}
    sizes["Stack, at most"] = library.data["stack_bytes"]
    return [(label, f"{size / 1024:,.1f} KiB") for label, size in sizes.items()]
