"""Puts the reference solve before the judge, which takes no compile."""

from polyocp.lowering.pipeline import lower
from polyocp.verification.as_written import plan_of, stated_sizes
from polyocp.verification.judge import Judge

TOLERANCE = 1e-5


def hearing(problem, **updates):
    """The faults that the judge finds, and what it leaves unjudged."""
    judge = Judge(problem, stated_sizes(lower(problem)), TOLERANCE, least_cost=1e-6)
    solution = problem.solve(**updates)
    assert solution.status == "optimal"
    errors = [
        *judge.plant_errors(),
        *judge.plan_errors(problem.x0.mean, updates, plan_of(solution)),
    ]
    return [fault for fault, error in errors if not error <= TOLERANCE], list(judge.unjudged)


def mistaken_for(wrong, right):
    """The problem that a wrong reading of `right` would give, whichever code is to blame."""
    checked = object.__new__(type(wrong))
    vars(checked).update(vars(wrong), spec=right.spec)
    return checked
