"""Holds a solution's coefficients against the spec's own fields, without the stagewise form."""

import numpy as np
import pytest


def assert_is_a_policy(problem, solution, tolerance=1e-6):
    """It obeys the dynamics, causality and the hard constraints, and has the cost it reports."""
    x, u = solution.x, solution.u
    size = np.abs(x).max(axis=(0, 2))[:, None]
    known = problem.x0.coefficients.shape[1]
    assert np.all(np.abs(x[0, :, 1:known] - problem.x0.coefficients[:, 1:]) <= tolerance * size)
    for k, law in enumerate(problem.w):
        assert not x[k, :, known:].any() and not u[k, :, known:].any()
        pushed, count = problem.E[k] @ law.coefficients, law.coefficients.shape[1] - 1
        following = problem.A[k] @ x[k] + problem.B[k] @ u[k]
        following[:, 0] += pushed[:, 0] + problem.c[k]
        following[:, known : known + count] += pushed[:, 1:]
        assert np.all(np.abs(following - x[k + 1]) <= tolerance * size)
        known += count
    assert x.shape == (problem.N + 1, problem.nx, known)

    def weighted(z, mean, weights):
        error = z.copy()
        error[..., 0] -= mean
        return np.sum(error * (weights @ error))

    rates = np.diff(u, axis=0, prepend=0)
    rates[0, :, 0] -= problem.u_prev
    cost = weighted(x, problem.x_ref, np.concatenate([problem.Q, [problem.QN]]))
    cost += weighted(u, problem.u_ref, problem.R) + weighted(rates, 0, problem.R_du)
    for given, report in zip(problem.constraints, solution.constraints.values(), strict=True):
        if given.penalty:
            cost += given.penalty * report.slack.sum()
        else:
            assert report.margin.min() >= -tolerance * (np.abs(report.mean) + report.std).max()
    assert solution.cost == pytest.approx(cost, rel=tolerance)
