"""A nonlinear problem without its noise, for Ipopt or Fatrop, by multiple shooting."""

import warnings

import casadi as ca
import numpy as np

OPTIONS = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}},
    "fatrop": {"fatrop": {"print_level": 0}, "structure_detection": "auto"},
}


def sampled(f, dt, substeps):
    """The next state as a function of (x, u, w), by the classical Runge-Kutta method."""

    def following(x, u, w):
        def slope(x):
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # CasADi's
                return ca.vertcat(*f(*(np.array(ca.vertsplit(part), object) for part in (x, u, w))))

        if dt is None:
            return slope(x)
        h = dt / substeps
        for _ in range(substeps):
            k1 = slope(x)
            k2 = slope(x + h / 2 * k1)
            k3 = slope(x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3))
        return x

    return following


class NonlinearProgram:
    """Each stage has the state, the last input if rates matter, the input, and its slacks."""

    def __init__(self, problem, solver="ipopt", **options):
        p, program, self.problem = problem, problem.dynamics.program, problem
        following = sampled(problem.dynamics.f, program.dt, program.substeps)
        held = p.nu * bool(p.R_du.any() or any(c.du.any() for c in p.resolved))
        sizes = {"x": (p.nx + held, 1), "x_ref": (p.nx, p.N + 1), "u_ref": (p.nu, p.N)}
        given = {name: ca.SX.sym(name, *size) for name, size in sizes.items()}
        given["w_mean"] = ca.SX.sym("w_mean", p.nw, p.N)
        states = [ca.SX.sym(f"x{k}", p.nx + held) for k in range(p.N + 1)]
        unknowns, rows, cost = [], [], 0
        for k, state in enumerate(states):
            x, u = state[: p.nx], ca.SX.sym(f"u{k}", p.nu) if k < p.N else ca.SX(p.nu, 1)
            rate, error = u - state[p.nx :] if held else 0 * u, x - given["x_ref"][:, k]
            unknowns += [state, *[u] * (k < p.N)]
            cost += ca.bilin(p.Q[k] if k < p.N else p.QN, error)
            if k < p.N:
                cost += ca.bilin(p.R[k], u - given["u_ref"][:, k]) + ca.bilin(p.R_du[k], rate)
                after = ca.vertcat(following(x, u, given["w_mean"][:, k]), *[u] * bool(held))
                rows.append((states[k + 1] - after, 0, 0))
            if k == 0:
                rows.append((state - given["x"], 0, 0))
            for c in (c for c in p.resolved if k in c.steps):
                value, at = c.x @ x + c.u @ u + c.du @ rate, c.steps.index(k)
                if np.isinf(c.penalty):
                    rows.append((value, c.lower[at], c.upper[at]))
                    continue
                unknowns.append(slack := ca.SX.sym("slack", value.numel()))
                cost += c.penalty * ca.sum1(slack) + c.quadratic_penalty * ca.sumsqr(slack)
                rows.append((slack, 0, np.inf))
                rows += [(value + slack, c.lower[at], np.inf)] * bool(np.isfinite(c.lower).any())
                rows += [(value - slack, -np.inf, c.upper[at])] * bool(np.isfinite(c.upper).any())

        self.held, self.stages = held, np.cumsum([0, *(part.numel() for part in unknowns)])
        self.places = [i for i, part in enumerate(unknowns) if any(part is s for s in states)]
        self.bounds = {
            name: np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows])
            for side, name in ((1, "lbg"), (2, "ubg"))
        }
        nlp = {"x": ca.vertcat(*unknowns), "f": cost, "g": ca.vertcat(*(row[0] for row in rows))}
        nlp["p"] = ca.vertcat(*map(ca.vec, given.values()))
        settings = OPTIONS[solver] | {solver: OPTIONS[solver][solver] | options}
        settings |= {"equality": list(self.bounds["lbg"] == self.bounds["ubg"])}
        settings |= {"print_time": False, "record_time": True, "show_eval_warnings": False}
        self.solver = ca.nlpsol(solver, solver, nlp, settings)

    def solve(self, x_guess, u_guess, **values):
        """From x_guess[0]. Returns the cost and the first input, or None if the solver fails."""
        p, guess = self.problem, np.zeros(self.stages[-1])
        spec = {"x_ref": p.x_ref, "u_ref": p.u_ref, "w_mean": [w.mean for w in p.w]}
        inputs = np.vstack([values.get("u_prev", p.u_prev), u_guess])
        for k, place in enumerate(self.places):
            stage = [*x_guess[k], *inputs[k, : self.held], *inputs[k + 1 : k + 2].ravel()]
            guess[self.stages[place] :][: len(stage)] = stage
        parameters = [np.ravel(values.get(name, own)) for name, own in spec.items()]
        first = p.nx + self.held
        found = self.solver(x0=guess, p=np.concatenate([guess[:first], *parameters]), **self.bounds)
        if self.solver.stats()["success"]:
            return float(found["f"]), found["x"].full().ravel()[first : first + p.nu]
        return None

    def seconds(self):
        """CPU time of the last solve: in all, and without the evaluations of the model."""
        stats = self.solver.stats()
        model = sum(seconds for name, seconds in stats.items() if name.startswith("t_proc_nlp"))
        return stats["t_proc_total"], stats["t_proc_total"] - model
