"""A problem without noise for Ipopt, by Radau collocation. It shares only the traces of f and h."""

import casadi as ca
import numpy as np

from polyocp.problem.nonlinear import tracing

NODES = [0, *ca.collocation_points(4, "radau")]


def by_ipopt(problem, x, u, elements=2):
    """From the guess x and u. The cost and the inputs, or None if Ipopt fails."""
    p, opti = problem, ca.Opti()
    given = np.append(p.w[0].mean, p.parameters.means)
    start = np.concatenate([x[0], u[0], given])[None]
    point, result = tracing.trace(p.dynamics.f, p.nx, p.nu, start)
    f = ca.Function("f", [point], [result])
    x_size, u_size = (np.maximum(np.abs(path).max(axis=0), 1) for path in (x, u))

    def unknown(size, guess):
        scaled = opti.variable(len(size))
        opti.set_initial(scaled, guess / size)
        return size * scaled

    state, last, cost, inputs = ca.DM(x[0]), p.u_prev, 0, []
    for k in range(p.N + 1):
        now = unknown(u_size, u[k]) if k < p.N else last
        y = p.outputs.function(ca.vertcat(state, now, given)) if p.outputs else p.C @ state
        cost += _stage_cost(p, k, state, now, now - last, y)
        for c in (c for c in p.resolved if k in c.steps):
            value = c.x @ state + c.u @ now + c.du @ (now - last)
            if c.y is not None:
                value += c.y @ (y - p.C @ state - p.D @ now)
            cost += _limit(opti, c, c.steps.index(k), value)
        if k == p.N:
            break
        last = now
        inputs.append(now)
        if p.dt is None:
            following = unknown(x_size, x[k + 1])
            opti.subject_to((following - f(ca.vertcat(state, now, given))) / x_size == 0)
            state = following
        for element in range(0 if p.dt is None else elements):
            shares = (element + np.array(NODES[1:])) / elements
            states = [state, *(unknown(x_size, x[k] + s * (x[k + 1] - x[k])) for s in shares)]
            slopes = ca.horzcat(*states) @ ca.collocation_coeff(NODES[1:])[0]
            for node, state in enumerate(states[1:]):
                change = p.dt / elements * f(ca.vertcat(state, now, given))
                opti.subject_to((slopes[:, node] - change) / x_size == 0)
    opti.minimize(cost)
    quiet = {"print_time": False, "show_eval_warnings": False, "expand": True}
    opti.solver(
        "ipopt",
        quiet,
        {"print_level": 0, "sb": "yes", "max_iter": 1000, "tol": 1e-10, "bound_relax_factor": 0},
    )
    try:
        found = opti.solve()
    except RuntimeError:
        return None
    return float(found.value(cost)), np.reshape(found.value(ca.horzcat(*inputs).T), u.shape)


def _stage_cost(p, k, x, u, rate, y):
    cost = ca.bilin(p.Q[k] if k < p.N else p.QN, x - p.x_ref[k])
    cost += 0 if p.q is None else ca.dot(p.q[k], x)
    if k < p.N:
        cost += ca.bilin(p.R[k], u - p.u_ref[k]) + ca.bilin(p.R_du[k], rate)
    if p.qy is not None and (k < p.N or not p.D.any()):
        cost += ca.dot(p.qy[k], y)
    return cost


def _limit(opti, constraint, at, value):
    """Returns what its slack costs."""
    slack = 0
    if np.isfinite(constraint.penalty):
        opti.subject_to((slack := opti.variable()) >= 0)
    for sign, bound in ((1, constraint.upper[at, 0]), (-1, constraint.lower[at, 0])):
        if np.isfinite(bound):
            opti.subject_to(sign * (value - bound) <= slack)
    return constraint.penalty * slack if np.isfinite(constraint.penalty) else 0
