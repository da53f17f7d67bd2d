"""Runs each engine by itself on each case, cold and warm, and holds it to the referee's verdict."""

from __future__ import annotations

import contextlib
import itertools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from polyocp.backends import CVXPYGEN, RICCATI
from polyocp.lowering.stagewise import Stagewise
from polyocp.problem import Problem
from polyocp.runtime import internals
from polyocp.verification import referee
from polyocp.verification.as_written import judge_plans
from polyocp.verification.attempts import Attempt, attempts, solver_with
from polyocp.verification.errors import CompileError, VerificationError
from polyocp.verification.nonlinear import linearised_cases
from polyocp.verification.referee import Verdict
from polyocp.verification.risks import measure_risks
from polyocp.verification.rollout import Rollout
from polyocp.verification.states import Case, seek_cases
from polyocp.verification.stepping import step_errors

TOLERANCES = {RICCATI: 1e-6, CVXPYGEN: 1e-5}
SINGLE_TOLERANCE = 1e-3
# An optimum may be zero, so an error in the scaled cost counts only from this size on.
COST_RESOLUTION = {RICCATI: 1e-12, CVXPYGEN: 1e-8}
MOST_COEFFICIENTS = 10**8
# A second engine that gives up this often is no fallback, and takes seconds each time.
MOST_DECLINED = 2

Judged = dict[int, tuple[Case, Verdict]]


@dataclass
class Trial:
    """One engine's record."""

    engine: str
    tolerance: float
    worst_error: float = 0.0
    declined: set[int] = field(default_factory=set)
    active: set[int] = field(default_factory=set)
    excused: set[int] = field(default_factory=set)  # by the reference's own error
    plans: dict[int, Any] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)
    fault: str | None = None


class _Fault(Exception):
    def __init__(self, trial: Trial, case: Case, fault: str) -> None:
        super().__init__(f"{case.place}, the {trial.engine} engine {fault}.")


def verify_solver(
    module: ModuleType, problem: Problem, form: Stagewise, report: Callable[[int, int], None]
) -> dict[str, Any]:
    """What was checked, as plain data. Raises CompileError on a wrong answer."""
    if (form.N + 1) * (form.nx + form.nu) * form.terms > MOST_COEFFICIENTS:
        raise CompileError(
            f"A policy with over {MOST_COEFFICIENTS:,} coefficients is too large to verify. "
            "Verify it with a shorter horizon, then compile this one with --no-verify."
        )
    build = internals.library_of(module.Solver())
    engines, single = build.data["engines"], build.real == np.float32
    cases = seek_cases(lambda: _probe(module, engines[0]), problem, form, engines[0] == RICCATI)
    if form.is_nonlinear:
        cases = linearised_cases(module, problem, cases)

    trials = [Trial(name, SINGLE_TOLERANCE if single else TOLERANCES[name]) for name in engines]
    done = itertools.count(1)

    def advance() -> None:
        report(next(done), len(cases) * (1 + len(engines)))

    with contextlib.ExitStack() as stack:
        attempted = [stack.enter_context(attempts(module, engine, cases)) for engine in engines]
        verdicts = _verdicts(module, problem, cases, RICCATI in engines, advance)
        judged = {
            index: (case, verdict)
            for index, (case, verdict) in enumerate(zip(cases, verdicts, strict=True))
            if verdict
        }
        for trial, own in zip(trials, attempted, strict=True):
            stands_in = trial is not trials[0] and not (trials[0].fault or trials[0].declined)
            try:
                for index, made in enumerate(own):
                    if index in judged:
                        _check_case(trial, index, *judged[index], made)
                    if stands_in and len(trial.declined) >= MOST_DECLINED:
                        raise _Fault(trial, cases[index], "again does not converge")
                    advance()
                _check_step(trial, cases[0], solver_with(module, trial.engine), problem)
            except _Fault as fault:
                trial.fault = str(fault)
    _conclude(trials, judged)
    states = [
        cases[0].x,
        *(case.x for case, _ in judged.values() if case is not cases[0] and not case.updates),
    ]
    return _record(trials, verdicts, cases) | {
        "judged": _judge(module, problem, form, trials, judged),
        "risks": measure_risks(module, problem, states),
    }


def _judge(
    module: ModuleType, problem: Problem, form: Stagewise, trials: list[Trial], judged: Judged
) -> dict[str, Any]:
    """One engine's plans will do, as both have been held to the same lowered form."""
    trial = max(trials, key=lambda trial: len(trial.plans))
    solved = [(judged[index][0], plan) for index, plan in trial.plans.items()]
    least_cost = COST_RESOLUTION[trial.engine] / trial.tolerance
    solver = solver_with(module, trial.engine)
    return judge_plans(problem, solved, solver, form, trial.tolerance, least_cost)


def _verdicts(
    module: ModuleType,
    problem: Problem,
    cases: list[Case],
    has_riccati: bool,
    advance: Callable[[], None],
) -> list[Verdict | None]:
    verdicts = []
    programs: referee.Programs = {}
    for case in cases:
        riccati = solver_with(module, RICCATI) if has_riccati else None
        verdicts.append(referee.decide(problem, case, riccati, programs))
        advance()
    if not any(verdicts):
        raise CompileError(
            f"Verification proved nothing: none of {len(cases)} initial states got a verdict from "
            "the reference solve or from a dual bound. Check that the spec's x0 is feasible, or "
            "compile with --no-verify."
        )
    return verdicts


