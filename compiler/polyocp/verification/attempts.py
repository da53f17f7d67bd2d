"""Has one engine solve each case, cold and warm."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, NamedTuple

from polyocp.backends import CVXPYGEN
from polyocp.runtime import internals
from polyocp.verification.states import Case


class Attempt(NamedTuple):
    solver: Any
    solution: Any
    seconds: float  # of the processor


def solver_with(module: ModuleType, engine: str) -> Any:
    solver = module.Solver()
    internals.use_only(solver, engine)
    return solver


@contextlib.contextmanager
def attempts(
    module: ModuleType, engine: str, cases: list[Case]
) -> Iterator[Iterator[list[Attempt]]]:
    """Those of each case in turn, the cold one first.

    The conic engine takes as long as the reference, so it starts at once, on another core.
    """
    in_turn = _attempts(module, engine, cases)
    if engine != CVXPYGEN:
        yield in_turn
        return
    pool = ThreadPoolExecutor(1)
    try:
        jobs = [pool.submit(next, in_turn) for _ in cases]
        yield (job.result() for job in jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _attempts(module: ModuleType, engine: str, cases: list[Case]) -> Iterator[list[Attempt]]:
    warm = None
    for case in cases:
        made = [_attempt(solver_with(module, engine), case)]
        # The conic engine takes seconds to give up, and would again. From a warm start, a
        # nonlinear plant's iteration may end on another linearisation.
        gave_up = engine == CVXPYGEN and made[0].solution.status == "not_converged"
        if case.linearisation is None and not gave_up:
            if warm is None:
                warm = solver_with(module, engine)
                warm.solve(cases[len(cases) // 2].x)
            made.append(_attempt(warm, case))
        warm = None if case.updates else warm  # it would keep them
        yield made


def _attempt(solver: Any, case: Case) -> Attempt:
    solver.update(**case.updates)
    start = time.thread_time()
    solution = solver.solve(case.x)
    return Attempt(solver, solution, time.thread_time() - start)
