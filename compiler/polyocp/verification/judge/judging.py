"""The judge: what it knows of a spec, and what it has had to leave out."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from polyocp.verification.judge import noise, systems
from polyocp.verification.judge.claims import (
    Array,
    Errors,
    Plan,
    Typical,
    Unjudged,
    worst,
)
from polyocp.verification.judge.cost import infinite_horizon_weight
from polyocp.verification.judge.hearing import Hearing
from polyocp.verification.judge.signals import Signals
from polyocp.verification.judge.written import Written

if TYPE_CHECKING:
    from polyocp.problem import Problem


class Judge:
    """Errors are relative, and to be held to `tolerance`. `unjudged` gathers what was left out.

    `stated` are the solver's typical sizes, and `least_cost` is the share of its typical cost
    below which it resolves none.
    """

    def __init__(
        self, problem: Problem, stated: Typical, tolerance: float, least_cost: float
    ) -> None:
        self.problem, self.stated = problem, stated
        self.tolerance, self.least_cost = tolerance, least_cost
        self.unjudged: dict[str, None] = {}
        self.spec = Written(problem)
        self.plant = systems.described_plant(self.spec)
        self.to_go: Array | None = None
        self.knows_the_cost = False
        with self.leaving_out():
            has_target = problem.offset_free or (problem.outputs and problem.cost_to_go is not None)
            if problem.dynamics is not None and has_target:
                raise Unjudged("the cost, as it is measured from a nonlinear plant's target")
            if problem.cost_to_go is not None:
                self.to_go = infinite_horizon_weight(self.spec, Signals(self.plant, problem.nu))
            elif "QN" not in self.spec.arguments and not problem.QN_is_Q and problem.spec:
                self.leave_out("the weight that QN='dare' takes from a linearisation")
            self.knows_the_cost = True
        if noise.has_hidden_disturbances(self.spec, self.plant):
            assumed = "the disturbance that offset_free assumes"
            earlier = "the error in the estimate of earlier disturbances"
            self.leave_out(assumed if problem.offset_free else earlier)

    def leave_out(self, part: str) -> None:
        self.unjudged[part] = None

    @contextlib.contextmanager
    def leaving_out(self) -> Iterator[None]:
        try:
            yield
        except Unjudged as part:
            self.leave_out(str(part))

    def plant_errors(self) -> Errors:
        with self.leaving_out():
            yield from systems.response_errors(self.spec, self.plant)

    def plan_errors(self, x0: Array, updates: Mapping[str, Any], plan: Plan) -> Errors:
        with self.leaving_out():
            hearing = Hearing(self, updates, plan)
            yield from hearing.start_errors(x0)
            for errors in (hearing.motion_errors, hearing.limit_errors, hearing.cost_errors):
                with self.leaving_out():
                    yield from errors()

    def step_errors(self, step: Callable[[Array], tuple[Array, Plan | None]]) -> Errors:
        """Two samples of a fresh controller with sensors. `step` gives its estimate and its plan.

        The first readings are those that were expected, and the second are a surprise.
        """
        problem, signals = self.problem, Signals(self.plant, self.problem.nu)
        if problem.v is None:
            return
        if problem.dynamics is not None:
            self.leave_out("the extended Kalman filter of step")
            return
        x0, sensors = problem.x0.mean, signals.y[list(problem.measured)]
        at_rest = signals.at_rest @ np.append(x0, self.spec.earlier_inputs(1))
        first, plan = step(sensors @ at_rest + problem.v[0].mean)
        if plan is None:
            self.leave_out("the filter of step, as the spec's x0 has no plan")
            return
        hearing = Hearing(self, {}, plan)
        yield (
            "step moves its estimate on readings that bear it out",
            worst(first - x0, hearing.sizes.x),
        )
        knowledge = hearing.knowledge(noise.SURELY_NEW)
        if knowledge.innovations is not None and knowledge.counts[1] == len(sensors):
            outcome = knowledge.innovations[: len(sensors)].sum(axis=0)
            outcome[0] = 1
            second, _ = step(noise.read(self.spec, hearing.y, plan.v)[1] @ outcome)
            missed = second - plan.x[1] @ outcome
            yield (
                "step's estimate is not the best from its readings",
                worst(missed, hearing.sizes.x),
            )