def _probe(module: ModuleType, engine: str) -> Any:
    solver = solver_with(module, engine)
    if engine == CVXPYGEN:
        solver.update(tolerance=1e-3, max_iterations=2000)
    return solver


def _conclude(trials: list[Trial], judged: Judged) -> None:
    """Raises if an engine was wrong, or if there is a case that none solved."""
    fault = next((trial.fault for trial in trials if trial.fault), None)
    unsolved = set.intersection(*(trial.declined for trial in trials))
    if unsolved and not fault:
        case, verdict = judged[min(unsolved)]
        said = f"does not converge, where the {verdict.source} finds it {verdict.status}"
        fault = str(_Fault(trials[0], case, said))
    if fault:
        single = trials[0].tolerance == SINGLE_TOLERANCE
        advice = " Single precision is not enough for this problem: use double precision."
        passed = tuple(trial.engine for trial in trials if not trial.fault and not trial.declined)
        raise VerificationError(f"Verification failed. {fault}{advice * single}", fault, passed)


def _check_case(
    trial: Trial, index: int, case: Case, verdict: Verdict, made: list[Attempt]
) -> None:
    cold = made[0].solver
    for solver, solution, seconds in made:
        if solution.status == "not_converged":
            trial.declined.add(index)
        elif solution.status != verdict.status:
            fault = f"says {solution.status}, but the {verdict.source} says {verdict.status}"
            raise _Fault(trial, case, fault)
        elif solution.status == "optimal":
            _check_policy(trial, index, case, verdict, solution)
            trial.plans.setdefault(index, solution)
            if solver is cold and trial.engine == RICCATI:
                trial.seconds.append(_time_control(trial, case, solver, solution))
            elif solver is cold:
                trial.seconds.append(seconds)


def _check_policy(trial: Trial, index: int, case: Case, verdict: Verdict, solution: Any) -> None:
    if (terms := internals.planned(solution)[0].shape[2]) != case.form.terms:
        raise _Fault(trial, case, f"returns {terms} terms of a basis of {case.form.terms}")
    rollout, unit = Rollout(case.form, solution), case.form.units.cost
    size = max(verdict.size, unit * COST_RESOLUTION[trial.engine] / trial.tolerance)
    errors = {
        f"has the cost {solution.cost:.9g}, but the {verdict.source} has {verdict.cost:.9g}": (
            verdict.distance(solution.cost, trial.tolerance * size) / size
        ),
        "returns coefficients that break the dynamics": rollout.dynamics_error,
        "returns coefficients that break causality": 0.0 if rollout.is_causal else np.inf,
        "returns coefficients that break a constraint": rollout.row_error,
    }
    if case.form.custom is None:
        fault = "returns coefficients that do not have the cost it reports"
        missed = abs(rollout.cost * unit - solution.cost) - referee.cost_rounding(rollout) * unit
        errors[fault] = missed / size
    for fault, error in errors.items():
        if not error <= trial.tolerance:
            excess = f"a relative error of {error:.1e}, where {trial.tolerance:.0e} is allowed"
            raise _Fault(trial, case, f"{fault}: {excess}")
    trial.worst_error = max(trial.worst_error, *errors.values())
    if (
        verdict.source == referee.REFERENCE
        and abs(solution.cost - verdict.cost) > trial.tolerance * size
    ):
        trial.excused.add(index)
    if rollout.has_active_row(10 * trial.tolerance):
        trial.active.add(index)


def _check_step(trial: Trial, case: Case, solver: Any, problem: Problem) -> None:
    least_cost = COST_RESOLUTION[trial.engine] / trial.tolerance
    for fault, error in step_errors(solver, problem, case.form, least_cost):
        if not error <= trial.tolerance:
            excess = f"a relative error of {error:.1e}, where {trial.tolerance:.0e} is allowed"
            raise _Fault(trial, case, f"runs a step that {fault}: {excess}")


def _time_control(trial: Trial, case: Case, solver: Any, solution: Any) -> float:
    times: list[float] = []
    x = case.x
    while len(times) < 25 and sum(times) < 0.02:
        solver.reset()
        start = time.perf_counter()
        u = solver.control(x)
        times.append(time.perf_counter() - start)
        if not np.array_equal(u, solution.u0):
            raise _Fault(trial, case, f"gives {u} from control, but {solution.u0} from solve")
    return statistics.median(times)


def _record(
    trials: list[Trial], verdicts: list[Verdict | None], cases: list[Case]
) -> dict[str, Any]:
    given = [verdict for verdict in verdicts if verdict]
    changed = [case.updates for case, verdict in zip(cases, verdicts, strict=True) if verdict]
    return {
        "nonlinear": cases[0].form.is_nonlinear,
        "changed": list({name: None for updates in changed for name in updates}),
        "by_reference": sum(verdict.source == referee.REFERENCE for verdict in given),
        "by_dual_bound": sum(verdict.source == referee.DUAL_BOUND for verdict in given),
        "overruled": sum(verdict.overrules for verdict in given),
        "excused": len(set.union(*(trial.excused for trial in trials))),
        "without_verdict": len(verdicts) - len(given),
        "active": len(set.union(*(trial.active for trial in trials))),
        "infeasible": sum(verdict.status == "infeasible" for verdict in given),
        "spec_status": verdicts[0].status if verdicts[0] else None,
        "engines": {
            trial.engine: {
                "tolerance": trial.tolerance,
                "worst_error": trial.worst_error,
                "declined": len(trial.declined),
                "seconds": statistics.median(trial.seconds) if trial.seconds else None,
            }
            for trial in trials
        },
    }
