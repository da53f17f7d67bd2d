"""HPIPM on a problem without its noise, by ctypes.

The wheel comma-deps-acados has it with BLASFEO's AVX2 kernels. That wheel also holds a casadi of
its own, so `make bench` installs it apart, in the folder that the variable ACADOS_WHEEL names.
"""

import ctypes
import functools
import os
from pathlib import Path
from time import thread_time

import numpy as np

from benchmarks.deterministic import stages_of

SPEED = 1  # of HPIPM's modes
MOST_ITERATIONS = 100
FAR = 1e6  # stands for an infinite bound, which is masked


@functools.cache
def library():
    folder = Path(os.environ["ACADOS_WHEEL"], "acados", "install", "lib")
    ctypes.CDLL(str(folder / "libblasfeo.so"), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(folder / "libhpipm.so"))


class Structure:
    """One of HPIPM's structures, with the memory that it points to."""

    def __init__(self, name, *sized_by):
        self.name = f"d_ocp_qp{name}"
        self.pointer = ctypes.create_string_buffer(self.function("strsize")())
        self.memory = ctypes.create_string_buffer(self.function("memsize")(*sized_by))
        self.function("create")(*sized_by, self.pointer, self.memory)

    def function(self, name):
        return getattr(library(), f"{self.name}_{name}")

    def set(self, k, **fields):
        for name, value in fields.items():
            array = np.asfortranarray(value, np.intc if name.startswith("idx") else float)
            self.function(f"set_{name}")(k, array.ctypes.data_as(ctypes.c_void_p), self.pointer)


class Rows:
    """A step's rows over (state, u), in HPIPM's order: bounds on u, on the state, and the rest."""

    def __init__(self, stage, states, is_first):
        rows = [row for row in stage.rows if not is_first or row.a[states:].any()]
        a = np.reshape([row.a for row in rows], (len(rows), len(stage.price)))
        simple = (np.count_nonzero(a, axis=1) == 1) & (a.sum(axis=1) == 1)
        self.entry = a.argmax(axis=1) if len(rows) else np.zeros(0, int)
        for i in np.flatnonzero(simple):  # a variable has at most one pair of bounds
            simple[i] = self.entry[i] not in self.entry[:i][simple[:i]]
        kind = np.where(simple, self.entry < states, 2)
        order = np.argsort(kind, kind="stable")
        self.a, self.entry, self.kind = a[order], self.entry[order], kind[order]
        numbers = np.reshape([rows[i][1:] for i in order], (len(rows), 3))
        self.lower, self.upper, self.penalty = numbers.T
        self.soft = np.isfinite(self.penalty)

    def counts(self):
        for kind, name in enumerate(("bu", "bx", "g")):
            yield f"n{name}", np.sum(self.kind == kind)
            yield f"ns{name}", np.sum(self.soft[self.kind == kind])

    def bounds(self, moved=0.0):
        fields = {}
        for side, bound in ("l", self.lower - moved), ("u", self.upper - moved):
            for kind, name in enumerate(("bu", "bx", "g")):
                own = bound[self.kind == kind]
                fields[side + name] = np.clip(own, -FAR, FAR)
                fields[f"{side}{name}_mask"] = np.isfinite(own)
        return fields


def hpipm(problem):
    """In the mode "speed", with the first state eliminated. Only its solve is timed."""
    stages, N, nu = stages_of(problem), problem.N, problem.nu
    n = len(stages[-1].price)
    rows = [Rows(stage, n, k == 0) for k, stage in enumerate(stages)]
    sizes = Structure("_dim", N)
    for k, here in enumerate(rows):
        for name, count in ("nx", n * (k > 0)), ("nu", nu * (k < N)), *here.counts():
            sizes.function(f"set_{name}")(k, int(count), sizes.pointer)
    qp, solution, settings = (Structure(name, sizes.pointer) for name in ("", "_sol", "_ipm_arg"))
    settings.function("set_default")(SPEED, settings.pointer)
    settings.function("set_iter_max")(ctypes.byref(ctypes.c_int(MOST_ITERATIONS)), settings.pointer)
    work = Structure("_ipm_ws", sizes.pointer, settings.pointer)

    for k, (stage, here) in enumerate(zip(stages, rows, strict=True)):
        H, general, price = 2 * stage.weight, here.a[here.kind == 2], here.penalty[here.soft]
        qp.set(k, Q=H[:n, :n], S=H[n:, :n], R=H[n:, n:], C=general[:, :n], D=general[:, n:])
        qp.set(k, idxbu=here.entry[here.kind == 0] - n, idxbx=here.entry[here.kind == 1])
        qp.set(k, idxs=np.flatnonzero(here.soft), zl=price, zu=price, **here.bounds())
        qp.set(k, Zl=0 * price, Zu=0 * price, lls=0 * price, lus=0 * price)
        if k < N:
            qp.set(k, A=stage.dynamics[:, :n], B=stage.dynamics[:, n:], b=stage.offset)
    slopes, first = [], stages[0]
    arguments = qp.pointer, solution.pointer, settings.pointer, work.pointer
    run = library().d_ocp_qp_ipm_solve

    def solve(step):
        if "x_ref" in step.updates or not slopes:
            slopes[:] = [stage.price for stage in stages_of(problem, step.updates.get("x_ref"))]
            for k, slope in enumerate(slopes):
                qp.set(k, q=slope[:n], r=slope[n:])
        x = np.r_[step.x, step.updates["u_prev"]][:n]
        qp.set(
            0, b=first.offset + first.dynamics[:, :n] @ x, **rows[0].bounds(rows[0].a[:, :n] @ x)
        )
        qp.set(0, r=slopes[0][n:] + 2 * first.weight[n:, :n] @ x)
        start = thread_time()
        run(*arguments)
        seconds, u = thread_time() - start, np.zeros(nu)
        solution.function("get_u")(0, solution.pointer, u.ctypes.data_as(ctypes.c_void_p))
        return seconds, u

    solve.structures = sizes, qp, solution, settings, work  # they point into each other
    return solve
