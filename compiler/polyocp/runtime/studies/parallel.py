"""Splits a study over threads or an executor, with a progress bar and Ctrl-C."""

from __future__ import annotations

import concurrent.futures
import contextlib
import itertools
import operator
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..loading.pickling import Portable

if TYPE_CHECKING:
    from ..controller.solver import Solver

Work = Callable[..., Sequence[np.ndarray]]

_PIECES_PER_WORKER = 8
_ASSUMED_REMOTE_WORKERS = 8
_REDRAW_SECONDS = 0.1
_PYTHON_STACK_MIB = 4
_setting_stack = threading.Lock()


def whole_number(name: str, value: Any) -> int:
    try:
        if not isinstance(value, bool) and 1 <= operator.index(value) < 2**31:
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Bar:
    """With `wanted` None it shows on a terminal or in a notebook, once there is a wait."""

    def __init__(self, total: int, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.total, self.drawn = max(total, 1), False
        self.wanted = watched if wanted is None else wanted
        self.due = time.monotonic() + (0.3 if wanted is None else 0)

    def draw(self, done: int, last: bool = False) -> None:
        if self.wanted and (time.monotonic() >= self.due or (last and self.drawn)):
            filled = "#" * (30 * done // self.total)
            line = f"\r[{filled:<30}] {100 * done // self.total:3d}%  {done}/{self.total} solves"
            print(line, end="\n" if last else "", file=sys.stderr, flush=True)
            self.drawn = True


@contextlib.contextmanager
def _room_on_the_stack(solver: Solver) -> Iterator[None]:
    """Threads that start in here can run this solver. The system's default may be far too small."""
    needed = (_PYTHON_STACK_MIB + solver._library.data["stack_bytes"] // 2**20) * 2**20
    with _setting_stack:
        before = threading.stack_size(needed)
        try:
            yield
        finally:
            threading.stack_size(before)


def _new_counter(solver: Solver) -> Any:
    return solver._library.ffi.new("polyocp_progress *")


class _Task:
    """Work for an executor. Unlike a function, it stays portable when a scheduler passes it on."""

    def __init__(self, work: Work) -> None:
        self.work, self.__name__ = work, work.__name__

    def __call__(self, solver: Solver, *pieces: Any) -> Sequence[np.ndarray]:
        # The executor's own thread may lack the stack.
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            with _room_on_the_stack(solver):
                job = thread.submit(self.work, solver, _new_counter(solver), *pieces)
            return job.result()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Task, (Portable(self.work),)


def run(
    work: Work,
    solver: Solver,
    arrays: Sequence[np.ndarray],
    solves_each: int,
    workers: int | None,
    executor: Any,
    progress: bool | None,
    shared: Sequence[Any] = (),
) -> list[np.ndarray]:
    """Calls work(solver, counter, *shared, *pieces) on pieces of the arrays, and joins the results.

    `work` must treat each entry on its own, so that the split has no bearing on the result.
    """
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    default = _cores() if executor is None else _ASSUMED_REMOTE_WORKERS
    workers = default if workers is None else whole_number("workers", workers)
    count = len(arrays[0])
    edges = np.linspace(0, count, max(1, min(count, workers * _PIECES_PER_WORKER)) + 1, dtype=int)
    pieces = [[array[a:b] for array in arrays] for a, b in itertools.pairwise(edges)]
    counters = [_new_counter(solver) for _ in pieces]
    threads = concurrent.futures.ThreadPoolExecutor(workers)
    bar, jobs = _Bar(count * solves_each, progress), {}
    try:
        for piece, counter in zip(pieces, counters, strict=True):
            if executor is None:
                with _room_on_the_stack(solver):
                    job = threads.submit(work, solver, counter, *shared, *piece)
            else:
                job = executor.submit(_Task(work), solver, *shared, *piece)
            jobs[job] = (counter, len(piece[0]) * solves_each)
        waiting = set(jobs)
        while waiting:
            bar.draw(sum(counter.done for counter in counters))
            ended, waiting = concurrent.futures.wait(waiting, _REDRAW_SECONDS, "FIRST_EXCEPTION")
            for job in ended:
                job.result()
                counter, solves = jobs[job]
                counter.done = solves
    finally:
        for counter in counters:
            counter.stop = 1
        for job in jobs:
            job.cancel()
        threads.shutdown()
        bar.draw(sum(counter.done for counter in counters), last=True)
    return [np.concatenate(parts) for parts in zip(*(job.result() for job in jobs), strict=True)]
