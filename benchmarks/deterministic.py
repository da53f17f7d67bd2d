"""PIQP and DAQP on a problem without its noise. Each maps a step to its seconds and first input."""

from time import perf_counter

import daqp
import numpy as np
import piqp
from scipy import sparse


class QuadraticProgram:
    """Over (x, last u, u, slacks) at each step in turn, which is the order that PIQP looks for."""

    def __init__(self, problem):
        self.problem, N, nx, nu = problem, problem.N, problem.nx, problem.nu
        constraints = problem.resolved
        rates = problem.R_du.any() or any(c.du.any() for c in constraints)
        self.states = n = nx + nu * rates
        x, u = np.eye(nx, n + nu), np.eye(nu, n + nu, n)
        du = u - np.eye(nu, n + nu, nx)
        weights, steps, rows, bounds, prices = [], [], [], [], []
        for k in range(N + 1):
            here = [
                (c.x[f] @ x + c.u[f] @ u + c.du[f] @ du, c.lower[at, f], c.upper[at, f], c.penalty)
                for c in constraints
                for at in np.flatnonzero(np.equal(c.steps, k))
                for f in range(len(c.x))
            ]
            width = n + nu * (k < N)
            weight = x.T @ (problem.Q[k] if k < N else problem.QN) @ x
            if k < N:
                weight += u.T @ problem.R[k] @ u + du.T @ problem.R_du[k] @ du
            stage = _Stage(weight[:width, :width], here)
            if problem.r is not None:
                stage.price[:width] += (problem.q[k] @ x + problem.r[min(k, N - 1)] @ u)[:width]
            weights.append(stage.weight), rows.append(stage.rows), prices.append(stage.price)
            bounds.append(stage.bounds)
            if k < N:
                step = np.vstack([problem.A[k] @ x + problem.B[k] @ u, u])[:n]
                steps.append(np.pad(step, [(0, 0), (0, len(stage.price) - width)]))
        self.starts = np.cumsum([0, *map(len, prices)])
        self.P, self.price = sparse.csc_matrix(2 * sparse.block_diag(weights)), np.hstack(prices)
        self.P.eliminate_zeros()
        arriving = sparse.block_diag([np.eye(n, len(price)) for price in prices])
        leaving = sparse.block_diag([np.zeros((n, 0)), *steps, np.zeros((0, len(prices[-1])))])
        self.A, self.G = sparse.csc_matrix(arriving - leaving), sparse.block_diag(rows, "csr")
        self.A.eliminate_zeros(), self.G.eliminate_zeros()
        self.lower, self.upper = np.vstack(bounds).T
        self.b = np.zeros((N + 1, n))
        self.b[1:, :nx] = problem.c + problem.E[0] @ problem.w[0].mean
        self.c = self._linear_cost(problem.x_ref)

    def _linear_cost(self, x_ref):
        problem, c = self.problem, self.price.copy()
        x_ref = np.broadcast_to(x_ref, problem.x_ref.shape)
        for k, start in enumerate(self.starts[:-1]):
            c[start:][: problem.nx] -= (
                2 * (problem.Q[k] if k < problem.N else problem.QN) @ x_ref[k]
            )
            if k < problem.N:
                c[start + self.states :][: problem.nu] -= 2 * problem.R[k] @ problem.u_ref[k]
        return c

    def take(self, step):
        self.b[0] = np.r_[step.x, step.updates["u_prev"]][: self.states]
        if "x_ref" in step.updates:
            self.c = self._linear_cost(step.updates["x_ref"])

    def first_input(self, solution):
        return solution[self.states :][: self.problem.nu]


class _Stage:
    """One step's cost and rows. The two sides of a soft row share a slack."""

    def __init__(self, weight, constraints):
        width, penalties = len(weight), [c[3] for c in constraints if np.isfinite(c[3])]
        self.weight = np.pad(weight, (0, len(penalties)))
        self.price = np.r_[np.zeros(width), penalties]
        slacks, rows = iter(np.eye(len(self.price))[width:]), []
        for a, lower, upper, penalty in constraints:
            a = np.pad(a[:width], (0, len(penalties)))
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
        start = perf_counter()
        solver.update(c=qp.c, b=qp.b.ravel())
        solver.solve()
        return perf_counter() - start, qp.first_input(solver.result.x).copy()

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
        start = perf_counter()
        model.update(f=f, bupper=upper - moved, blower=lower - moved, **cold)
        inputs = model.solve()[0]
        return perf_counter() - start, inputs[: problem.nu].copy()

    return solve
