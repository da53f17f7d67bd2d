"""PIQP and DAQP on a problem without its noise. Each maps a step to its seconds and first input."""

from time import thread_time
from typing import NamedTuple

import daqp
import numpy as np
import piqp
from scipy import sparse


class Row(NamedTuple):
    a: np.ndarray
    lower: float
    upper: float
    penalty: float


class Stage(NamedTuple):
    """One step, over z = (x, the last u if there are rates, u). It costs z·weight·z + price·z."""

    weight: np.ndarray
    price: np.ndarray
    rows: list[Row]
    dynamics: np.ndarray | None = None
    offset: np.ndarray | None = None


def stages_of(problem, x_ref=None):
    N, nx, nu, constraints = problem.N, problem.nx, problem.nu, problem.resolved
    x_ref = np.broadcast_to(problem.x_ref if x_ref is None else x_ref, problem.x_ref.shape)
    n = nx + nu * bool(problem.R_du.any() or any(c.du.any() for c in constraints))
    x, u = np.eye(nx, n + nu), np.eye(nu, n + nu, n)
    du, stages = u - np.eye(nu, n + nu, nx), []
    for k in range(N + 1):
        width, Q = n + nu * (k < N), problem.Q[k] if k < N else problem.QN
        rows = [
            Row(a[:width], c.lower[at, face], c.upper[at, face], c.penalty)
            for c in constraints
            for at in np.flatnonzero(np.equal(c.steps, k))
            for face, a in enumerate(c.x @ x + c.u @ u + c.du @ du)
        ]
        weight, price = x.T @ Q @ x, -2 * x_ref[k] @ Q @ x
        if problem.r is not None:
            price += problem.q[k] @ x + problem.r[min(k, N - 1)] @ u
        if k == N:
            return [*stages, Stage(weight[:n, :n], price[:n], rows)]
        weight += u.T @ problem.R[k] @ u + du.T @ problem.R_du[k] @ du
        price -= 2 * problem.u_ref[k] @ problem.R[k] @ u
        dynamics = np.vstack([problem.A[k] @ x + problem.B[k] @ u, u])[:n]
        offset = np.pad(problem.c[k] + problem.E[k] @ problem.w[k].mean, (0, n - nx))
        stages.append(Stage(weight, price, rows, dynamics, offset))


class QuadraticProgram:
    """Over each step's z and slacks in turn, which is the order that PIQP looks for."""

    def __init__(self, problem):
        self.problem, stages = problem, stages_of(problem)
        self.states = n = len(stages[-1].price)
        blocks = [_WithSlacks(stage) for stage in stages]
        widths = [len(block.price) for block in blocks]
        self.starts, self.c = np.cumsum([0, *widths]), np.hstack([b.price for b in blocks])
        self.P = sparse.csc_matrix(2 * sparse.block_diag([block.weight for block in blocks]))
        steps = [
            stage.dynamics @ np.eye(len(stage.price), width)
            for stage, width in zip(stages[:-1], widths[:-1], strict=True)
        ]
        arriving = sparse.block_diag([np.eye(n, width) for width in widths])
        leaving = sparse.block_diag([np.zeros((n, 0)), *steps, np.zeros((0, widths[-1]))])
        self.A = sparse.csc_matrix(arriving - leaving)
        self.G = sparse.block_diag([block.rows for block in blocks], "csr")
        self.P.eliminate_zeros(), self.A.eliminate_zeros(), self.G.eliminate_zeros()
        self.lower, self.upper = np.vstack([block.bounds for block in blocks]).T
        self.b = np.vstack([np.zeros(n), *(stage.offset for stage in stages[:-1])])

    def take(self, step):
        self.b[0] = np.r_[step.x, step.updates["u_prev"]][: self.states]
        if "x_ref" in step.updates:
            stages = stages_of(self.problem, step.updates["x_ref"])
            self.c = np.hstack([_WithSlacks(stage).price for stage in stages])

    def first_input(self, solution):
        return solution[self.states :][: self.problem.nu]


class _WithSlacks:
    """One step's cost and rows. The two sides of a soft row share a slack."""

    def __init__(self, stage):
        penalties = [row.penalty for row in stage.rows if np.isfinite(row.penalty)]
        self.weight = np.pad(stage.weight, (0, len(penalties)))
        self.price = np.r_[stage.price, penalties]
        slacks, rows = iter(np.eye(len(self.price))[len(stage.price) :]), []
        for a, lower, upper, penalty in stage.rows:
            a = np.pad(a, (0, len(penalties)))
            if np.isinf(penalty):
                rows.append((a, lower, upper))
                continue
            slack = next(slacks)
            rows += [(a - slack, -np.inf, upper), (a + slack, lower, np.inf), (slack, 0, np.inf)]
        rows = [row for row in rows if np.isfinite(row[1:]).any()]
        self.rows = np.reshape([row[0] for row in rows], (len(rows), len(self.price)))
        self.bounds = np.reshape([row[1:] for row in rows], (len(rows), 2))


def piqp_multistage(problem):
    qp, solver = QuadraticProgram(problem), piqp.SparseSolver()
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    # A bound on one variable is cheaper for PIQP than a row.
    simple = (np.diff(qp.G.indptr) == 1) & (qp.G.sum(axis=1).A1 == 1)
    lower, upper = np.full((2, len(qp.c)), [[-np.inf], [np.inf]])
    np.maximum.at(lower, qp.G[simple].indices, qp.lower[simple])
    np.minimum.at(upper, qp.G[simple].indices, qp.upper[simple])
    rows = sparse.csc_matrix(qp.G[~simple]), qp.lower[~simple], qp.upper[~simple]
    solver.setup(qp.P, qp.c, qp.A, qp.b.ravel(), *rows, lower, upper)

    def solve(step):
        qp.take(step)
        start = thread_time()
        solver.update(c=qp.c, b=qp.b.ravel())
        solver.solve()
        return thread_time() - start, qp.first_input(solver.result.x).copy()

    return solve


def daqp_condensed(problem):
    """With the states eliminated, and warm-started. Its slacks get the least curvature it needs."""
    qp = QuadraticProgram(problem)
    is_state = np.zeros(len(qp.c), bool)
    is_state[qp.starts[:-1, None] + np.arange(qp.states)] = True
    A = qp.A.toarray()
    forced = np.zeros((len(qp.c), len(A)))
    forced[is_state] = np.linalg.inv(A[:, is_state])
    free = np.eye(len(qp.c))[:, ~is_state] - forced @ A[:, ~is_state]
    H = free.T @ qp.P @ free
    H += np.diag(1e-3 * (np.diag(H) == 0))
    slope, shift, model = free.T @ qp.P @ forced, qp.G @ forced, daqp.Model()
    rows, sense = np.ascontiguousarray(qp.G @ free), np.zeros(len(qp.lower), np.intc)
    lower, upper = np.clip([qp.lower, qp.upper], -1e30, 1e30)
    model.setup(H, np.zeros(len(H)), rows, upper, lower, sense)

    def solve(step):
        qp.take(step)
        b, cold = qp.b.ravel(), {"sense": 0 * sense} if step.cold else {}
        f, moved = free.T @ qp.c + slope @ b, shift @ b
        start = thread_time()
        model.update(f=f, bupper=upper - moved, blower=lower - moved, **cold)
        inputs = model.solve()[0]
        return thread_time() - start, inputs[: problem.nu].copy()

    return solve
